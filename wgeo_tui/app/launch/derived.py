"""Forms for work that starts from finished runs: a repair, and another cohort's validation."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from textual.binding import Binding

from studies.devices.placement import SLURM_OPTIONS
from studies.plans.requests import EVALUATE_OPTIONS, REPAIR_OPTIONS
from studies.store.records import Run, Study
from trainers.errors import InputError
from trainers.settings.catalogue import REPAIRS
from trainers.settings.options import Option
from wgeo_tui.app.background import tell
from wgeo_tui.app.launch.draft import DATASET, errors_of, field_of, with_repairs
from wgeo_tui.app.launch.queue_screen import QueueScreen
from wgeo_tui.app.launch.screen import LaunchScreen
from wgeo_tui.app.launch.starting import Progress
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.widgets.form import Field, folded
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.paths import typed_path

if TYPE_CHECKING:
    from studies.queue.submit import Submitted

_TRUST = Field(
    "trust_code",
    "Run code that someone else put in the store. Read the store's copy first.",
    "no",
    ("no", "yes"),
)
_FORBIDDEN = " Some hospitals and laws forbid that: refit does without them."


def open_repair(live: LiveStore, target: Run | Study | None) -> None:
    """A benchmark gains both repairs as rows, so that its verdict weighs them."""
    if isinstance(target, Run):
        live.app.push_screen(RepairScreen(live, target))
    elif not target or target.kind != "benchmark" or any(a.external for a in target.arms.values()):
        tell(live.app, "Choose a benchmark, or one finished run on the Runs tab, to repair.")
    else:
        live.app.push_screen(LaunchScreen(live, with_repairs(target)))


def open_evaluation(live: LiveStore, target: Run | Study | None) -> None:
    if target:
        live.app.push_screen(EvaluateScreen(live, target))
    else:
        tell(live.app, "Choose a run or a study to evaluate.")


class _DerivedScreen(QueueScreen):
    COMMAND: str
    OPTIONS: Sequence[Option]
    FIRST: Sequence[Field] = ()

    def __init__(self, live: LiveStore, target: Run | Study) -> None:
        self._subject, title = (
            (target.id, target.title) if isinstance(target, Run) else (target.name, target.name)
        )
        configs = [target.config] if isinstance(target, Run) else target.arms.values()
        self._has_code = any(config.code for config in configs)
        super().__init__(live, f"{self.COMMAND} {title}", self._fields({}), {})

    def _options(self, values: dict[str, str]) -> list[Option]:
        return [o for o in self.OPTIONS if values.get("on") == "slurm" or o not in SLURM_OPTIONS]

    def _fields(self, values: dict[str, str]) -> list[Field]:
        options = self._options(values)
        first = [*self.FIRST, *(field_of(o) for o in options if o.essential)]
        rest = [field_of(o) for o in options if not o.essential]
        about = "where it runs, if not where it was trained"
        return folded([*first, *[_TRUST] * self._has_code], rest, values, about)

    @property
    def _given(self) -> dict[str, str]:
        values = self.form.values
        return {o.name: t for o in self._options(values) if (t := values.get(o.name, "").strip())}

    @property
    def _trusts(self) -> bool:
        return self.form.values.get(_TRUST.name) == "yes"

    def review(self) -> None:
        values = self.form.values
        options = self._options(values)
        self.form.show(self._fields(values), errors_of(options, values))
        words = [values.get(field.name, "").strip() or field.name.upper() for field in self.FIRST]
        words += (w for o in options if o.name in self._given for w in (o.flag, values[o.name]))
        words += ["--trust-code"] * self._trusts
        if not self.launching:
            command = shlex.join(("wgeo", self.COMMAND, self._subject, *words))
            self.say(plain(self._about()), command)

    def _about(self) -> str:
        raise NotImplementedError


class RepairScreen(_DerivedScreen):
    BINDINGS = [Binding("ctrl+s", "launch", "repair", tooltip="Queue the repair")]
    COMMAND, OPTIONS = "repair", REPAIR_OPTIONS

    def __init__(self, live: LiveStore, run: Run) -> None:
        super().__init__(live, run)
        self._run = run

    def _about(self) -> str:
        method = REPAIRS[self._given.get("using", next(iter(REPAIRS)))]
        return (
            f"{method.summary}{_FORBIDDEN * method.reads_attributes} It trains nothing and sees "
            "no test row. The result is a new run."
        )

    def action_launch(self) -> None:
        store, run, given, trusts = self.live.store, self._run, self._given, self._trusts

        def submit(_: Progress) -> "Submitted":
            from studies.queue.derived import submit_repair

            return submit_repair(store, run, given, trust_code=trusts)

        self.launch(submit)


class EvaluateScreen(_DerivedScreen):
    BINDINGS = [
        Binding("ctrl+s", "launch", "evaluate", tooltip="Queue the validation"),
        Binding("ctrl+o", "pick", "datasets", tooltip="Choose a dataset file"),
    ]
    COMMAND, OPTIONS, FIRST = "evaluate", EVALUATE_OPTIONS, (DATASET,)

    def __init__(self, live: LiveStore, target: Run | Study) -> None:
        super().__init__(live, target)
        self._target = target

    def _about(self) -> str:
        return (
            "Applies what was trained to every row of another cohort, at its frozen thresholds. "
            "It warns of patients seen in training, and of labels or groups that differ."
        )

    def action_launch(self) -> None:
        store, target, given, trusts = self.live.store, self._target, self._given, self._trusts
        dataset = self.form.values.get(DATASET.name, "").strip()

        def submit(progress: Progress) -> "Submitted":
            from studies.queue.derived import submit_evaluation

            if not dataset:
                raise InputError("Choose the other cohort's dataset file, or press Ctrl+O.")
            path = typed_path(dataset)
            return submit_evaluation(store, target, path, given, progress, trust_code=trusts)

        self.launch(submit)
