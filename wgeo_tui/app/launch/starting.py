"""Queue work, then show it."""

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from trainers.text import counted
from wgeo_tui.app.background import tell
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.tab import ShowTab

if TYPE_CHECKING:
    from studies.queue.submit import Submitted

Progress = Callable[[int, int], None]
Submit = Callable[[Progress], "Submitted"]
_MOST_WARNINGS = 2


def start(
    live: LiveStore,
    submit: Submit,
    progress: Progress,
    queued: Callable[[], object],
    refused: Callable[[str], object],
) -> None:
    reported = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > 0.25:
            reported = time.monotonic()
            live.app.call_later(progress, done, total)

    live.change(partial(submit, report), partial(_queued, live, queued), refused)


def start_demo(live: LiveStore) -> None:
    def work() -> "list[Submitted]":
        from studies.queue.demo import queue_demo

        return queue_demo(live.store)

    def then(submitted: "list[Submitted]") -> None:
        tell(
            live.app, " ".join(submitted[0].warnings) or "Press 3 for the verdict, as runs finish."
        )
        _show(live, submitted[0])

    tell(live.app, "Drawing a synthetic cohort and queueing the demo…")
    live.change(work, then)


def _queued(live: LiveStore, then: Callable[[], object], submitted: "Submitted") -> None:
    then()
    runs = {run.id: run for run in submitted.runs}.values()
    active = sum(run.active for run in runs)
    reused = f" {counted(len(runs) - active, 'run')} reused." * (active < len(runs))
    searching = submitted.study is not None and submitted.study.searching
    tell(
        live.app, "Tuning has begun." if searching else f"{counted(active, 'run')} queued.{reused}"
    )
    warnings = submitted.warnings[::-1]  # the request's own come last, and matter most here
    for warning in warnings[:_MOST_WARNINGS]:
        tell(live.app, warning, "warning")
    if more := warnings[_MOST_WARNINGS:]:
        tell(live.app, f"{counted(len(more), 'more warning')}: see the Data tab.", "warning")
    _show(live, submitted)


def _show(live: LiveStore, submitted: "Submitted") -> None:
    study = submitted.study
    first = next((run for run in submitted.runs if run.active), None) or next(
        iter(submitted.runs), None
    )
    key = study.name if study else "", first.id if first else ""
    # With nothing to train there is nothing to watch but the verdict.
    trains = any(run.active and not run.config.parent for run in submitted.runs)
    tab = "tune" if study and study.plan else "results" if study and not trains else "runs"
    live.app.post_message(ShowTab(tab, key))
