"""Slow work off the app's thread, with its errors shown as messages."""

from collections.abc import Callable
from typing import Literal, TypeVar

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
