"""The threshold explorer."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

from msgspec.structs import replace
from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.screen import Screen

from studies.store.store import Store
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.reading import SYNTHETIC, chance_sentence
from trainers.metrics.report import Report
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.runs.detail import shown_title
from wgeo_tui.app.runs.history import History, Shown, Split, Viewpoint, sigmoid
from wgeo_tui.app.runs.subgroups import figures_line, legend, subgroup_table
from wgeo_tui.app.runs.sweep import POINTS, Sweep, read_sweep
from wgeo_tui.app.widgets.chart import grid
from wgeo_tui.app.widgets.key_bar import KeyBar
from wgeo_tui.app.widgets.lettering import dotted, fit, plain
from wgeo_tui.app.widgets.page import Drawing, Page


class ThresholdScreen(Screen[None]):
    BINDINGS = [
        Binding("right", "move(1)", "move", key_display="←→", priority=True, tooltip="Raise it"),
        Binding("left", "move(-1)", "Lower it", show=False, priority=True),
        Binding("o", "point", "named point", tooltip="Go to the next operating point"),
        Binding("v", "split", "split", tooltip="See the same threshold on the other split"),
        Binding("b", "label", "label", tooltip="Show the next label"),
        Binding("0", "reset", "stored", tooltip="Go back to the stored threshold"),
        Binding("up", "move(10)", "Raise it by ten", show=False, priority=True),
        Binding("down", "move(-10)", "Lower it by ten", show=False, priority=True),
        Binding("escape,q", "dismiss", "back", tooltip="Go back"),
    ]

    def __init__(self, store: Store, history: History, shown: Shown) -> None:
        super().__init__()
        self._store, self._history, self._run = store, history, history.entry.run
        self._shown = self._on("validation", shown)
        self._sweep: Sweep | None = None
        self._threshold = self._shown.label.threshold
        self._point: OperatingPoint | None = YOUDEN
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
        if sweep := self._sweep:
            index = min(max(sweep.stops.index(self._threshold) + steps, 0), len(sweep.stops) - 1)
            self._threshold = sweep.stops[index]
            self._point = next((p for p, at in sweep.named.items() if at == self._threshold), None)
            self._evaluate()

    def action_point(self) -> None:
        self._go_to(POINTS[(POINTS.index(self._point or YOUDEN) + 1) % len(POINTS)])

    def action_reset(self) -> None:
        self._go_to(YOUDEN)

    def action_split(self) -> None:
        other = self._on("validation" if self._shown.split == "test" else "test", self._shown)
        if other.split != self._shown.split:
            self._shown = other
            self._load()
        elif self._history.reports.test:
            tell(self, "Only the epoch that the run kept has test figures.")
        else:
            tell(self, self._history.why_no_test)

    def action_label(self) -> None:
        self._shown = replace(self._shown, label_name=self._shown.next_label)
        self._point = self._point or YOUDEN
        self._load()

    def _on(self, split: Split, shown: Shown) -> Shown:
        view = Viewpoint(split, None if shown.kept else shown.epoch, shown.label_name)
        return self._history.at(view) or shown

    def _go_to(self, point: OperatingPoint) -> None:
        self._point = point
        if self._sweep:
            self._threshold = self._sweep.named[point]
            self._evaluate()

    def _load(self) -> None:
        def failed(problem: str) -> None:
            self._charts.show(lambda _w, _h: ())
            tell(self, problem, "error")

        self._sweep = None
        self._draw(self._shown.report, YOUDEN)
        self._charts.show(lambda _w, _h: [plain("Reading the scores…", "dim")])
        read = partial(read_sweep, self._store, self._run, self._shown)
        in_background(self, read, self._loaded, failed=failed, latest="sweep")

    def _loaded(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._go_to(self._point) if self._point else self._evaluate()

    def _evaluate(self) -> None:
        """One at a time: a held key must not queue up work for thresholds already left behind."""
        sweep, asked = self._sweep, (self._threshold, self._point)
        if sweep is None or self._evaluating:
            return

        def done(report: Report) -> None:
            self._evaluating = False
            if sweep is self._sweep:
                self._draw(report, asked[1])
            if sweep is not self._sweep or asked != (self._threshold, self._point):
                self._evaluate()

        if self._threshold == self._shown.label.threshold:
            done(self._shown.report)
        else:
            self._evaluating = True
            in_background(self, partial(sweep.scored.report, sweep.label, self._threshold), done)

    def _draw(self, report: Report, point: OperatingPoint | None) -> None:
        run, shown, sweep = self._run, replace(self._shown, report=report), self._sweep
        now = shown.label.threshold
        origin = "as stored" if now == self._shown.label.threshold else plain("what if", "yellow")
        self._table.border_title = dotted(shown_title(run, shown), origin)
        if shown.split == "test":
            self._table.border_subtitle = plain("Never choose a threshold on test.", "yellow")
        elif point and point != YOUDEN:
            self._table.border_subtitle = plain(f"Export with --operating-point {point}")
        else:
            self._table.border_subtitle = plain("Stored results do not change.")
        self._table.show(partial(_content, shown, run.cohort.synthetic))
        title = dotted(plain(run.title, "bold"), plain(run.cohort.title, "dim"))
        self._heading.show(
            lambda width, _: [fit(title, width), _names(point), _slider(sweep, now, width)]
        )
        if sweep:
            charts = [replace(chart, cursor=sigmoid(now)) for chart in sweep.charts]
            self._charts.border_title = plain(f"{shown.split} · {shown.label_name} · by threshold")
            self._charts.show(partial(grid, charts, 2))


def _content(shown: Shown, synthetic: bool, width: int) -> Iterator[RenderableType]:
    label, roomy = shown.label, width >= 84
    headline = f"At {shown.threshold}"
    if label.tpr is not None and label.fpr is not None:
        headline += (
            f" it misses {100 - 100 * label.tpr:.0f} of 100 with {shown.label_name} "
            f"and flags {100 * label.fpr:.0f} without"
        )
    yield from (plain(headline + ".", "cyan"), *[Text()] * roomy)
    yield from subgroup_table(label, width, gaps=roomy)
    yield from (*[Text()] * roomy, figures_line(label), plain(chance_sentence(shown.report)))
    yield from (legend(label, brief=True), *[plain(SYNTHETIC, "dim")] * synthetic)


def _names(chosen: OperatingPoint | None) -> Text:
    def one(point: OperatingPoint) -> Text:
        name = "Youden" if point.target is None else f"{point.target:.0%}"
        return plain(f"[{name}]", "bold cyan") if point == chosen else plain(f" {name} ", "dim")

    return Text("  ").join(
        plain("" if rule == YOUDEN.rule else rule) + Text().join(map(one, points))
        for rule, points in groupby(POINTS, lambda point: point.rule)
    )


def _slider(sweep: Sweep | None, threshold: float, width: int) -> Text:
    if sweep is None:
        return Text()
    left, right = "more called positive ", " fewer"
    track = [plain("─", "dim")] * max(width - len(left) - len(right), 1)
    for stop, sign in ((sweep.named[YOUDEN], "┼"), (threshold, "●")):
        cell = round(sweep.stops.index(stop) / max(len(sweep.stops) - 1, 1) * (len(track) - 1))
        track[cell] = plain(sign, "bold cyan")
    return Text().join((plain(left, "dim"), *track, plain(right, "dim")))
