"""Two or more runs together, kept up to date while they train."""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace
from rich.console import RenderableType
from rich.text import Text
from textual.binding import Binding

from trainers.events import Epoch
from trainers.metrics.report import JOINT
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.sheet import Sheet
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.runs.comparison import comparison_tables
from wgeo_tui.app.runs.curves import by_epoch
from wgeo_tui.app.runs.history import History, Shown, Viewpoint, read_history, stage
from wgeo_tui.app.snapshot import Entry, Snapshot
from wgeo_tui.app.widgets.chart import Chart, grid, lettered
from wgeo_tui.app.widgets.lettering import dotted, plain
from wgeo_tui.app.widgets.tables import stacked


class CompareScreen(Sheet):
    BINDINGS = [
        Binding("v", "split", "split", tooltip="Switch between validation and test"),
        Binding("b", "label", "label", tooltip="Show the next label"),
    ]

    def __init__(self, live: LiveStore, entries: Sequence[Entry], view: Viewpoint) -> None:
        super().__init__("compare")
        self._live, self._entries, self._view = live, entries, replace(view, epoch=None)
        self._histories: Sequence[History] = ()
        self._stages: object = None

    def on_mount(self) -> None:
        self._live.changed.subscribe(self, self._follow)
        self._follow(self._live.snapshot)

    def action_split(self) -> None:
        if untested := [history for history in self._histories if not history.reports.test]:
            tell(self, untested[0].why_no_test)
        else:
            split = "validation" if self._view.split == "test" else "test"
            self._view = replace(self._view, split=split)
            self._draw(self._histories)

    def action_label(self) -> None:
        if self._histories and (first := self._histories[0].at(self._view)):
            self._view = replace(self._view, label=first.next_label)
            self._draw(self._histories)

    def _follow(self, snapshot: Snapshot) -> None:
        entries = [snapshot.find(entry.key) or entry for entry in self._entries]
        if (stages := list(map(stage, entries))) != self._stages:
            self._stages, store = stages, self._live.store
            in_background(
                self, lambda: [read_history(store, e) for e in entries], self._draw, latest="runs"
            )

    def _draw(self, histories: Sequence[History]) -> None:
        self._histories, view = histories, self._view
        if not all(history.reports.test for history in histories):
            view = replace(view, split="validation")
        first = histories[0].at(view) if histories else None
        view = replace(view, label=first.label_name if first else "")
        shown = [each for history in histories if (each := history.at(view))]
        if not shown or len(shown) < len(histories):
            self.page.show_lines(plain("Waiting for every run to have an epoch.", "dim"))
        elif any(each.label_name != view.label for each in shown):
            self.page.show_lines(plain(f"Not all of these runs have the label '{view.label}'."))
        else:
            self.page.border_title = dotted("compare", plain(view.split, "bold"), view.label)
            self.page.show(lambda width: self._content(histories, shown, width))

    def _content(
        self, histories: Sequence[History], shown: Sequence[Shown], width: int
    ) -> Iterator[RenderableType]:
        runs, label = [history.entry.run for history in histories], shown[0].label_name

        def chart(title: str, value: Callable[[Epoch], float | None]) -> Chart:
            return Chart(title, lettered([("", by_epoch(h.epochs, value)) for h in histories]))

        charts = [
            chart("Validation AUC", lambda e: e.validation.labels[label].auc),
            chart("Validation Joint EOdds", lambda e: e.validation.labels[label].eodds[JOINT]),
            chart("Validation BCE", lambda e: e.validation_loss),
        ]
        for run, each, series in zip(runs, shown, charts[0].series, strict=True):
            about = dotted(plain(run.title, "bold"), f"epoch {each.epoch}", each.threshold)
            yield plain(f"{series.sign} ", f"bold {series.style}") + about
        yield Text()
        yield from grid(charts, 3, width, max(self.app.size.height // 3 - 1, 6))
        yield Text()
        yield from stacked(comparison_tables(runs, shown))
