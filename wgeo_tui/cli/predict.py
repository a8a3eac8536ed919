"""`wgeo predict`."""

from pathlib import Path
from typing import Annotated

import typer

from trainers.text import counted, printable
from wgeo_tui.cli.data import checking_bar
from wgeo_tui.cli.output import JsonFlag, print_json, warn
from wgeo_tui.cli.store_flag import StoreFlag, open_store


def predict(
    run: Annotated[str, typer.Argument(help="A finished run's id, or the start of it.")],
    dataset: Annotated[Path, typer.Argument(help="A dataset file. It needs no labels.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV table to write.")
    ],
    device: Annotated[str, typer.Option(help="auto, cpu, mps, cuda or cuda:N.")] = "auto",
    store: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Apply a trained run and its frozen thresholds to another cohort."""
    from studies.results.applying import predict_with_run

    with checking_bar("predicting") as progress:
        made = predict_with_run(open_store(store), run, dataset, output, device.lower(), progress)
    for warning in made.warnings:
        warn(warning)
    if as_json:
        print_json(made)
        return
    print(printable(f"Wrote {counted(made.rows, 'row')} to {made.output}."))
    for label, threshold in made.thresholds.items():
        print(printable(f"{label}: {made.positives[label]:,} positive, at logit ≥ {threshold!r}"))


COMMANDS = (predict,)
