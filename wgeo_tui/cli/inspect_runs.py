"""The commands that look at the store: tui, status, runs, show and logs."""

import codecs
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from studies.store.records import Run, Status
from trainers.text import printable
from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.result_flags import (
    AgainstFlag,
    AttributeMethodsFlag,
    AucBudgetFlag,
    OperatingPointFlag,
)
from wgeo_tui.cli.store_flag import StoreFlag, open_store

if TYPE_CHECKING:
    from studies.store.store import Store


def runs(
    study: Annotated[str | None, typer.Argument(help="Only this study's runs.")] = None,
    status: Annotated[Status | None, typer.Option(help="Only runs in this state.")] = None,
    reports: Annotated[bool, typer.Option("--reports", help="With --json, add reports.")] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """List the runs, with their validation AUC and Joint EOdds."""
    from studies.exports.descriptions import run_json, run_summary

    store = open_store(store_path)
    listed = store.runs(store.study(study).run_ids if study else None)
    listed = [run for run in listed if status in (None, run.status)]
    studies = defaultdict(list)
    for each in store.studies():
        for run_id in each.run_ids:
            studies[run_id].append(each.name)
    if as_json:
        described = ((run_json(store, run) if reports else run_summary(run)) for run in listed)
        print_json([{**run, "studies": studies[run["id"]]} for run in described])
    elif listed:
        from wgeo_tui.cli.columns import print_runs

        print_runs(listed, studies)
    else:
        say(f"No runs to list in {store.path}. `wgeo demo` or `wgeo train DATASET` makes some.")


def status(
    study: Annotated[str | None, typer.Argument(help="Only this study.")] = None,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """List the runs, then say how far each study has got."""
    from studies.queue.following import Standing
    from wgeo_tui.cli.columns import print_columns

    runs(study, store_path=store_path, as_json=as_json)
    if as_json:
        return
    store = open_store(store_path)
    studies = [store.study(study)] if study else store.studies()
    parts = [(each.name, Standing(store.runs(each.run_ids), [each])) for each in studies]
    if not study:
        parts.append(("all", Standing(store.runs(), studies)))
    if parts[-1][1].runs:
        print()
        print_columns([(name, standing.summary) for name, standing in parts])
    for sentence in parts[-1][1].faults.values():
        warn(sentence)


def show(
    name: Annotated[str, typer.Argument(help="A run's id, or its start, or a study's name.")],
    split: Annotated[
        Literal["validation", "test"] | None, typer.Option(help="Default: test, once there.")
    ] = None,
    epoch: Annotated[int | None, typer.Option(help="The validation report of this epoch.")] = None,
    operating_point: OperatingPointFlag = None,
    against: AgainstFlag = None,
    attribute_methods: AttributeMethodsFlag = True,
    max_auc_drop: AucBudgetFlag = None,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a run's subgroup report, or a study's table."""
    from wgeo_tui.cli import results

    store = open_store(store_path)
    results.print_result(
        store,
        store.find(name),
        as_json=as_json,
        epoch=epoch,
        split=split,
        operating_point=operating_point,
        against=against,
        attribute_methods=attribute_methods,
        max_auc_drop=max_auc_drop,
    )


def logs(
    run: Annotated[str, typer.Argument(help="A run's id, or its start.")],
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Until the run ends.")] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a run's log."""
    store = open_store(store_path)
    found = store.run(run)
    pieces = _log_text(store, found, follow)
    if as_json:
        print_json({"id": found.id, "lines": "".join(pieces).splitlines()})
        return
    for text in pieces:
        print(printable(text.replace("\r", "\n"), keep="\n\t"), end="", flush=True)


def _log_text(store: "Store", run: Run, follow: bool) -> Iterator[str]:
    from studies.queue.following import follow as follow_run

    path = store.folder(run.id).log
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    offset = 0
    for _ in follow_run(store, [run]) if follow else [None]:
        if path.exists():
            with path.open("rb") as log:
                log.seek(offset)
                yield decoder.decode(log.read())
                offset = log.tell()
    if not offset:
        say(f"Run {run.id} is {run.status} and has no log yet.")


def tui(store_path: StoreFlag = None) -> None:
    """Open the app, as `wgeo-tui` does."""
    from studies.processes.spawning import python_module

    flag = ("--store", store_path) if store_path else ()
    os.execv(sys.executable, python_module("wgeo_tui.app", *flag))


COMMANDS = (tui, status, runs, show, logs)
