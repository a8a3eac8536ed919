"""The Tune tab: the Pareto plot filling in, the trials, and the recommendation."""

from functools import partial

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical

from studies.exports.tables.tuning import trials_basis, tuning_tables
from studies.plans.requests import Kind
from studies.queue.wake import wake
from studies.store.records import Study
from studies.store.store import Store
from studies.tuning.confirming import confirm
from studies.tuning.outcome import Outcome, Trial, baseline_chance, outcome
from trainers.text import counted
from wgeo_tui.app import controls
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.confirm import ask
from wgeo_tui.app.dialogs.export import ExportDialog
from wgeo_tui.app.dialogs.exportable import StudyExport
from wgeo_tui.app.launch.draft import from_trial
from wgeo_tui.app.launch.screen import LaunchScreen
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.snapshot import Snapshot
from wgeo_tui.app.tab import PagedTab, ShowTab
from wgeo_tui.app.tune.pareto import pareto_chart, trial_heads, trial_line
from wgeo_tui.app.widgets.lettering import dotted, plain
from wgeo_tui.app.widgets.line_list import LineList
from wgeo_tui.app.widgets.page import Drawing, Page
from wgeo_tui.app.widgets.tables import stacked


class TuneTab(PagedTab):
    BINDINGS = [
        Binding("c", "confirm", "confirm", tooltip="Retrain the leaders on fresh seeds, then test"),
        Binding("b", "launch('benchmark')", "benchmark", tooltip="Benchmark the selected trial"),
        Binding("a", "launch('ablate')", "ablate", tooltip="Ablate the selected trial"),
        Binding("enter", "open", "its run", tooltip="Show the trial's run"),
        Binding("e", "export", "export", tooltip="Export the trials or the plot"),
        Binding("s", "control('stop')", "stop", tooltip="Stop the study"),
        Binding("r", "control('resume')", "resume", tooltip="Resume the study"),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self._plot, self._heads = Drawing(id="pareto"), Drawing(id="trial-heads")
        self._trials = LineList[Trial](lambda trial: trial.number, self._line, id="trials")
        self._verdict = Page(id="verdict")
        self._outcome: Outcome | None = None
        self._chance: float | None = None
        self._asked: object = None

    def compose(self) -> ComposeResult:
        yield self.pager
        with Horizontal(id="search"):
            yield self._plot
            with Vertical(id="trial-side") as side:
                side.border_title = "trials"
                yield from (self._heads, self._trials)
        yield self._verdict

    def take_focus(self) -> None:
        self.screen.set_focus(self._trials)

    def show(self, snapshot: Snapshot) -> None:
        self.pager.offer({study.name: study.name for study in snapshot.studies if study.plan})
        group = snapshot.groups[self.pager.chosen] if self.pager.chosen else None
        if group is None or group.study is None:
            self.workers.cancel_group(self, "outcome")
            self._clear("No tuning study yet. Press n, and choose the kind `tune`.")
        elif (asked := (group.study, group.tally.counts)) != self._asked:
            self._asked = asked
            read = partial(_read, self.store, group.study)
            in_background(self, read, self._loaded, failed=self._clear, latest="outcome")

    def _clear(self, message: str) -> None:
        self._outcome = self._asked = None
        self._trials.set_rows(())
        self._plot.show(lambda _w, _h: ())
        self._verdict.border_title = self._verdict.border_subtitle = None
        self._verdict.show_lines(plain(message))

    def _loaded(self, read: tuple[Outcome, float | None]) -> None:
        before, (found, self._chance) = self._outcome, read
        trial = self._trials.current
        # The cursor stays with the recommendation as it moves, until the user takes it elsewhere.
        following = before and trial and trial.number == _recommended(before)
        self._outcome = found
        self._trials.set_rows(found.trials)
        if following or before is None or before.study.name != found.study.name:
            self._trials.select(_recommended(found))
        self._heads.show(lambda _w, _h: [trial_heads(found)])
        self._plot.border_title = dotted(plain("validation", "bold"), found.study.cohort.title)
        self._verdict.border_title = dotted("recommendation", found.state)
        self._verdict.border_subtitle = plain(trials_basis(found))
        self.on_line_list_moved()

    def on_line_list_moved(self) -> None:
        if found := self._outcome:
            trial = self._trials.current
            self._plot.show(pareto_chart(found, trial, self._chance))
            notes = [f"Trial {trial.number}: {trial.note}" if trial and trial.note else ""]
            self._verdict.show_lines(
                *(plain(note, "yellow") for note in (*notes, found.plan.note) if note),
                plain(found.verdict.replace("--confirm checks", "c checks")),
                *stacked(tuning_tables(found)[1:]),
            )

    def _line(self, trial: Trial, width: int) -> Text:
        return trial_line(self._outcome, trial) if self._outcome else Text()

    def action_launch(self, kind: Kind) -> None:
        found, trial = self._outcome, self._trials.current
        if found is None or trial is None or trial.number == 0:
            tell(self, "Select a trial other than the baseline, which has no options to carry.")
        elif kind == "ablate" and found.plan.base.method != "wgeo":
            tell(self, "An ablation takes wgeo's two terms apart. Press b for a benchmark.")
        else:
            self.app.push_screen(LaunchScreen(self.live, from_trial(found.study, trial, kind)))

    def action_confirm(self) -> None:
        if (found := self._outcome) is None:
            return
        plan, study = found.plan, found.study
        if plan.confirm:
            tell(self, "This study confirms its recommendation already, once its trials end.")
            return

        def write() -> None:
            confirm(self.store, study)
            wake(self.store)

        detail = (
            f"The baseline and up to {counted(plan.confirm_candidates, 'leading trial')} train "
            f"again on {counted(plan.confirm_seeds, 'fresh seed')}: at most "
            f"{(plan.confirm_candidates + 1) * plan.confirm_seeds} runs. The best of them on "
            "validation is then scored on test."
        )
        go = partial(self.live.change, write, lambda _: tell(self, "Confirming has begun."))
        ask(self.app, f"Confirm the recommendation of '{study.name}'?", detail, "confirm", go)

    def action_open(self) -> None:
        if self._outcome and (trial := self._trials.current):
            self.post_message(ShowTab("runs", (self._outcome.study.name, trial.runs[0])))

    def action_export(self) -> None:
        if self._outcome:
            self.app.push_screen(ExportDialog(StudyExport(self.store, [self._outcome.study])))

    def action_control(self, verb: str) -> None:
        if self.pager.chosen:
            controls.VERBS[verb](self.live, self.live.snapshot.groups[self.pager.chosen])


def _recommended(found: Outcome) -> int:
    return found.recommended.number if found.recommended else 0


def _read(store: Store, study: Study) -> tuple[Outcome, float | None]:
    """The outcome, and the baseline's chance level."""
    store.require()
    found = outcome(store, study)
    return found, baseline_chance(store, found)


TAB = TuneTab
