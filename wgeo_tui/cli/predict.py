"""The commands that start from a finished run: repair, evaluate and predict."""

from pathlib import Path
from typing import Annotated

import typer

from studies.plans.requests import EVALUATE_OPTIONS, REPAIR_OPTIONS
from trainers.metrics.operating_point import OperatingPoint
from trainers.text import counted, printable
from wgeo_tui.cli.data import checking_bar
from wgeo_tui.cli.flags import with_flags
from wgeo_tui.cli.launch import DetachFlag, see_through
from wgeo_tui.cli.output import JsonFlag, print_json, warn
from wgeo_tui.cli.result_flags import OperatingPointFlag
from wgeo_tui.cli.store_flag import StoreFlag, open_store

RunArgument = Annotated[str, typer.Argument(help="A finished run's id, or the start of it.")]
TrustFlag = Annotated[
    bool, typer.Option("--trust-code", help="Run code that someone else put in the store.")
]


@with_flags(REPAIR_OPTIONS)
def repair(
    run: RunArgument,
    *,
    operating_point: OperatingPointFlag = None,
    trust_code: TrustFlag = False,
    detach: DetachFlag = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
    **given: object,
) -> None:
    """Make a fairer model from a finished run, without training."""
    from studies.queue.derived import submit_repair

    point, store = OperatingPoint.parse(operating_point or "youden"), open_store(store_path)
    submitted = submit_repair(store, store.run(run), given, trust_code=trust_code)
    see_through(store, submitted, detach=detach, as_json=as_json, operating_point=point)


@with_flags(EVALUATE_OPTIONS)
def evaluate(
    target: Annotated[str, typer.Argument(help="A run, a benchmark or an ablation.")],
    dataset: Annotated[Path, typer.Argument(help="A dataset file. All its rows are used.")],
    *,
    operating_point: OperatingPointFlag = None,
    trust_code: TrustFlag = False,
    detach: DetachFlag = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
    **given: object,
) -> None:
    """Validate finished models on another hospital's cohort, at their frozen thresholds."""
    from studies.queue.derived import submit_evaluation

    point, store = OperatingPoint.parse(operating_point or "youden"), open_store(store_path)
    with checking_bar() as progress:
        submitted = submit_evaluation(
            store, store.find(target), dataset, given, progress, trust_code=trust_code
        )
    see_through(store, submitted, detach=detach, as_json=as_json, operating_point=point)


def predict(
    run: RunArgument,
    dataset: Annotated[Path, typer.Argument(help="A dataset file. It needs no labels.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV table to write.")
    ],
    device: Annotated[str, typer.Option(help="auto, cpu, mps, cuda or cuda:N.")] = "auto",
    operating_point: OperatingPointFlag = None,
    trust_code: TrustFlag = False,
    store: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Apply a trained run and its frozen thresholds to another cohort."""
    from studies.results.applying import predict_with_run

    point = OperatingPoint.parse(operating_point or "youden")
    with checking_bar("predicting") as progress:
        made = predict_with_run(
            open_store(store),
            run,
            dataset,
            output,
            device.lower(),
            progress,
            operating_point=point,
            trust_code=trust_code,
        )
    for warning in made.warnings:
        warn(warning)
    if as_json:
        print_json(made)
        return
    print(printable(f"Wrote {counted(made.rows, 'row')} to {made.output}."))
    for label, threshold in made.thresholds.items():
        print(printable(f"{label}: {made.positives[label]:,} positive, at logit ≥ {threshold!r}"))


COMMANDS = (repair, evaluate, predict)
