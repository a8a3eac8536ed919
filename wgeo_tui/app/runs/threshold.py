"""The threshold explorer."""

from functools import partial
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import replace
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.screen import Screen

from studies.exports.tables.table import decimal
from studies.store.store import Store
from trainers.metrics.report import Report
from wgeo_tui.app.background import in_background
from wgeo_tui.app.runs.history import History, Shown
from wgeo_tui.app.runs.subgroups import subgroup_table
from wgeo_tui.app.widgets.chart import Chart, grid, lettered
from wgeo_tui.app.widgets.key_bar import KeyBar
from wgeo_tui.app.widgets.lettering import dotted, fit, plain
from wgeo_tui.app.widgets.page import Drawing, Page

if TYPE_CHECKING:
    from studies.results.operating_points import Scored


class _Sweep(Struct, frozen=True):
    """One label's thresholds, with each group's rates at each."""

    scored: "Scored"
    label: int
    stops: list[float]
    charts: list[Chart]

    @property
    def stored(self) -> int:
        return self.stops.index(self.scored.thresholds[self.label])


class ThresholdScreen(Screen[None]):
    BINDINGS = [
        Binding("right", "move(1)", "move", key_display="←→", priority=True, tooltip="Raise it"),
        Binding("left", "move(-1)", "Lower it", show=False, priority=True),
        Binding(
            "up", "move(10)", "by ten", key_display="↑↓", priority=True, tooltip="Raise by ten"
        ),
        Binding("down", "move(-10)", "Lower it by ten", show=False, priority=True),
        Binding("0", "reset", "stored threshold", tooltip="Go back to the stored threshold"),
        Binding("b", "label", "label", tooltip="Show the next label"),
        Binding("escape,q", "dismiss", "back", tooltip="Go back"),
    ]

    def __init__(self, store: Store, history: History, shown: Shown) -> None:
        super().__init__()
        self._store, self._run, self._shown = store, history.entry.run, shown
        self._sweep: _Sweep | None = None
        self._stop = 0
        self._evaluating = False
        self._heading, self._table = Drawing(id="heading"), Page(id="subgroups")
        self._charts = Drawing(id="curves")

    def compose(self) -> ComposeResult:
        yield from (self._heading, self._table, self._charts, KeyBar())

    def on_mount(self) -> None:
        self._load()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "label" or len(self._shown.report.labels) > 1

    def action_move(self, steps: int) -> None:
        if self._sweep:
            self._stop = min(max(self._stop + steps, 0), len(self._sweep.stops) - 1)
            self._evaluate()

    def action_reset(self) -> None:
        if self._sweep:
            self.action_move(self._sweep.stored - self._stop)

    def action_label(self) -> None:
        self._shown = replace(self._shown, label_name=self._shown.next_label)
        self._load()

    def _load(self) -> None:
        def failed(problem: str) -> None:
            self._charts.show(lambda w, _: list(plain(problem, "red").wrap(self.app.console, w)))

        self._sweep = None
        self._draw(self._shown.report)
        self._charts.show(lambda _w, _h: [plain("Reading the scores…", "dim")])
        read = partial(_read_sweep, self._store, self._run.id, self._shown)
        in_background(self, read, self._loaded, failed=failed, latest="sweep")

    def _loaded(self, sweep: _Sweep) -> None:
        self._sweep, self._stop = sweep, sweep.stored
        self._draw(self._shown.report)

    def _evaluate(self) -> None:
        """One at a time: a held key must not queue up work for thresholds already left behind."""
        sweep, stop = self._sweep, self._stop
        if sweep is None or self._evaluating:
            return

        def done(report: Report) -> None:
            self._evaluating = False
            if sweep is self._sweep:
                self._draw(report)
            if (sweep, stop) != (self._sweep, self._stop):
                self._evaluate()

        if stop == sweep.stored:
            done(self._shown.report)
        else:
            self._evaluating = True
            in_background(self, partial(sweep.scored.report, sweep.label, sweep.stops[stop]), done)

    def _draw(self, report: Report) -> None:
        run, shown, sweep = self._run, replace(self._shown, report=report), self._sweep
        now, stored = shown.label.threshold, self._shown.label.threshold
        origin = "as stored" if now == stored else f"what if: the stored one is {decimal(stored)}"
        where = plain(shown.split, "bold"), f"epoch {shown.epoch}", plain(shown.threshold, "bold")
        self._table.border_title = dotted(*where, plain(origin, "yellow" * (now != stored)))
        caution = "Never choose a threshold on test." if shown.split == "test" else ""
        self._table.border_subtitle = plain(f"Stored results do not change. {caution}".strip())
        table = partial(subgroup_table, report, shown.label_name, synthetic=run.cohort.synthetic)
        self._table.show(table)
        title = dotted(plain(run.title, "bold"), plain(run.cohort.title, "dim"))
        self._heading.show(lambda width, _: [fit(title, width), _slider(sweep, now, width)])
        if sweep:
            charts = [replace(chart, cursor=now) for chart in sweep.charts]
            self._charts.border_title = plain(f"{shown.split}, by threshold")
            self._charts.show(partial(grid, charts, 2))


def _read_sweep(store: Store, run_id: str, shown: Shown) -> _Sweep:
    from studies.results.operating_points import read_scored

    scored = read_scored(store, run_id, shown.split, shown.epoch, shown.report.thresholds)
    label = list(shown.report.labels).index(shown.label_name)
    stops = scored.stops(label)
    charts = []
    for title, rates in zip(("TPR by group", "FPR by group"), scored.rates(label), strict=True):
        pairs = zip(shown.label.groups, rates, strict=True)
        lines = [(group.group, list(zip(stops, own, strict=True))) for group, own in pairs]
        charts.append(Chart(title, lettered(lines), x_name="threshold"))
    return _Sweep(scored, label, stops, charts)


def _slider(sweep: _Sweep | None, threshold: float, width: int) -> Text:
    if sweep is None:
        return Text()
    left, right = "more called positive ", " fewer"
    track = [plain("─", "dim")] * max(width - len(left) - len(right), 1)
    for stop, sign in ((sweep.stored, "┼"), (sweep.stops.index(threshold), "●")):
        cell = round(stop / max(len(sweep.stops) - 1, 1) * (len(track) - 1))
        track[cell] = plain(sign, "bold cyan")
    return Text().join((plain(left, "dim"), *track, plain(right, "dim")))
