"""The commands that act on queued work: stop, resume, wait and delete."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from studies.store.records import Run, Study
from trainers.errors import InputError
from trainers.text import counted
from wgeo_tui.cli.flags import with_flags
from wgeo_tui.cli.launch import DetachFlag
from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.store_flag import StoreFlag, open_store

if TYPE_CHECKING:
    from studies.store.store import Store

_NAMES = "Runs' ids, or their starts, and studies' names."
Names = Annotated[list[str] | None, typer.Argument(help=_NAMES)]
AllFlag = Annotated[bool, typer.Option("--all", help="Every run and study in the store.")]
_WHERE = {option.name: option for option in (*LOCAL_OPTIONS, *SLURM_OPTIONS)}


def _targets(store: "Store", names: list[str] | None, everything: bool) -> list[Run | Study]:
    if bool(names) == everything:
        raise InputError("Name runs or studies, or give --all. `wgeo runs` lists them.")
    if everything and not store.exists():
        raise InputError(f"There is no store at {store.path}. Name it with --store.")
    return [*store.studies(), *store.runs()] if everything else [*map(store.find, names or ())]


def _print_runs(runs: list[Run]) -> None:
    from studies.exports.descriptions import run_summary

    print_json([run_summary(run) for run in runs])


def stop(
    names: Names = None,
    everything: AllFlag = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Stop runs or studies. Each run saves a checkpoint; those another study uses go on."""
    from studies.queue import control
    from studies.queue.progress import tally

    store = open_store(store_path)
    stopping = control.stop(store, _targets(store, names, everything))
    runs = control.wait_until_stopped(store, stopping)
    if as_json:
        _print_runs(runs)
    if any(run.active for run in runs):
        say(f"Some runs have not stopped yet ({tally(runs)}). `wgeo runs` shows when they have.")
        raise typer.Exit(1)
    stopped = sum(run.status == "stopped" for run in runs)
    say(f"Stopped {counted(stopped, 'run')}. `wgeo resume` goes on from the last checkpoint.")


@with_flags(_WHERE.values())
def resume(
    names: Names = None,
    *,
    everything: AllFlag = False,
    trust_code: Annotated[
        bool,
        typer.Option(
            "--trust-code",
            help="Run the code that the store holds for these runs, though you did not queue it.",
        ),
    ] = False,
    detach: DetachFlag = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
    **given: object,
) -> None:
    """Take up whatever was stopped or failed, from its last checkpoint.

    Only the settings that you name change. The rest stay as they were, whatever their defaults.
    """
    from studies.queue import control
    from wgeo_tui.cli import results, waiting

    # An empty text takes back a partition or a constraint.
    where = {
        name: "" if value == _WHERE[name].default == "" else _WHERE[name].parse(value)
        for name, value in given.items()
        if value not in (None, [])
    }
    store = open_store(store_path)
    targets = _targets(store, names, everything)
    runs = control.resume(store, targets, where, trust_code=trust_code, warn=warn)
    say(f"{counted(len(runs), 'run')} to train.")
    standing = None if detach else waiting.wait_for(store, targets)
    if len(targets) == 1:
        show = results.print_queued if detach else results.print_result
        show(store, targets[0], as_json=as_json)
    elif as_json:
        _print_runs(standing.runs if standing else runs)
    if standing:
        waiting.exit_by(standing)


def wait(
    names: Annotated[list[str] | None, typer.Argument(help=f"{_NAMES} Default: all.")] = None,
    timeout: Annotated[
        float | None, typer.Option(min=0, help="Stop waiting after this many seconds.")
    ] = None,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Wait for runs, studies or the whole queue. Exits 1 if any of them did not finish."""
    from studies.queue.following import last_queued
    from studies.queue.progress import tally
    from wgeo_tui.cli import waiting

    store = open_store(store_path)
    targets = [store.find(name) for name in names] if names else None
    standing = waiting.wait_for(store, targets, timeout)
    if targets is None and not standing.runs:
        # Work that failed just before this command began must not pass for a success.
        standing = waiting.wait_for(store, last_queued(store), timeout)
    if as_json:
        _print_runs(standing.runs)
    say(str(tally(standing.runs)) if standing.runs else "Nothing is queued.")
    waiting.exit_by(standing)


def delete(
    names: Annotated[list[str], typer.Argument(help=_NAMES)],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Delete runs or studies with their checkpoints. Runs that another study uses are spared."""
    from studies.queue import control

    store = open_store(store_path)
    targets = [store.find(name) for name in names]
    if not yes and sys.stdin.isatty():
        doomed = counted(len(control.doomed(store, targets)), "run")
        typer.confirm(f"Delete {doomed}, with checkpoints and predictions?", abort=True, err=True)
    deleted = control.delete(store, targets)
    if as_json:
        studies = [target.name for target in targets if isinstance(target, Study)]
        print_json({"runs": deleted, "studies": studies})
    say(f"Deleted {counted(len(deleted), 'run')}.")


COMMANDS = (stop, resume, wait, delete)
