"""A form that queues work."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.text import Text

from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.form_screen import FormScreen
from wgeo_tui.app.dialogs.picker import Picker
from wgeo_tui.app.launch.starting import Submit, start
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.widgets.form import Field
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.paths import brief, dataset_files


def known_datasets(live: LiveStore) -> list[str]:
    return [brief(cohort.dataset) for cohort in live.snapshot.cohorts.values()]


class QueueScreen(FormScreen):
    def __init__(
        self, live: LiveStore, title: str, fields: Sequence[Field], values: Mapping[str, str]
    ) -> None:
        super().__init__(title, fields, values)
        self.live, self.launching = live, False

    def launch(self, submit: Submit) -> None:
        if not self.launching:
            self.launching = True
            self.say(plain("Reading the cohort…", "cyan"))
            start(self.live, submit, self._progress, self.close, self._refused)

    def say(self, status: Text, command: str = "") -> None:
        equivalent = [plain("$ ", "dim") + plain(self.in_store(command))] * bool(command)
        self.outlook.show_lines(status, *equivalent)

    def in_store(self, command: str) -> str:
        store = brief(self.live.store.path)
        return command + f" --store {shlex.quote(store)}" * (store != "wgeo-runs")

    def action_pick(self) -> None:
        def offer(nearby: list[str]) -> None:
            if choices := list(dict.fromkeys((*known_datasets(self.live), *nearby))):
                self.app.push_screen(Picker("dataset files", choices), picked)
            else:
                tell(
                    self, "No dataset file is near. Type its path, or draft one from the Data tab."
                )

        def picked(path: str | None) -> None:
            if path:
                self.form.set("dataset", path)

        in_background(self, lambda: list(map(brief, dataset_files(Path.cwd()))), offer)

    def _progress(self, done: int, total: int) -> None:
        if self.launching:
            self.say(plain(f"Checking files: {done:,} of {total:,}", "cyan"))

    def _refused(self, problem: str) -> None:
        self.launching = False
        if self.is_active:
            first, *rest = problem.splitlines() or [""]
            self.outlook.show_lines(*(plain(line, "red") for line in (f"✗ {first}", *rest)))
        else:
            tell(self.live.app, problem, "error")
