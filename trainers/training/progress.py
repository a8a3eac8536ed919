"""Progress events, at most one a second, with the time left."""

import math
from collections.abc import Callable
from time import monotonic

from trainers.events import Progress
from trainers.runtime import Runtime, Stopped

INTERVAL_SECONDS = 1.0


class Pacer:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._reported = -math.inf
        self.start(0.0)

    def start(self, fraction: float) -> None:
        """Measure the pace from here, so that earlier work does not distort the time left."""
        self._origin = (monotonic(), fraction)

    @property
    def due(self) -> bool:
        return monotonic() - self._reported >= INTERVAL_SECONDS

    def report(self, phase: str, fraction: float, *, preparing: bool = False) -> None:
        if not self.due:
            return
        self._reported = monotonic()
        elapsed, gained = self._reported - self._origin[0], fraction - self._origin[1]
        # The first moments are mostly start-up, and would promise far too long a wait.
        measured = gained > 0 and elapsed >= INTERVAL_SECONDS / 2
        left = elapsed * (1 - fraction) / gained if measured else None
        self._runtime.emit(Progress(phase, fraction, left, preparing))

    def preparing(self, phase: str) -> Callable[[int, int], None]:
        """A callback, given rows done and rows in all, for work that has nothing to save."""
        self.start(0.0)

        def advance(done: int, total: int) -> None:
            if self._runtime.should_stop():
                raise Stopped
            self.report(phase, done / max(total, 1), preparing=True)

        return advance
