"""The runs, grouped by study."""

from rich.text import Text
from textual.binding import Binding

from wgeo_tui.app.runs.rows import SORTS, Row, arrange, entry_line, figures_in_list, group_line
from wgeo_tui.app.snapshot import Entry, Group, Key, Snapshot
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.line_list import LineList

_MANY_RUNS = 200
"""In a larger store, studies with no work left start folded."""


class RunList(LineList[Row]):
    BINDINGS = [
        Binding("f", "fold_all", "Fold or unfold every study", show=False),
    ]

    def __init__(self) -> None:
        super().__init__(lambda row: row.key, self._draw, id="run-list")
        self.snapshot = Snapshot()
        self._folded: set[str] = set()
        self._marked: list[Key] = []
        self._words: list[str] = []
        self._sort = next(iter(SORTS))

    def show(self, snapshot: Snapshot) -> None:
        if snapshot is self.snapshot:
            return
        first, self.snapshot = not self.snapshot.groups, snapshot
        if first and len(snapshot.runs) > _MANY_RUNS:
            self._folded = {name for name, group in snapshot.groups.items() if not group.active}
        self._arrange()
        if first and (newest := snapshot.newest()):
            self.reveal(newest.key)

    def reveal(self, key: Key) -> None:
        self._folded.discard(key[0])
        self._arrange()
        self.select((key[0], ""))  # so that its study's name is in view too, where there is room
        self.select(key)

    def filter(self, text: str) -> None:
        self._words = text.casefold().split()
        before = self.current
        self._arrange()
        if self._words and not (isinstance(before, Entry) and before is self.current):
            self.select(next((row.key for row in self.rows if isinstance(row, Entry)), None))

    def next_sort(self) -> None:
        names = list(SORTS)
        self._sort = names[(names.index(self._sort) + 1) % len(names)]
        self._arrange()

    def mark(self) -> None:
        if not isinstance(row := self.current, Entry):
            self.action_fold()
        elif row.key in self._marked:
            self._marked.remove(row.key)
        else:
            self._marked.append(row.key)
        self._arrange()

    def unmark(self) -> None:
        self._marked.clear()
        self._arrange()

    def compared(self) -> list[Entry]:
        """The marked runs, in the order of marking. A single one is joined by the cursor's."""
        entries = [entry for key in self._marked if (entry := self.snapshot.find(key))]
        if len(entries) == 1 and isinstance(row := self.current, Entry):
            entries.append(row)
        return list({entry.run.id: entry for entry in entries}.values())

    def action_fold(self) -> None:
        if row := self.current:
            self.select((row.key[0], ""))
            self._folded ^= {row.key[0]}
            self._arrange()

    def action_fold_all(self) -> None:
        if row := self.current:
            every = set(self.snapshot.groups)
            self._folded = set() if every <= self._folded else every
            self.select((row.key[0], ""))
            self._arrange()

    def _arrange(self) -> None:
        groups = self.snapshot.groups
        self.set_rows(arrange(groups.values(), self._folded, self._words, self._sort))
        self._marked = [key for key in self._marked if self.snapshot.find(key)]
        title = "runs" + (f" by {self._sort}" if SORTS[self._sort] else "")
        title += f", {len(self._marked)} marked" if self._marked else ""
        if title != self.border_title:
            self.border_title = plain(title)
        self.on_resize()

    def on_resize(self) -> None:
        about = figures_in_list(self.scrollable_content_region.width - 1, self._sort)
        if about != (self.border_subtitle or ""):
            self.border_subtitle = about

    def _draw(self, row: Row, width: int) -> Text:
        if isinstance(row, Group):
            return group_line(row, width, folded=row.name in self._folded and not self._words)
        return entry_line(row, width, self._sort, marked=row.key in self._marked)
