"""The store as the app's widgets hold it: its latest snapshot, and writing in the background."""

from collections.abc import Callable
from typing import TypeVar

from textual.app import App
from textual.signal import Signal

from studies.store.store import Store
from wgeo_tui.app.background import in_background
from wgeo_tui.app.snapshot import Snapshot
from wgeo_tui.app.watcher import Watcher

T = TypeVar("T")


class LiveStore:
    def __init__(self, app: App[None], store: Store) -> None:
        self.app, self.store = app, store
        self.snapshot = Snapshot()
        self.changed: Signal[Snapshot] = Signal(app, "store changed")
        self.watcher = Watcher(store, app.post_message)
        self.writing: set[object] = set()

    def change(
        self,
        write: Callable[[], T],
        then: Callable[[T], object],
        failed: Callable[[str], object] | None = None,
    ) -> None:
        """By the time `then` is called, the snapshot has the change."""

        def work() -> T:
            try:
                result = write()
                self.watcher.poll()
                return result
            finally:
                self.writing.discard(write)

        self.writing.add(write)
        in_background(self.app, work, then, failed=failed)
