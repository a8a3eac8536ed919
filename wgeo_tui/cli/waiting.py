"""Progress on stderr while work goes on: bars on a terminal, plain lines elsewhere."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import typer

from studies.exports.tables.table import decimal
from studies.queue.following import Standing, follow, name_of
from studies.queue.progress import tally
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import WgeoError
from trainers.text import printable
from wgeo_tui.cli.output import say, warn
from wgeo_tui.starting import INTERRUPTED

__all__ = ["exit_by", "goes_on", "name_of", "wait_for"]

TIMED_OUT = 124
_MOST_BARS = 12

Show = Callable[[Standing], None]


def goes_on(store: Store, targets: Sequence[Run | Study] | None) -> str:
    """How to find the work again, and how to stop it."""
    names = [target.id if isinstance(target, Run) else target.name for target in targets or ()]
    return (
        f"Training goes on in the background. Watch it with `{_command(store, 'wgeo-tui')}` or "
        f"`{_command(store, 'wgeo', 'wait', *names)}`; stop it with "
        f"`{_command(store, 'wgeo', 'stop', *(names or ['--all']))}`."
    )


def _command(store: Store, *words: str) -> str:
    flag = [] if store.path == Store().path else ["--store", _shortest(store.path)]
    return shlex.join([*words, *flag])


def _shortest(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def wait_for(
    store: Store, targets: Sequence[Run | Study] | None, timeout: float | None = None
) -> Standing:
    """The targets' last state, which is still active only if `timeout` passed."""
    started = time.monotonic()
    faulty: set[str] = set()
    advise = _adviser(store)
    try:
        with _bars() if sys.stderr.isatty() else _lines() as show:
            for standing in follow(store, targets):
                for where, sentence in standing.faults.items():
                    if where not in faulty:
                        faulty.add(where)
                        warn(sentence)
                show(standing)
                advise(standing)
                if timeout is not None and time.monotonic() - started > timeout:
                    break
    except KeyboardInterrupt:
        say(f"\nNo longer waiting. {goes_on(store, targets)}")
        raise typer.Exit(INTERRUPTED) from None
    if standing.active:
        say(f"Timed out. {goes_on(store, targets)}")
    return standing


def _adviser(store: Store) -> Show:
    """Says once of a search that it is finding only noise, while there is still time to save."""
    judged: dict[str, int] = {}
    told: set[str] = set()

    def advise(standing: Standing) -> None:
        for study in standing.studies:
            started = len(study.arms)
            more = study.plan and study.searching and started < study.plan.trials
            if not more or study.name in told or judged.get(study.name) == started:
                continue
            from studies.tuning.outcome import outcome

            judged[study.name] = started
            with suppress(WgeoError):  # A busy store must not end the wait.
                if futility := outcome(store, study).futility:
                    told.add(study.name)
                    stop = _command(store, "wgeo", "stop", study.name)
                    warn(f"{name_of(study)}: {futility} `{stop}` keeps what it has found.")

    return advise


def exit_by(standing: Standing) -> None:
    """Say what did not finish, and exit with a status that tells."""
    plans = {study.name: study.plan for study in standing.studies if study.plan}
    for line in standing.failed_trials:
        warn(line)
    problems = standing.problems
    late = {name: plan for name, plan in plans.items() if plan.state == "timed out"}
    for name, plan in late.items():
        say(f"Study '{name}': {plan.note} The same command again goes on from here.")
    for problem in problems:
        say(f"error: {problem}")
    if problems or late or standing.active:
        raise typer.Exit(1 if problems else TIMED_OUT)


def _figures(run: Run) -> str:
    if not run.epoch:
        return ""
    return f"validation AUC {decimal(run.auc)}, Joint EOdds {decimal(run.joint_eodds)}"


@contextmanager
def _lines() -> Iterator[Show]:
    """A line for each run that ends or waits, and for each epoch of a lone run."""
    said: dict[str, object] = {}

    def show(standing: Standing) -> None:
        alone = standing.planned == 1
        first = not said
        for run in standing.runs:
            waits = run.status == "queued" and ":" in run.note
            state = (run.status, alone and run.epoch, waits and run.note)
            if said.get(run.id) == state:
                continue
            said[run.id] = state
            prefix = f"{run.id} {run.title}:"
            if waits or run.status == "interrupted":
                say(f"{prefix} {run.status}, {run.note}")
            elif run.status == "running" and alone and run.epoch:
                say(f"{prefix} epoch {run.epoch}/{run.config.epochs}, {_figures(run)}")
            elif not run.active and not first:
                figures = f", {_figures(run)}" if run.status == "done" else ""
                say(f"{prefix} {run.status}{figures} [{standing.summary}]")

    yield show


@contextmanager
def _bars() -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def show(standing: Standing) -> None:
        busy = [run for run in standing.runs if run.slot or (run.active and run.note)]
        rows = [
            (run.title, run.fraction, "  ".join(filter(None, (run.note, _figures(run)))))
            for run in busy[:_MOST_BARS]
        ]
        fraction = tally(standing.runs, standing.planned).fraction
        grid = Table.grid(padding=(0, 1))
        for title, done, note in (*rows, ("all", fraction, standing.summary)):
            grid.add_row(Text(title), ProgressBar(1, done, width=14), Text(printable(note)))
        live.update(grid)

    with Live(console=Console(stderr=True), transient=True, refresh_per_second=4) as live:
        yield show
