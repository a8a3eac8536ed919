"""Keeps this host's cores and GPUs busy with the runs placed on it."""

import logging
import time

from studies.devices import machine
from studies.devices.scheduling import GPU_FULL, assign
from studies.processes import launching
from studies.processes.forker import Forker
from studies.processes.queue_view import QueueView
from studies.processes.spawning import is_ours
from studies.store.identity import kill_worker
from studies.store.records import Run
from studies.store.store import Store
from trainers.disks.locks import is_held

_LOOK_EVERY = 0.3
_NVML_EVERY = 2.0
_ASIDE_FOR = 3600.0
"""Seconds until a GPU that failed is tried again."""

_log = logging.getLogger(__name__)


class LocalLauncher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._view = QueueView(store)
        self._forker = Forker(store)
        self._stops = launching.StopClock()
        self._runs: list[Run] = []
        self._next_look = self._next_nvml = 0.0
        self._gpus: tuple[machine.Gpu, ...] = ()
        self._faults: dict[tuple[str, str], float] = {}
        """When each run was first seen to have failed on each slot."""

    def step(self) -> None:
        """Called often, so that a free slot is refilled at once. Most calls only probe locks."""
        if time.monotonic() < self._next_look and not self._gone():
            return
        self._next_look = time.monotonic() + _LOOK_EVERY
        self._refresh()
        if self._runs:
            self._forker.warm()
        if gone := self._gone():
            launching.settle(self._store, gone)
            self._refresh()
            self._acquit(gone)
        running = [run for run in self._runs if run.slot]
        self._launch(running)
        launching.import_events(self._store, running)
        for run in self._stops.overdue(running):
            kill_worker(self._store.folder(run.id))

    def close(self) -> None:
        self._forker.close()

    def _refresh(self) -> None:
        self._view.refresh()
        placements = {run.order.placement for run in self._view.runs}
        here = {placement for placement in placements if not placement.slurm and is_ours(placement)}
        self._runs = [run for run in self._view.runs if run.order.placement in here]

    def _gone(self) -> list[Run]:
        starting = self._forker.starting()
        launched = (run for run in self._runs if run.slot and run.id not in starting)
        return [run for run in launched if not is_held(self._store.folder(run.id).lock)]

    def _launch(self, running: list[Run]) -> None:
        waiting = launching.ready(self._runs, self._view.runs)
        # Other users and allocations of this store may be on the same GPUs.
        beside = [r for r in self._view.runs if _on_named_gpu(r) and r not in running]
        slots, held_back = assign(waiting, running + beside, self._read_gpus, self._set_aside())
        for run in launching.claim(self._store, waiting, slots):
            self._forker.launch(run.id, slots[run.id])
        notes = {run.id: "" for run in waiting if run.note == GPU_FULL}
        launching.set_notes(self._store, waiting, notes | dict.fromkeys(held_back, GPU_FULL))

    def _set_aside(self) -> set[str]:
        now = time.monotonic()
        for run in self._runs:
            for slot, reason in run.faults.items():
                if (run.id, slot) not in self._faults:
                    self._faults[run.id, slot] = now
                    _log.warning("%s is set aside, after run %s: %s", slot, run.id, reason)
        return {slot for (_, slot), seen in self._faults.items() if now - seen < _ASIDE_FOR}

    def _acquit(self, gone: list[Run]) -> None:
        """A run that failed on every device may itself be at fault."""
        suspects = [run.id for run in gone if run.faults]
        for run in self._store.runs(suspects) if suspects else ():
            if not run.faults:
                self._faults = {key: at for key, at in self._faults.items() if key[0] != run.id}

    def _read_gpus(self) -> tuple[machine.Gpu, ...]:
        if time.monotonic() >= self._next_nvml:
            self._next_nvml = time.monotonic() + _NVML_EVERY
            self._gpus = machine.read_gpus().found
        return self._gpus


def _on_named_gpu(run: Run) -> bool:
    return (run.slot or "").startswith(("cuda:GPU-", "cuda:MIG-"))
