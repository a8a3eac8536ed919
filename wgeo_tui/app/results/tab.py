"""The Results tab: a study's verdict and tables, filling in as seeds finish."""

from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace
from textual.app import ComposeResult
from textual.binding import Binding

from studies.exports.export import export_tables, live_tables
from studies.exports.options import TABLES, ExportOptions
from studies.exports.tables.table import Table
from studies.store.records import Study
from studies.store.store import Store
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from wgeo_tui.app.background import Stages, in_background, tell
from wgeo_tui.app.dialogs.export import ExportDialog
from wgeo_tui.app.dialogs.exportable import USUAL, StudyExport
from wgeo_tui.app.launch.derived import open_evaluation, open_repair
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.patients.question import Question, is_over_diagnosed
from wgeo_tui.app.patients.screen import PatientsScreen
from wgeo_tui.app.results.glance import summary_lines
from wgeo_tui.app.results.summary import Summary, read_summary
from wgeo_tui.app.snapshot import Key, Snapshot
from wgeo_tui.app.tab import PagedTab
from wgeo_tui.app.widgets.choice_page import ChoicePage
from wgeo_tui.app.widgets.lettering import dotted, hints, plain
from wgeo_tui.app.widgets.tables import stacked

VERDICT = "verdict"
_MARKED = (VERDICT, "main", "sweep")
"""The views that have marks from resampling."""
_POINTS = (YOUDEN, OperatingPoint("sensitivity", 0.9), OperatingPoint("specificity", 0.9))


class ResultsTab(PagedTab):
    BINDINGS = [
        Binding("enter", "open", "open", tooltip="A method's groups, or a group's patients"),
        Binding("e", "export", "export", tooltip="Export a report, or a table for a paper"),
        Binding("R", "repair", "repair", tooltip="Add the repairs to the benchmark"),
        Binding("x", "evaluate", "evaluate", tooltip="Evaluate on another cohort"),
        Binding("t", "table(1)", "tables", tooltip="Show the study's next table"),
        Binding("b", "label", "label", tooltip="Show the groups of the next label"),
        Binding("v", "split", "split", tooltip="Switch between test and validation"),
        Binding("o", "point", "operating point", tooltip="Judge at the next operating point"),
        Binding("a", "attributes", "attributes", tooltip="Rule out methods that read attributes"),
        Binding("y", "copy", "copy LaTeX", tooltip="Copy the tables as LaTeX"),
        Binding("space", "mark", "stack", tooltip="Keep this study, to stack it with the next"),
        Binding("escape", "table(0)", "Go back to the verdict", show=False),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self._page = ChoicePage(id="tables")
        self._stages = Stages[Summary | list[Table]](self, self._draw, self._unread, self._foot)
        self._view = VERDICT
        self._options = ExportOptions(split="test")
        self._marked: list[str] = []
        self._studies: list[Study] = []
        self._found: Summary | list[Table] | None = None
        self._method: str | None = None
        self._label = ""
        self._asked: object = None
        self._drawn: object = None

    def compose(self) -> ComposeResult:
        yield from (self.pager, self._page)

    def take_focus(self) -> None:
        self.screen.set_focus(self._page)

    def select(self, key: Key) -> None:
        self._marked.clear()
        self._view = VERDICT
        super().select(key)

    def context(self) -> dict[str, str]:
        return dict.fromkeys(("study", "target"), self.pager.chosen) if self.pager.chosen else {}

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action in ("open", "label"):
            least = 2 if action == "label" else 1
            return isinstance(self._found, Summary) and len(self._found.results.groups) >= least
        return super().check_action(action, parameters)

    def show(self, snapshot: Snapshot) -> None:
        studies = {study.name: study for study in snapshot.studies if not study.plan}
        self._marked = [name for name in self._marked if name in studies]
        self.pager.offer({name: name for name in studies}, self._marked)
        if self.pager.chosen is None:
            self._asked = self._drawn = self._found = None
            self._stages.cancel()
            self._page.border_title, self._page.border_subtitle = "results", None
            self._page.show_lines(plain(_NO_STUDY))
            return
        stack = [] if self._view == VERDICT else self._marked
        names = list(dict.fromkeys((*stack, self.pager.chosen)))
        self._studies = [studies[name] for name in names]
        groups = [snapshot.groups[name] for name in names]
        if (view := (names, self._view, self._options)) != self._drawn:
            self._drawn, self._found, self._method = view, None, None
            self._stages.cancel()
            self._title()
            self._page.show_lines(plain("Reading…", "dim"))
        if (asked := (view, [(g.study, g.tally.counts["done"], g.active) for g in groups])) != (
            self._asked
        ):
            self._asked = asked
            # The marks need resampling, so they wait for the last run.
            options = replace(self._options, changes=not any(group.active for group in groups))
            if self._view == VERDICT:
                self._stages.run(read_summary(self.store, groups[0], options))
            else:
                self._stages.run(_read_tables(self.store, names, self._view, options))
        self._foot()

    def _title(self) -> None:
        options = self._options
        self._page.border_title = dotted(
            plain(self._view if self._view == VERDICT else f"{self._view} table", "bold"),
            options.split,
            None if options.point == YOUDEN else plain(options.point.description, "yellow"),
            None if options.attribute_methods else plain("no attributes in use", "yellow"),
            self._studies[-1].cohort.title,
        )

    def _foot(self) -> None:
        groups = [g for s in self._studies if (g := self.live.snapshot.groups.get(s.name))]
        coming = ""
        if self._view in _MARKED and any(group.active for group in groups):
            coming = "* marks come when the last run ends"
        elif self._view in _MARKED and self._stages.busy:
            coming = "resampling: * marks are coming…"
        keys = hints(("↓", "methods, groups")) if self._view == VERDICT and not coming else None
        tallies = (str(group.tally) for group in groups)
        self._page.border_subtitle = dotted(plain(coming, "cyan"), keys, *tallies)

    def _draw(self, found: Summary | list[Table]) -> None:
        if isinstance(found, Summary) and isinstance(self._found, Summary) and not found.verdict:
            return  # the last verdict stays until the next is ready
        self._found = found
        self._redraw()
        self.refresh_bindings()

    def _redraw(self, problem: str = "") -> None:
        found, method, label = self._found, self._method, self._label
        trouble = [plain(problem, "yellow")] * bool(problem)
        if isinstance(found, Summary):
            self._page.show(lambda width: (*trouble, *summary_lines(found, method, label, width)))
        else:
            self._page.show_lines(*trouble, *stacked(found or ()))

    def _unread(self, problem: str) -> None:
        self._asked = None
        self._redraw(problem)

    def _subject(self) -> StudyExport:
        options = self._options
        view = {
            "table": USUAL if self._view == VERDICT else self._view,
            "split": options.split or "test",
            "operating_point": str(options.point),
            "attribute_methods": "yes" if options.attribute_methods else "no",
        }
        return StudyExport(self.store, self._studies, view)

    def _look(self, **changed: object) -> None:
        self._options = replace(self._options, **changed)
        self.redraw()

    def action_open(self) -> None:
        summary, chosen = self._found, self._page.chosen
        if not isinstance(summary, Summary):
            return
        arm, label = summary.arm(self._method), summary.label(self._label)
        if isinstance(chosen, str):
            self._method = chosen
            harmed = summary.harmed.get(chosen, ())
            self._label = harmed[0].label if harmed and not self._label else self._label
            self._redraw()
            groups = summary.results.groups[summary.label(self._label)]
            self._page.choose([(group.attribute, group.group) for group in groups])
        elif isinstance(chosen, tuple):
            reports = [run.report.labels[label] for run in arm.finished.values()]
            over = 2 * sum(is_over_diagnosed(report, chosen) for report in reports) > len(reports)
            question = Question(
                target=summary.results.study,
                method=arm.name,
                split=summary.results.split,
                label=label,
                group=chosen,
                kind="false-alarm" if over else "missed",
                point=self._options.point,
            )
            self.app.push_screen(PatientsScreen(self.store, question))

    def action_label(self) -> None:
        if isinstance(summary := self._found, Summary):
            names = list(summary.results.groups)
            self._label = names[(names.index(summary.label(self._label)) + 1) % len(names)]
            self._redraw()
            self._page.choose([(g.attribute, g.group) for g in summary.results.groups[self._label]])

    def action_table(self, step: int) -> None:
        swept = any(study.kind == "ablation" and len(study.arms) > 4 for study in self._studies)
        views = [VERDICT, *(name for name in TABLES if swept or name != "sweep")]
        index = views.index(self._view) + 1 if step and self._view in views else 0
        self._view = views[index % len(views)]
        self.redraw()

    def action_split(self) -> None:
        self._look(split="validation" if self._options.split == "test" else "test")

    def action_point(self) -> None:
        self._look(operating_point=_POINTS[(_POINTS.index(self._options.point) + 1) % len(_POINTS)])

    def action_attributes(self) -> None:
        self._look(attribute_methods=not self._options.attribute_methods)

    def action_mark(self) -> None:
        if (name := self.pager.chosen) in self._marked:
            self._marked.remove(name)
        elif name is not None:
            self._marked.append(name)
            self._view = "main" if self._view == VERDICT else self._view
        self.redraw()

    def action_repair(self) -> None:
        open_repair(self.live, self._studies[-1])

    def action_evaluate(self) -> None:
        open_evaluation(self.live, self._studies[-1])

    def action_export(self) -> None:
        self.app.push_screen(ExportDialog(self._subject()))

    def action_copy(self) -> None:
        def copy(content: str | bytes) -> None:
            self.app.copy_to_clipboard(str(content))
            tell(self, "Copied as LaTeX. Press e for other formats, or for a file.")

        subject = self._subject()
        in_background(self, partial(subject.content, "latex", subject.view), copy)


_NO_STUDY = (
    "No benchmark or ablation yet. A benchmark compares methods and says which to take: press n, "
    "and choose that kind."
)


def _read_tables(
    store: Store, names: list[str], table: str, options: ExportOptions
) -> Iterator[list[Table]]:
    """As stored first, since that is quick. The rest needs each run's scores."""
    options = replace(options, tables=(table,))
    if table not in ("changes", "matched", "levelling") and options.point == YOUDEN:
        yield live_tables(store, names, options)
    yield export_tables(
        store, names, replace(options, changes=options.changes or table == "changes")
    )


TAB = ResultsTab
