"""The Results tab: benchmark and ablation tables, filling in as seeds finish."""

from functools import partial
from typing import TYPE_CHECKING

from textual.app import ComposeResult
from textual.binding import Binding

from studies.exports.export import TABLES, ExportOptions, export_tables, live_tables
from studies.exports.tables.table import Table
from studies.store.records import Study
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.export import ExportDialog
from wgeo_tui.app.dialogs.exportable import USUAL, StudyExport
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.snapshot import Key, Snapshot
from wgeo_tui.app.tab import PagedTab
from wgeo_tui.app.widgets.lettering import dotted, plain
from wgeo_tui.app.widgets.page import Page
from wgeo_tui.app.widgets.tables import stacked

if TYPE_CHECKING:
    from studies.results.arms import ReportedSplit

_VIEWS = (USUAL, *(name for name in TABLES if name != "main"))


class ResultsTab(PagedTab):
    BINDINGS = [
        Binding("t", "table", "table", tooltip="Show the study's next table"),
        Binding("v", "split", "split", tooltip="Switch between test and validation"),
        Binding("e", "export", "export", tooltip="Export to a file or the clipboard"),
        Binding("y", "copy", "copy LaTeX", tooltip="Copy the tables as LaTeX"),
        Binding("space", "mark", "stack", tooltip="Keep this study, to stack it with the next"),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self._page = Page(id="tables")
        self._table = USUAL
        self._split: ReportedSplit = "test"
        self._marked: list[str] = []
        self._studies: list[Study] = []
        self._asked: object = None
        self._drawn: object = None

    def compose(self) -> ComposeResult:
        yield from (self.pager, self._page)

    def take_focus(self) -> None:
        self.screen.set_focus(self._page)

    def select(self, key: Key) -> None:
        self._marked.clear()
        super().select(key)

    def show(self, snapshot: Snapshot) -> None:
        studies = {study.name: study for study in snapshot.studies if not study.plan}
        self._marked = [name for name in self._marked if name in studies]
        self.pager.offer({name: name for name in studies}, self._marked)
        if self.pager.chosen is None:
            self._asked = self._drawn = None
            self.workers.cancel_group(self, "tables")
            self._page.border_title, self._page.border_subtitle = "results", None
            self._page.show_lines(plain("No benchmark or ablation yet. Press n to launch one."))
            return
        names = list(dict.fromkeys((*self._marked, self.pager.chosen)))
        self._studies = [studies[name] for name in names]
        groups = [snapshot.groups[name] for name in names]
        self._page.border_subtitle = dotted(*(str(group.tally) for group in groups))
        view = names, self._table, self._split
        if view != self._drawn:
            self._drawn = view
            title = (
                plain(self._split, "bold"),
                "main tables" if self._table == USUAL else self._table,
            )
            self._page.border_title = dotted(*title)
            self._page.show_lines(plain("Reading…", "dim"))
        if (asked := (view, [(g.study, g.tally.counts) for g in groups])) != self._asked:
            self._asked = asked
            self._read(names, finished=not any(group.active for group in groups))

    def _read(self, names: list[str], *, finished: bool) -> None:
        """The quick tables first. The changes need resampling, so they wait for the last run."""
        tables = () if self._table == USUAL else (self._table,)
        options = ExportOptions(tables=tables, split=self._split)
        read = partial(in_background, self, failed=self._unread, latest="tables")
        whole = partial(export_tables, self.store, names, options)

        def quick_ones_read(found: list[Table]) -> None:
            self._draw(found)
            if finished and self._table in (USUAL, "sweep"):
                read(whole, self._draw, failed=lambda problem: self._draw(found, problem))

        if self._table == "changes":
            read(whole, self._draw)
        else:
            read(partial(live_tables, self.store, names, options), quick_ones_read)

    def _draw(self, tables: list[Table], problem: str = "") -> None:
        self._page.show_lines(*stacked(tables), plain(problem, "yellow"))

    def _unread(self, problem: str) -> None:
        self._asked = None
        self._page.show_lines(plain(problem, "yellow"))

    def _subject(self) -> StudyExport:
        return StudyExport(self.store, self._studies, {"table": self._table, "split": self._split})

    def action_table(self) -> None:
        self._table = _VIEWS[(_VIEWS.index(self._table) + 1) % len(_VIEWS)]
        self.redraw()

    def action_split(self) -> None:
        self._split = "validation" if self._split == "test" else "test"
        self.redraw()

    def action_mark(self) -> None:
        if (name := self.pager.chosen) in self._marked:
            self._marked.remove(name)
        elif name is not None:
            self._marked.append(name)
        self.redraw()

    def action_export(self) -> None:
        self.app.push_screen(ExportDialog(self._subject()))

    def action_copy(self) -> None:
        def copy(content: str | bytes) -> None:
            self.app.copy_to_clipboard(str(content))
            tell(self, "Copied as LaTeX. Press e for other formats, or for a file.")

        subject = self._subject()
        in_background(self, partial(subject.content, "latex", subject.view), copy)


TAB = ResultsTab
