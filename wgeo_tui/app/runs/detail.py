"""The right of the Runs tab: one run's heading, subgroup table and curves."""

from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical

from studies.queue.progress import duration
from studies.results.verdict import Verdict
from studies.store.records import Run
from studies.store.store import Store
from wgeo_tui.app.background import Stages, in_background, tell
from wgeo_tui.app.runs.findings import findings
from wgeo_tui.app.runs.history import History, Shown, Viewpoint, read_history, stage, updated
from wgeo_tui.app.runs.overview import group_heading, overview
from wgeo_tui.app.snapshot import Entry, Group
from wgeo_tui.app.widgets.choice_page import ChoicePage
from wgeo_tui.app.widgets.lettering import STATUS, dotted, fit, hints, meter, plain, spread
from wgeo_tui.app.widgets.page import Drawing


class RunDetail(Vertical):
    """The heading changes only with the figures, so one run's are never under another's name."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store
        self._wanted: Entry | None = None
        self._asked: object = None
        self.view = Viewpoint()
        self.history: History | None = None
        self._group: Group | None = None
        self._judged: object = None
        self._verdict: Verdict | None = None
        self._verdicts = Stages(self, self._judge, self._unjudged)
        self._heading, self._table = Drawing(id="heading"), ChoicePage(id="subgroups")
        self._curves = Drawing(id="curves")

    def compose(self) -> ComposeResult:
        yield from (self._heading, self._table, self._curves)

    @property
    def shown(self) -> Shown | None:
        return self.history.at(self.view) if self.history else None

    @property
    def table(self) -> ChoicePage:
        return self._table

    def show(self, row: Group | Entry | None) -> None:
        if not isinstance(row, Entry):
            self._wanted = self._asked = self.history = None
            self._show_group(row)
            return
        self._wanted, self._group = row, None
        self.set_class(not row.run.active, "at-rest")
        if stage(row) != self._asked:
            self._asked = stage(row)
            read = partial(read_history, self._store, row)
            in_background(self, read, self._loaded, failed=self._unread, latest="history")
        elif self.history and self.history.entry.key == row.key:
            self._heading.show(lambda width, _: run_heading(row.run, width))
            if not self.history.epochs:
                self._table.show_lines(*_waiting(row.run))

    def begin_with(self, history: History) -> None:
        self._wanted, self._asked = history.entry, stage(history.entry)
        self._loaded(history)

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
        if history.outdated:
            update = partial(updated, self._store, history)
            in_background(self, update, self._updated, failed=lambda _: None, latest="history")

    def _updated(self, history: History) -> None:
        if self.history and self.history.entry is history.entry:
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
        self._table.border_title = shown_title(run, shown)
        self._table.border_subtitle = _keys(run, shown)
        self._table.show(partial(findings, history, shown))
        self._curves.border_title = plain(
            "the repair's trade-off, on the rows that it was fitted on"
            if history.repair
            else f"validation · {shown.label_name} · by epoch"
        )
        self._curves.show_later(partial(_curves, history, shown))

    def _show_group(self, group: Group | None) -> None:
        self._without_figures("study" if group and group.study else "runs")
        self._heading.show(lambda width, _: group_heading(group, width) if group else [])
        if group is None:
            self._group = None
            self._table.show_lines(plain("No run matches.", "dim"))
            return
        if group.study:
            more = "its trials" if group.study.plan else "its tables and patients"
            self._table.border_subtitle = hints(("g", more), ("⏎", "fold"))
        if self._group is None or self._group.name != group.name:
            self._verdict = self._judged = None
            self._verdicts.cancel()
        self._group = group
        self._table.show_lines(*overview(group, self._verdict))
        asked = group.study, group.tally.counts["done"], group.active
        if group.study and group.tally.counts["done"] and asked != self._judged:
            self._judged = asked
            self._verdicts.run(_read_verdict(self._store, group))

    def _judge(self, verdict: Verdict) -> None:
        self._verdict = verdict
        if self._group:
            self._table.show_lines(*overview(self._group, verdict))

    def _unjudged(self, problem: str) -> None:
        self._judge(Verdict(advice=(problem,)))

    def _without_figures(self, title: str) -> None:
        self.add_class("no-figures")
        self._table.border_title, self._table.border_subtitle = title, None


def shown_title(run: Run, shown: Shown) -> Text:
    """The split, label and epoch of every figure in a panel."""
    names = list(shown.report.labels)
    place = f" {names.index(shown.label_name) + 1}/{len(names)}" * (len(names) > 1)
    epoch = f"epoch {shown.epoch}/{run.config.epochs}{' kept' * shown.kept}"
    return dotted(
        plain(shown.split, "bold"), shown.label_name + place, None if run.config.parent else epoch
    )


def _keys(run: Run, shown: Shown) -> Text:
    keys = [
        *[("←→", "epoch")] * (not run.config.parent),
        ("v", "split"),
        *[("b", "label")] * (len(shown.report.labels) > 1),
        ("g", "trade-off" if run.config.info.repair else "curves"),
        ("z", "more"),
    ]
    return hints(*keys)


def _curves(history: History, shown: Shown, width: int, height: int) -> list[Text]:
    from wgeo_tui.app.runs.curves import curves

    return curves(history, shown, width, height)


def _read_verdict(store: Store, group: Group) -> Iterator[Verdict]:
    from studies.exports.options import ExportOptions
    from studies.exports.verdicts import verdict_of
    from wgeo_tui.app.results.summary import read_summary

    if group.study and group.study.plan:
        yield verdict_of(store, group.study)
    else:
        yield next(s.verdict for s in read_summary(store, group, ExportOptions()) if s.verdict)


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
