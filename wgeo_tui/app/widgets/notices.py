"""Messages for the user. They take lines of their own above the keys, and so cover nothing."""

import time
from collections.abc import Iterator
from typing import Any

from msgspec import Struct
from rich.text import Text
from textual.app import App
from textual.notifications import SeverityLevel
from textual.signal import Signal

from wgeo_tui.app.widgets.lettering import plain

_SIGNS = {"information": ("›", "cyan"), "warning": ("!", "yellow"), "error": ("✗", "red")}
_GLANCE_SECONDS = 1.0
"""A key pressed sooner was on its way before the message could be read."""


class Notice(Struct, frozen=True):
    message: str
    severity: SeverityLevel
    since: float


class Notices:
    def __init__(self, app: App[Any]) -> None:
        self._app = app
        self.shown: list[Notice] = []
        self.changed: Signal[None] = Signal(app, "notices changed")

    def add(self, message: str, severity: SeverityLevel) -> None:
        """Warnings, errors and work in hand stay until a key is pressed."""
        notice = Notice(message, severity, time.monotonic())
        # One that ends in dots says that work is going on, and gives way to the next.
        kept = (old for old in self.shown if old.message != message and old.message[-1:] != "…")
        self._keep([*kept, notice])
        if severity == "information" and message[-1:] != "…":
            self._app.set_timer(
                4 + len(message) / 20, lambda: self._keep([n for n in self.shown if n != notice])
            )

    def dismiss(self) -> None:
        self._keep([n for n in self.shown if time.monotonic() - n.since < _GLANCE_SECONDS])

    def lines(self, width: int) -> Iterator[Text]:
        for notice in self.shown:
            sign, style = _SIGNS[notice.severity]
            text = plain(" ".join(notice.message.splitlines()), style)
            for index, line in enumerate(text.wrap(self._app.console, max(width - 3, 1))):
                yield plain("   " if index else f" {sign} ", f"bold {style}") + line

    def _keep(self, notices: list[Notice]) -> None:
        if notices != self.shown:
            self.shown = notices
            self.changed.publish(None)
