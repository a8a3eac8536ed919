"""The right of the Runs tab: one run's heading, subgroup table and curves."""

from functools import partial

from msgspec.structs import replace
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical

from studies.queue.progress import duration
from studies.store.records import Run
from studies.store.store import Store
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.runs.curves import curves
from wgeo_tui.app.runs.history import History, Shown, Viewpoint, read_history, stage
from wgeo_tui.app.runs.overview import group_heading, overview
from wgeo_tui.app.runs.subgroups import subgroup_table
from wgeo_tui.app.snapshot import Entry, Group
from wgeo_tui.app.widgets.lettering import STATUS, dotted, fit, hints, meter, plain, spread
from wgeo_tui.app.widgets.page import Drawing, Page


class RunDetail(Vertical):
    """The heading changes only with the figures, so one run's are never under another's name."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._wanted: Entry | None = None
        self._asked: object = None
        self.view = Viewpoint()
        self.history: History | None = None
        self._heading, self._table = Drawing(id="heading"), Page(id="subgroups")
        self._curves = Drawing(id="curves")

    def compose(self) -> ComposeResult:
        yield from (self._heading, self._table, self._curves)

    @property
    def shown(self) -> Shown | None:
        return self.history.at(self.view) if self.history else None

    def show(self, row: Group | Entry | None) -> None:
        if not isinstance(row, Entry):
            self._wanted = self._asked = self.history = None
            self._show_group(row)
            return
        self._wanted = row
        if stage(row) != self._asked:
            self._asked = stage(row)
            read = partial(read_history, self._store, row)
            in_background(self, read, self._loaded, failed=self._unread, latest="history")
        elif self.history and self.history.entry.key == row.key:
            self._heading.show(lambda width, _: run_heading(row.run, width))
            if not self.history.epochs:
                self._table.show_lines(*_waiting(row.run))

    def step_epoch(self, step: int) -> None:
        if self.history and (shown := self.shown):
            numbers = [epoch.epoch for epoch in self.history.epochs]
            index = max(numbers.index(shown.epoch) + step, 0)
            if index >= len(numbers) - 1 and self.history.entry.run.selected_epoch is None:
                self._look(replace(self.view, epoch=None))
            else:
                self._look(replace(self.view, epoch=numbers[min(index, len(numbers) - 1)]))

    def switch_split(self) -> None:
        if self.history and (shown := self.shown):
            if shown.split == "test":
                self._look(replace(self.view, split="validation"))
            elif self.history.reports.test:
                self._look(replace(self.view, split="test", epoch=None))
            else:
                tell(self, self.history.why_no_test)

    def next_label(self) -> None:
        if shown := self.shown:
            self._look(replace(self.view, label=shown.next_label))

    def _look(self, view: Viewpoint) -> None:
        self.view = view
        self._draw()

    def _loaded(self, history: History) -> None:
        if self._wanted is None or self._wanted.key != history.entry.key:
            return
        if self.history is None or self.history.entry.key != history.entry.key:
            self.view = replace(self.view, epoch=None)
        self.history = history
        self._draw()

    def _unread(self, problem: str) -> None:
        self._asked = None  # so that the next change in the store tries again
        if self._wanted and not (self.history and self.history.entry.key == self._wanted.key):
            run, self.history = self._wanted.run, None
            self._heading.show(lambda width, _: run_heading(run, width))
            self._without_figures("subgroups")
            self._table.show_lines(plain(problem, "yellow"))

    def _draw(self) -> None:
        history, shown = self.history, self.shown
        if history is None or self._wanted is None:
            return
        run = self._wanted.run if self._wanted.key == history.entry.key else history.entry.run
        self._heading.show(lambda width, _: run_heading(run, width))
        if shown is None:
            self._without_figures("subgroups")
            self._table.show_lines(*_waiting(run))
            return
        self.remove_class("no-figures")
        epoch = f"epoch {shown.epoch}/{run.config.epochs}{' kept' * shown.kept}"
        self._table.border_title = dotted(plain(shown.split, "bold"), epoch, shown.threshold)
        keys = [("←→", "epoch"), ("v", "split"), ("b", "label"), ("g", "curves"), ("z", "zoom")]
        several = len(shown.report.labels) > 1
        self._table.border_subtitle = hints(*(key for key in keys if several or key[0] != "b"))
        table = partial(subgroup_table, shown.report, shown.label_name)
        self._table.show(lambda width: table(width, synthetic=run.cohort.synthetic))
        self._curves.border_title = plain("validation, by epoch")
        self._curves.show_later(partial(curves, history, shown))

    def _show_group(self, group: Group | None) -> None:
        self._without_figures("study" if group and group.study else "runs")
        self._heading.show(lambda width, _: group_heading(group, width) if group else [])
        self._table.show_lines(*(overview(group) if group else [plain("No run matches.", "dim")]))

    def _without_figures(self, title: str) -> None:
        self.add_class("no-figures")
        self._table.border_title, self._table.border_subtitle = title, None


def run_heading(run: Run, width: int) -> list[Text]:
    sign, style = STATUS[run.status]
    state = plain(f"{sign} {run.status}", style)
    if run.status == "running":
        left = f"~{duration(run.seconds_left)} left" if run.seconds_left is not None else None
        state = dotted(state + " " + meter(run.fraction, width // 8), run.note, left)
    elif run.status == "done":
        state = dotted(state, f"trained in {duration(run.seconds)}", run.config.model)
    elif run.note:
        state += plain(f": {run.note}", style if run.status == "failed" else "")
    title = dotted(plain(run.title, "bold"), plain(run.cohort.title, "dim"))
    if width >= 70:
        title = spread(title, plain(run.id, "dim"), width)
    return [fit(title, width), fit(state, width)]


def _waiting(run: Run) -> list[Text]:
    if run.status == "failed":
        return [plain(run.note, "red"), Text(), hints(("l", "shows its log"), ("r", "tries again"))]
    if run.status == "stopped":
        return [plain("It was stopped before its first epoch."), Text(), hints(("r", "resumes it"))]
    return [plain("Each group's TPR and FPR appear here after the first epoch.", "dim")]
