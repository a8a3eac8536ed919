"""The Runs tab."""

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.widgets import Input

from wgeo_tui.app.background import tell
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.runs.detail import RunDetail
from wgeo_tui.app.runs.history import History
from wgeo_tui.app.runs.run_list import RunList
from wgeo_tui.app.runs.welcome import Welcome
from wgeo_tui.app.snapshot import Entry, Group, Key, Snapshot
from wgeo_tui.app.tab import ShowTab, Tab

_MOST_COMPARED = 8


class RunsTab(Tab):
    BINDINGS = [
        Binding("enter", "open", "patients", tooltip="A run's groups, then a group's patients"),
        Binding("s", "control('stop')", "stop", tooltip="Stop the run or study"),
        Binding("r", "control('resume')", "resume", tooltip="Resume the run or study"),
        Binding("R", "repair", "repair", tooltip="Make a fairer model of it, without training"),
        Binding("e", "export", "export", tooltip="Export a report of the run or the study"),
        Binding("t", "threshold", "threshold", tooltip="Explore other thresholds"),
        Binding("n", "app.launch", "new", tooltip="Launch a run or a study"),
        Binding("x", "evaluate", "evaluate", tooltip="Evaluate on another cohort"),
        Binding("c", "compare", "compare", tooltip="Compare the marked runs and this one"),
        Binding("l", "log", "log", tooltip="Follow the run's log"),
        Binding("slash", "filter", "filter", tooltip="Filter the runs"),
        Binding("o", "sort", "sort", tooltip="Sort the runs another way"),
        Binding("space", "mark", "mark", tooltip="Mark the run for comparing"),
        Binding("N", "clone", "clone", tooltip="Clone the run with changes"),
        Binding("d,delete", "control('delete')", "delete", tooltip="Delete the run or study"),
        Binding("i", "settings", "settings", tooltip="Show the run's settings"),
        Binding("left", "epoch(-1)", "Show the previous epoch", show=False),
        Binding("right", "epoch(1)", "Show the next epoch", show=False),
        Binding("v", "split", tooltip="Switch between validation and test", show=False),
        Binding("b", "label", tooltip="Show the next label", show=False),
        Binding("g", "curves", tooltip="Enlarge the curves, or open the study", show=False),
        Binding("z", "zoom", tooltip="More figures, on the whole screen", show=False),
        Binding("escape", "back", "Clear the zoom, the filter and the marks", show=False),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self.list, self.detail, self._welcome = (
            RunList(),
            RunDetail(self.store),
            Welcome(self.store),
        )
        self._side = Vertical(self.list, id="run-side")
        self._filter: Input | None = None
        self.idle_actions: set[str] = set()
        self.opening: History | None = None
        """What was read before the first frame."""

    def compose(self) -> ComposeResult:
        yield from (self._side, self.detail, self._welcome)

    def on_mount(self) -> None:
        if self.opening:
            self.detail.begin_with(self.opening)
            self.show(self.live.snapshot)

    def show(self, snapshot: Snapshot) -> None:
        was_empty, empty = not self.list.snapshot.groups, not snapshot.groups
        self.set_class(empty, "empty")
        self.list.show(snapshot)
        self.on_line_list_moved()
        if was_empty != empty or self.screen.focused is None:
            self.take_focus()

    def select(self, key: Key) -> None:
        self._clear_filter()
        self.list.reveal(key)

    def take_focus(self) -> None:
        self.screen.set_focus(self._welcome if self.has_class("empty") else self.list)

    def context(self) -> dict[str, str]:
        row = self.list.current
        if isinstance(row, Entry):
            return {"run": row.run.id, "target": row.run.id}
        return {"study": row.name, "target": row.name} if row and row.study else {}

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return not self.has_class("empty")

    def on_line_list_moved(self) -> None:
        row = self.list.current
        self.detail.show(row)
        counts = row.tally.counts if isinstance(row, Group) else row and {row.run.status: 1}
        states = {status for status, count in (counts or {}).items() if count}
        offered = {
            "control('stop')": states & {"running", "queued", "interrupted"},
            "control('resume')": states & {"stopped", "failed"},
            **dict.fromkeys(("repair", "evaluate"), states & {"done"}),
            **dict.fromkeys(("open", "threshold"), states if isinstance(row, Entry) else set()),
        }
        if (idle := {action for action, why in offered.items() if not why}) != self.idle_actions:
            self.idle_actions = idle
            self.refresh_bindings()

    def on_input_changed(self, event: Input.Changed) -> None:
        self.list.filter(event.value)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.input.display = bool(event.value.strip())
        self.take_focus()

    async def action_filter(self) -> None:
        if self._filter is None:
            self._filter = Input(placeholder="wgeo s2 failed …", compact=True, id="filter")
            self._filter.cursor_blink = False
            await self._side.mount(self._filter, before=self.list)
        self._filter.display = True
        self._zoom(None)
        self.screen.set_focus(self._filter)

    def action_back(self) -> None:
        if self.has_class("zoom-table") or self.has_class("zoom-curves"):
            self._zoom(None)
        elif self.detail.table.has_focus:
            pass
        elif self._filter and self._filter.display:
            self._clear_filter()
        else:
            self.list.unmark()
        self.take_focus()

    def action_open(self) -> None:
        from wgeo_tui.app.patients.question import Question, is_over_diagnosed
        from wgeo_tui.app.patients.screen import PatientsScreen

        table, history, shown = self.detail.table, self.detail.history, self.detail.shown
        if not isinstance(self.list.current, Entry):
            self.list.action_fold()
        elif not (self._has_figures() and history and shown):
            return
        elif not table.has_focus:
            self.screen.set_focus(table)
            tell(self, "Choose a group with ↑ ↓, and press Enter again. Escape goes back.")
        elif not shown.kept:
            tell(self, "The patients are listed for the epoch that a finished run keeps.")
        elif isinstance(group := table.chosen, tuple):
            question = Question(
                target=history.entry.run,
                split=shown.split,
                label=shown.label_name,
                group=group,
                kind="false-alarm" if is_over_diagnosed(shown.label, group) else "missed",
            )
            self.app.push_screen(PatientsScreen(self.store, question))

    def action_repair(self) -> None:
        from wgeo_tui.app.launch.derived import open_repair

        if row := self.list.current:
            open_repair(self.live, row.run if isinstance(row, Entry) else row.study)

    def action_evaluate(self) -> None:
        from wgeo_tui.app.launch.derived import open_evaluation

        if row := self.list.current:
            open_evaluation(self.live, row.run if isinstance(row, Entry) else row.study)

    def action_sort(self) -> None:
        self.list.next_sort()

    def action_mark(self) -> None:
        self.list.mark()

    def action_epoch(self, step: int) -> None:
        self.detail.step_epoch(step)

    def action_split(self) -> None:
        self.detail.switch_split()

    def action_label(self) -> None:
        self.detail.next_label()

    def action_zoom(self) -> None:
        self._zoom("zoom-table")

    def action_curves(self) -> None:
        row = self.list.current
        if isinstance(row, Group) and row.study:
            self.post_message(ShowTab("tune" if row.study.plan else "results", row.key))
        else:
            self._zoom("zoom-curves")

    def action_control(self, verb: str) -> None:
        from wgeo_tui.app import controls

        if row := self.list.current:
            controls.VERBS[verb](self.live, row)

    def action_log(self) -> None:
        from wgeo_tui.app.runs.log import LogScreen

        if entry := self._entry():
            self.app.push_screen(LogScreen(self.store, entry.run))

    def action_settings(self) -> None:
        from wgeo_tui.app.runs.settings import settings_screen

        if entry := self._entry():
            self.app.push_screen(settings_screen(self.store, entry.run))

    def action_clone(self) -> None:
        from wgeo_tui.app.launch.draft import clone_of
        from wgeo_tui.app.launch.screen import LaunchScreen

        if (entry := self._entry()) and entry.run.config.parent:
            tell(self, f"This run starts from run {entry.run.config.parent}. Clone that one.")
        elif entry:
            self.app.push_screen(LaunchScreen(self.live, clone_of(entry.run)))

    def action_threshold(self) -> None:
        from wgeo_tui.app.runs.threshold import ThresholdScreen

        if (
            self._has_figures()
            and (history := self.detail.history)
            and (shown := self.detail.shown)
        ):
            self.app.push_screen(ThresholdScreen(self.store, history, shown))

    def action_export(self) -> None:
        from wgeo_tui.app.dialogs.export import ExportDialog
        from wgeo_tui.app.dialogs.exportable import ReportExport, StudyExport

        row, detail = self.list.current, self.detail
        if isinstance(row, Group) and row.study:
            self.app.push_screen(ExportDialog(StudyExport(self.store, [row.study])))
        elif self._has_figures() and detail.history and (shown := detail.shown):
            self.app.push_screen(
                ExportDialog(ReportExport(self.store, detail.history.entry, shown))
            )

    def action_compare(self) -> None:
        from wgeo_tui.app.runs.compare import CompareScreen

        entries = self.list.compared()
        if 2 <= len(entries) <= _MOST_COMPARED:
            self.app.push_screen(CompareScreen(self.live, entries, self.detail.view))
        else:
            tell(self, f"Mark 2 to {_MOST_COMPARED} runs with space, then press c.")

    def _entry(self) -> Entry | None:
        if isinstance(row := self.list.current, Entry):
            return row
        tell(self, "Move the cursor to a run first.")
        return None

    def _has_figures(self) -> bool:
        entry, history = self._entry(), self.detail.history
        if entry and not entry.run.epoch:
            tell(self, "This run has no figures until its first epoch ends.")
        return bool(entry and history and history.entry.key == entry.key)

    def _zoom(self, mode: str | None) -> None:
        for name in ("zoom-table", "zoom-curves"):
            self.set_class(name == mode and not self.has_class(name), name)
        self.screen.set_focus(self.detail.table if self.has_class("zoom-table") else self.list)

    def _clear_filter(self) -> None:
        if self._filter:
            self._filter.value, self._filter.display = "", False
            self.list.filter("")
