"""One form for a run, a benchmark, an ablation or a tuning study."""

import shlex
from pathlib import Path

from rich.text import Text
from textual.binding import Binding

from studies.plans.requests import Request
from trainers.errors import InputError
from trainers.text import counted
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.form_screen import FormScreen
from wgeo_tui.app.dialogs.picker import Picker
from wgeo_tui.app.launch.checks import Findings, examine
from wgeo_tui.app.launch.draft import Draft
from wgeo_tui.app.launch.starting import start
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.paths import brief, dataset_files


class LaunchScreen(FormScreen):
    BINDINGS = [
        Binding("ctrl+s", "launch", "launch", tooltip="Queue the work"),
        Binding("ctrl+o", "pick", "datasets", tooltip="Choose a dataset file"),
        Binding("ctrl+y", "copy", "copy command", tooltip="Copy the equivalent command"),
    ]

    def __init__(self, live: LiveStore, draft: Draft | None = None) -> None:
        self._live = live
        self._known = [brief(cohort.dataset) for cohort in live.snapshot.cohorts.values()]
        draft = draft or Draft({"dataset": next(iter(self._known), "")})
        super().__init__("launch", draft.fields({}), draft.values)
        self._findings = Findings()
        self._launching = False

    @property
    def _draft(self) -> Draft:
        return Draft(dict(self.form.values))

    def review(self) -> None:
        dataset, (request, _) = self._draft.dataset, self._request()
        self._draw()
        if dataset:
            in_background(self, lambda: examine(dataset, request), self._found, latest="checks")

    def action_launch(self) -> None:
        request, problem = self._request()
        if request is None:
            self.form.go_to(next(iter(self._draft.errors()), self.form.field.name))
            tell(self, problem, "error")
        elif not self._launching:
            self._launching = True
            self._say(plain("Reading the cohort…", "cyan"), request)
            start(self._live, request, self._progress, self.close, self._refused)

    def action_pick(self) -> None:
        def offer(nearby: list[str]) -> None:
            if choices := list(dict.fromkeys((*self._known, *nearby))):
                self.app.push_screen(Picker("dataset files", choices), picked)
            else:
                tell(
                    self, "No dataset file is near. Type its path, or draft one from the Data tab."
                )

        def picked(path: str | None) -> None:
            if path:
                self.form.set("dataset", path)

        in_background(self, lambda: list(map(brief, dataset_files(Path.cwd()))), offer)

    def action_copy(self) -> None:
        request, problem = self._request()
        if request:
            self.app.copy_to_clipboard(self._command(request))
        tell(self, problem or "The command is copied.")

    def _request(self) -> tuple[Request | None, str]:
        try:
            return self._draft.request(), ""
        except InputError as error:
            return None, str(error)

    def _command(self, request: Request) -> str:
        store = brief(self._live.store.path)
        return request.command_line + f" --store {shlex.quote(store)}" * (store != "wgeo-runs")

    def _found(self, findings: Findings) -> None:
        self._findings = findings
        self._draw()

    def _draw(self) -> None:
        draft, (request, problem) = self._draft, self._request()
        self.form.show(draft.fields(self._findings.defaults), draft.errors())
        if self._launching:
            return
        if request is None or self._findings.problem:
            self._say(plain(f"✗ {problem or self._findings.problem}", "red"), request)
            return
        runs = counted(request.run_count, "run")
        count = plain(f"✓ {'Up to ' * (request.kind == 'tune')}{runs}", "bold green")
        self._say(count + plain(f"{self._findings.where}. Finished runs are reused."), request)

    def _say(self, status: Text, request: Request | None) -> None:
        command = [plain("$ ", "dim") + plain(self._command(request))] if request else []
        self.outlook.show_lines(status, *command)

    def _progress(self, done: int, total: int) -> None:
        if self._launching:
            self._say(plain(f"Checking files: {done:,} of {total:,}", "cyan"), None)

    def _refused(self, problem: str) -> None:
        self._launching = False
        if self.is_active:
            self._say(plain(f"✗ {problem}", "red"), None)
        else:
            tell(self._live.app, problem, "error")
