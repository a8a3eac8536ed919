"""Follows the store from a thread of its own, so that a slow disk never freezes the screen."""

import threading
import time
from collections.abc import Callable

from textual.message import Message

from studies.processes.spawning import is_ours
from studies.queue.wake import wake
from studies.store.store import Store
from trainers.errors import WgeoError
from wgeo_tui.app.snapshot import Snapshot

POLL_SECONDS = 0.3
WAKE_SECONDS = 4.0


class StoreRead(Message):
    def __init__(self, snapshot: Snapshot, problem: str) -> None:
        super().__init__()
        self.snapshot = snapshot
        self.problem = problem
        """Why the snapshot may be out of date."""


class Watcher:
    def __init__(self, store: Store, post: Callable[[Message], object]) -> None:
        self._store, self._post = store, post
        self._snapshot = Snapshot()
        self._revision = 0
        self._problem: str | None = None
        self._woken = -WAKE_SECONDS
        self._polling = threading.Lock()
        self._stopped = threading.Event()

    def start(
        self, on_crash: Callable[[Exception], object], on_first: Callable[[Snapshot], object]
    ) -> None:
        """Both are called on the watcher's thread."""

        def follow() -> None:
            try:
                self.poll()
                on_first(self._snapshot)
                while not self._stopped.wait(POLL_SECONDS):
                    self.poll()
            except Exception as error:  # A dead watcher would show old figures as live.
                on_crash(error)

        threading.Thread(target=follow, name="store-watcher", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def poll(self) -> None:
        """Post a `StoreRead` if anything has changed. Any thread but the app's may call it."""
        with self._polling:
            before, problem = self._snapshot, ""
            try:
                changes = self._store.changes(self._revision)
                if changes.revision != self._revision:
                    self._snapshot, self._revision = before.after(changes), changes.revision
                self._keep_supervisor_alive()
            except (WgeoError, OSError) as error:
                problem = str(error)
            if self._snapshot is not before or problem != self._problem:
                self._problem = problem
                self._post(StoreRead(self._snapshot, problem))

    def _keep_supervisor_alive(self) -> None:
        if time.monotonic() - self._woken < WAKE_SECONDS:
            return
        self._woken = time.monotonic()
        busy = [group for group in self._snapshot.groups.values() if group.active]
        # `wake` checks this too, but by reading every active run from the database.
        placements = {e.run.order.placement for g in busy for e in g.entries if e.run.active}
        placements |= {group.study.placement for group in busy if group.study}
        if any(map(is_ours, placements)):
            wake(self._store)
