"""The commands that train: train, benchmark, ablate, tune and demo."""

import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from studies.plans.requests import Kind, options_of, parse_request
from trainers.settings.config import OPTIONS
from trainers.text import counted
from wgeo_tui.cli.data import checking_bar
from wgeo_tui.cli.flags import OWN_FLAGS, with_flags
from wgeo_tui.cli.output import JsonFlag, say, warn
from wgeo_tui.cli.result_flags import AttributeMethodsFlag
from wgeo_tui.cli.store_flag import StoreFlag, open_store

if TYPE_CHECKING:
    from studies.queue.submit import Submitted
    from studies.store.store import Store

DetachFlag = Annotated[bool, typer.Option("--detach", help="Queue the work and return at once.")]
_OVERRIDES = "\n\nFlags override the dataset file's [train], which overrides the defaults shown."


def see_through(
    store: "Store",
    submitted: "Submitted",
    *,
    detach: bool,
    as_json: bool,
    most: int | None = None,
    **showing: Any,
) -> None:
    """Say what was queued, wait for it, and print the result. `most` runs may yet be queued."""
    from wgeo_tui.cli import results, waiting

    for warning in submitted.warnings:
        warn(warning)
    target = submitted.study or submitted.runs[0]
    runs = {run.id: run for run in submitted.runs}.values()
    finished = sum(not run.active for run in runs)
    say(
        f"{waiting.name_of(target)} on {target.cohort.title}: "
        + (f"up to {counted(most, 'run')}" if most else counted(len(runs), "run"))
        + (f", {finished} already done." if finished else ".")
    )
    if detach:
        say(waiting.goes_on(store, [target]))
        results.print_queued(store, target, as_json=as_json)
        return
    standing = waiting.wait_for(store, [target])
    results.print_result(store, target, as_json=as_json, **showing)
    waiting.exit_by(standing)


def _launcher(kind: Kind, summary: str) -> Callable[..., None]:
    @with_flags(options_of(kind).values())
    def command(
        context: typer.Context,
        dataset: Annotated[Path, typer.Argument(help="A dataset file.")],
        *,
        tuned: Annotated[
            list[str] | None,
            typer.Option(metavar="STUDY", help="Use a tuning study's recommendation. Repeatable."),
        ] = None,
        attribute_methods: AttributeMethodsFlag = True,
        detach: DetachFlag = False,
        store_path: StoreFlag = None,
        as_json: JsonFlag = False,
        **given: object,
    ) -> None:
        given |= context.meta.get(OWN_FLAGS, {})
        request = parse_request(kind, dataset, given, tuple(tuned or ()))
        from studies.queue.submit import submit
        from studies.store.store import Store

        store = Store(store_path)
        with checking_bar() as progress:
            submitted = submit(store, request, progress)
        most = request.run_count if kind == "tune" else None
        see_through(
            store,
            submitted,
            detach=detach,
            as_json=as_json,
            most=most,
            attribute_methods=attribute_methods,
        )

    if kind != "benchmark":  # no other has a method to rule out
        signature = inspect.signature(command)
        kept = [p for p in signature.parameters.values() if p.name != "attribute_methods"]
        command.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
    command.__name__, command.__doc__ = kind, summary + _OVERRIDES
    return command


train = _launcher("train", "Train one run, and report on each subgroup.")
benchmark = _launcher("benchmark", "Compare methods over several seeds.")
ablate = _launcher("ablate", "Train with neither term, EO+ only, EO− only, and both.")
tune = _launcher("tune", "Search λ+ and λ−, or another method's options, on validation.")


@with_flags((replace(OPTIONS["epochs"], default=3), *LOCAL_OPTIONS, *SLURM_OPTIONS))
def demo(
    *,
    detach: DetachFlag = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
    **given: object,
) -> None:
    """Run every method and repair, the ablation and a short tuning study on a synthetic cohort."""
    from studies.queue.demo import queue_demo
    from wgeo_tui.cli import results, waiting

    store = open_store(store_path)
    queued = queue_demo(store, given)
    studies = [submitted.study for submitted in queued if submitted.study]
    for warning in queued[0].warnings:
        warn(warning)
    say(f"Queued {', '.join(study.name for study in studies)} on {studies[0].cohort.title}.")
    if detach:
        say(waiting.goes_on(store, studies))
        results.print_queued(store, studies[0], as_json=as_json)
    elif sys.stdin.isatty() and sys.stdout.isatty() and not as_json:
        from studies.processes.spawning import python_module

        os.execv(sys.executable, python_module("wgeo_tui.app", "--store", store.path))
    else:
        standing = waiting.wait_for(store, studies)
        for study in studies[:1] if as_json else studies:
            results.print_result(store, study, as_json=as_json)
            print()
        waiting.exit_by(standing)


COMMANDS = (demo, train, benchmark, ablate, tune)
