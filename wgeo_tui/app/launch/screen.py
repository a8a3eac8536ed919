"""One form for a run, a benchmark, an ablation or a tuning study."""

from typing import TYPE_CHECKING

from textual.binding import Binding

from studies.plans.requests import Request
from trainers.errors import InputError
from trainers.text import counted
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.launch.checks import Findings, examine
from wgeo_tui.app.launch.draft import Draft
from wgeo_tui.app.launch.queue_screen import QueueScreen, known_datasets
from wgeo_tui.app.launch.starting import Progress
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.widgets.lettering import plain

if TYPE_CHECKING:
    from studies.queue.submit import Submitted


class LaunchScreen(QueueScreen):
    BINDINGS = [
        Binding("ctrl+s", "launch", "launch", tooltip="Queue the work"),
        Binding("ctrl+o", "pick", "datasets", tooltip="Choose a dataset file"),
        Binding("ctrl+y", "copy", "copy command", tooltip="Copy the equivalent command"),
    ]

    def __init__(self, live: LiveStore, draft: Draft | None = None) -> None:
        draft = draft or Draft({"dataset": next(iter(known_datasets(live)), "")})
        super().__init__(live, "launch", draft.fields({}), draft.values)
        self._findings = Findings()

    @property
    def _draft(self) -> Draft:
        return Draft(dict(self.form.values))

    def review(self) -> None:
        dataset, (request, _) = self._draft.dataset, self._request()
        self._draw()
        if dataset:
            in_background(self, lambda: examine(dataset, request), self._found, latest="checks")

    def action_launch(self) -> None:
        store, (request, problem) = self.live.store, self._request()
        if request is None:
            self.form.go_to(next(iter(self._draft.errors()), self.form.field.name))
            tell(self, problem, "error")
            return

        def queue(progress: Progress) -> "Submitted":
            from studies.queue.submit import submit

            return submit(store, request, progress)

        self.launch(queue)

    def action_copy(self) -> None:
        request, problem = self._request()
        if request:
            self.app.copy_to_clipboard(self.in_store(request.command_line))
        tell(self, problem or "The command is copied.")

    def _request(self) -> tuple[Request | None, str]:
        try:
            return self._draft.request(), ""
        except InputError as error:
            return None, str(error)

    def _found(self, findings: Findings) -> None:
        self._findings = findings
        self._draw()

    def _draw(self) -> None:
        draft, (request, problem) = self._draft, self._request()
        self.form.show(draft.fields(self._findings.defaults), draft.errors())
        if self.launching:
            return
        if request is None or self._findings.problem:
            status = plain(f"✗ {problem or self._findings.problem}", "red")
        else:
            runs = counted(request.run_count, "run")
            status = plain(f"✓ {'Up to ' * (request.kind == 'tune')}{runs}", "bold green")
            status += plain(f"{self._findings.where}. Finished runs are reused.")
        self.say(status, request.command_line if request else "")
