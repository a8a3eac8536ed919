"""The commands that look at the store: runs, show, logs and doctor."""

import codecs
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from studies.store.records import Run, Status
from trainers.text import printable
from wgeo_tui.cli.output import JsonFlag, print_json, say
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
        header = ("id", "status", "run", "cohort", "study", "epoch", "val AUC", "val EOdds", "")
        _print_columns([header, *(_row(run, studies[run.id]) for run in listed)])
    else:
        say(f"No runs to list in {store.path}. `wgeo demo` or `wgeo train DATASET` makes some.")


def _row(run: Run, studies: list[str]) -> tuple[str, ...]:
    figures = ("" if value is None else f"{value:.3f}" for value in (run.auc, run.joint_eodds))
    epoch = f"{run.epoch}/{run.config.epochs}"
    return (
        run.id,
        run.status,
        run.title,
        run.cohort.title,
        ",".join(studies),
        epoch,
        *figures,
        run.note,
    )


def _print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Plain text: a rich table of 10,000 rows takes many seconds."""
    safe = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*safe, strict=True)]
    print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in safe))


def show(
    name: Annotated[str, typer.Argument(help="A run's id, or its start, or a study's name.")],
    split: Annotated[
        Literal["validation", "test"] | None, typer.Option(help="Default: test, once there.")
    ] = None,
    epoch: Annotated[int | None, typer.Option(help="The validation report of this epoch.")] = None,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a run's subgroup report, or a study's table."""
    from wgeo_tui.cli import results

    store = open_store(store_path)
    target = store.find(name)
    if isinstance(target, Run) and not as_json:
        results.print_run(store, target, split, epoch)
    else:
        results.print_result(store, target, as_json=as_json)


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


def doctor(
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Rebuild the database from the store's folders.")
    ] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Report devices, versions and the store's health."""
    from studies.doctor import examine

    checks = examine(open_store(store_path), rebuild=rebuild)
    healthy = all(check.status != "problem" for check in checks)
    if as_json:
        print_json({"ok": healthy, "checks": checks})
    else:
        _print_columns([(check.status, check.name, check.detail) for check in checks])
    if not healthy:
        raise typer.Exit(1)


COMMANDS = (runs, show, logs, doctor)
