"""The steps that the local and the Slurm launcher share."""

import time
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from studies.processes.spawning import STOP_GRACE
from studies.store import event_log
from studies.store.records import SLURM, Run
from studies.store.store import Store

RESUME_DELAY = 3.0
"""Seconds that a run stays `interrupted`: long enough to be seen, and for its memory to return."""


def ready(runs: Iterable[Run], active: Iterable[Run]) -> list[Run]:
    """Those that may start. A repair waits while its parent is among the store's `active` runs."""
    unfinished = {run.id for run in active}
    return [run for run in runs if _is_waiting(run) and run.config.parent not in unfinished]


def _is_waiting(run: Run) -> bool:
    resting = run.status == "interrupted" and 0 <= time.time() - run.changed < RESUME_DELAY
    return run.active and run.slot is None and not resting


def claim(store: Store, runs: Iterable[Run], slots: Mapping[str, str]) -> list[Run]:
    """Take each run's slot, unless another supervisor or a command changed the run first."""
    if not slots:
        return []
    with store.write() as ledger:
        return [
            ledger.put(
                replace(
                    run,
                    slot=slots[run.id],
                    status="queued" if slots[run.id] == SLURM else "running",
                    note="starting",
                    changed=time.time(),
                )
            )
            for run in runs
            if run.id in slots and ledger.run(run.id) == run
        ]


def import_events(store: Store, runs: Iterable[Run]) -> None:
    """Events and the offset after them commit together, so each is imported exactly once."""
    grown = [run for run in runs if event_log.size(store.folder(run.id).events) > run.offset]
    if not grown:
        return
    with store.write() as ledger:
        for seen in grown:
            if (run := ledger.run(seen.id)) and (latest := ledger.catch_up(run)) != run:
                ledger.put(replace(latest, status="running") if run.slot else latest)


def settle(store: Store, gone: list[Run]) -> None:
    if not gone:
        return
    with store.write() as ledger:
        for seen in gone:
            if (run := ledger.run(seen.id)) and run.slot:
                ledger.settle(run)


def set_notes(store: Store, runs: Iterable[Run], notes: Mapping[str, str]) -> None:
    stale = [run for run in runs if notes.get(run.id, run.note) != run.note]
    if not stale:
        return
    with store.write() as ledger:
        for run in stale:
            if ledger.run(run.id) == run:
                ledger.put(replace(run, note=notes[run.id]))


class StopClock:
    """Tells which workers have ignored a stop for too long."""

    def __init__(self) -> None:
        self._asked: dict[str, float] = {}

    def overdue(self, runs: list[Run]) -> list[Run]:
        now = time.monotonic()
        self._asked = {run.id: self._asked.get(run.id, now) for run in runs if run.order.stop}
        return [run for run in runs if now - self._asked.get(run.id, now) > STOP_GRACE]
