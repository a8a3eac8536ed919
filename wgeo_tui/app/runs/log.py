"""Following a file as it grows."""

import os
from pathlib import Path

from rich.text import Text

from studies.store.records import Run
from studies.store.store import Store
from wgeo_tui.app.background import in_background
from wgeo_tui.app.dialogs.sheet import Sheet
from wgeo_tui.app.widgets.lettering import plain

_MOST_BYTES = 200_000


def tail(path: Path) -> str:
    with path.open("rb") as file:
        start = max(file.seek(0, os.SEEK_END) - _MOST_BYTES, 0)
        file.seek(start)
        text = file.read(_MOST_BYTES).decode(errors="replace")
    return f"… the rest is in {path}\n" + text.partition("\n")[2] if start else text


def text_lines(text: str) -> list[Text]:
    """Of a progress bar that redraws itself, only the last state is kept."""
    lines = (line.rstrip("\r").rpartition("\r")[2] for line in text.rstrip().split("\n"))
    return [plain(line.expandtabs()) for line in lines]


class LogScreen(Sheet):
    """It follows the end of the log, unless the user has scrolled up."""

    def __init__(self, store: Store, run: Run) -> None:
        super().__init__(f"log of {run.title} · {run.id}")
        self._path = store.folder(run.id).log
        self._text = ""

    def on_mount(self) -> None:
        self._read()
        self.set_interval(0.5, self._read)

    def _read(self) -> None:
        def read() -> str:
            return (self._path.exists() and tail(self._path)) or "Nothing is logged yet."

        in_background(self, read, self._show, failed=self._show, latest="log")

    def _show(self, text: str) -> None:
        if text != self._text:
            self._text, following = text, self.page.is_vertical_scroll_end
            self.page.show_lines(*text_lines(text))
            if following:
                self.page.scroll_end(animate=False)
