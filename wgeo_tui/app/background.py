"""Slow work off the app's thread, with its errors shown as messages."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, Literal, TypeVar

from textual.dom import DOMNode
from textual.worker import get_current_worker

from trainers.errors import WgeoError

T = TypeVar("T")


def tell(
    node: DOMNode,
    message: str,
    severity: Literal["information", "warning", "error"] = "information",
) -> None:
    """A message above the keys. Users' text in it is never read as markup."""
    node.app.notify(message, severity=severity)


def in_background(
    node: DOMNode,
    work: Callable[[], T],
    then: Callable[[T], object],
    *,
    failed: Callable[[str], object] | None = None,
    latest: str | None = None,
) -> None:
    """Call `work` in a thread, and `then` with its result on the app's thread.

    Of calls that share a `latest` name, only the last one's result is used.
    """
    app = node.app

    def run() -> None:
        worker = get_current_worker()

        def deliver(callback: Callable[[], object]) -> None:
            node.call_later(
                lambda: callback() if app.is_running and not worker.is_cancelled else None
            )

        if worker.is_cancelled:
            return
        try:
            result = work()
        except (WgeoError, OSError) as error:
            message = str(error)
            deliver(lambda: failed(message) if failed else tell(app, message, "error"))
        else:
            deliver(lambda: then(result))

    node.run_worker(run, thread=True, group=latest or "default", exclusive=latest is not None)


class Stages(Generic[T]):
    """Slow reading that yields better and better results, each shown as it comes.

    One reading runs at a time. Of those asked for meanwhile, only the last follows it.
    """

    def __init__(
        self,
        node: DOMNode,
        then: Callable[[T], object],
        failed: Callable[[str], object],
        ended: Callable[[], object] = lambda: None,
    ) -> None:
        self._node, self._then, self._failed, self._ended = node, then, failed, ended
        self._running: Iterator[T] | None = None
        self._waiting: Iterator[T] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None

    def run(self, stages: Iterator[T]) -> None:
        if self.busy:
            self._waiting = stages
        else:
            self._running = stages
            self._advance(stages)

    def cancel(self) -> None:
        self._running = self._waiting = None

    def _advance(self, stages: Iterator[T]) -> None:
        def arrived(result: T | None, problem: str = "") -> None:
            if stages is not self._running:
                return
            if result is not None:
                self._then(result)
                self._advance(stages)
                return
            waiting = self._waiting
            self.cancel()
            if waiting is not None:
                self.run(waiting)
            elif problem:
                self._failed(problem)
            self._ended()

        step = partial(next, stages, None)
        in_background(self._node, step, arrived, failed=partial(arrived, None))
