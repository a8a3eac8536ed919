"""Repairing a finished run, or each baseline of a benchmark."""

from textual.binding import Binding

from studies.store.records import Run, Study
from trainers.errors import InputError
from trainers.settings.catalogue import MAX_AUC_DROP, REPAIRS
from wgeo_tui.app.background import tell
from wgeo_tui.app.dialogs.form_screen import FormScreen
from wgeo_tui.app.launch.draft import with_repairs
from wgeo_tui.app.launch.screen import LaunchScreen
from wgeo_tui.app.launch.starting import start_repair
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.widgets.form import Field
from wgeo_tui.app.widgets.lettering import plain

_FIELDS = (
    Field("using", "How to mend it.", next(iter(REPAIRS)), tuple(REPAIRS)),
    Field(MAX_AUC_DROP.name, "The AUC that the repair may give up.", str(MAX_AUC_DROP.default)),
)
_FORBIDDEN = " Some hospitals and laws forbid that: refit does without them."


def open_repair(live: LiveStore, target: Run | Study | None) -> None:
    """A benchmark gains both repairs as rows, so that its verdict weighs them."""
    if isinstance(target, Run):
        live.app.push_screen(RepairScreen(live, target))
    elif (
        target and target.kind == "benchmark" and not any(a.external for a in target.arms.values())
    ):
        live.app.push_screen(LaunchScreen(live, with_repairs(target)))
    else:
        tell(live.app, "Choose a benchmark, or one finished run on the Runs tab, to repair.")


class RepairScreen(FormScreen):
    BINDINGS = [Binding("ctrl+s", "repair", "repair", tooltip="Queue the repair")]

    def __init__(self, live: LiveStore, run: Run) -> None:
        super().__init__(f"repair {run.title}", _FIELDS, {})
        self._live, self._run = live, run

    @property
    def _given(self) -> dict[str, str]:
        return {f.name: self.form.values.get(f.name, "").strip() or f.default for f in _FIELDS}

    def review(self) -> None:
        given, errors = self._given, {}
        try:
            MAX_AUC_DROP.parse(given[MAX_AUC_DROP.name])
        except InputError as error:
            errors[MAX_AUC_DROP.name] = str(error)
        self.form.show(_FIELDS, errors)
        method = REPAIRS[given["using"]]
        flags = f"--using {method.name} {MAX_AUC_DROP.flag} {given[MAX_AUC_DROP.name]}"
        self.outlook.show_lines(
            plain(method.summary + _FORBIDDEN * method.reads_attributes),
            plain("It trains nothing and sees no test row. The result is a new run."),
            plain("$ ", "dim") + plain(f"wgeo repair {self._run.id} {flags}"),
        )

    def action_repair(self) -> None:
        def refused(problem: str) -> None:
            self.outlook.show_lines(plain(f"✗ {problem}", "red"))

        start_repair(self._live, self._run, self._given, self.close, refused)
