"""Keeps this host's cores and GPUs busy with the runs placed on it."""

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


class LocalLauncher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._view = QueueView(store)
        self._forker = Forker(store)
        self._stops = launching.StopClock()
        self._runs: list[Run] = []
        self._next_look = self._next_nvml = 0.0
        self._gpus: tuple[machine.Gpu, ...] = ()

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
        slots, held_back = assign(waiting, running, self._read_gpus)
        for run in launching.claim(self._store, waiting, slots):
            self._forker.launch(run.id, slots[run.id])
        notes = {run.id: "" for run in waiting if run.note == GPU_FULL}
        launching.set_notes(self._store, waiting, notes | dict.fromkeys(held_back, GPU_FULL))

    def _read_gpus(self) -> tuple[machine.Gpu, ...]:
        if time.monotonic() >= self._next_nvml:
            self._next_nvml = time.monotonic() + _NVML_EVERY
            self._gpus = machine.read_gpus().found
        return self._gpus
