"""What a tuning study exports."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from studies.exports.options import FIGURES, ExportOptions, check_choice
from studies.exports.tables.table import Table
from studies.exports.tables.tuning import tuning_tables
from studies.results.arms import BASELINE, Results
from studies.results.verdict import Verdict
from studies.store.records import FRESH_SEED, Study
from studies.store.store import Store
from studies.tuning.outcome import baseline_chance, outcome, trial_arm
from trainers.errors import InputError
from trainers.metrics.operating_point import OperatingPoint

if TYPE_CHECKING:
    from studies.exports.figures.canvas import Plate


class OfTuning:
    def __init__(self, store: Store, study: Study, options: ExportOptions) -> None:
        self.store, self.study, self.options = store, study, options
        self.outcome = outcome(store, study)
        self.point = OperatingPoint.parse(self.outcome.plan.operating_point)
        if options.against:
            raise InputError(f"'{study.name}' is a tuning study, which has no --against.")
        if options.operating_point and options.point != self.point:
            raise InputError(
                f"The trials of '{study.name}' were judged at {self.point}. For another operating "
                "point, give --operating-point to `wgeo tune`, or to `wgeo show` on a run."
            )

    @cached_property
    def pair(self) -> Results:
        """The baseline and the recommended trial: on test once confirmed, else on validation."""
        from studies.results.examine import examine

        study, confirmation = self.study, self.outcome.confirmation
        fresh = confirmation is not None and confirmation.chosen is not None
        best = trial_arm(self.outcome.recommended.number if self.outcome.recommended else 0)
        names = {best: best} | {trial_arm(0): BASELINE}
        members = tuple(
            replace(member, arm=names[member.arm])
            for member in study.members
            if member.arm in names and (member.seed >= FRESH_SEED) == fresh
        )
        arms = {names[name]: config for name, config in study.arms.items() if name in names}
        two = replace(study, kind="benchmark", plan=None, arms=arms, members=members)
        tested = fresh and self.options.split != "validation"
        found = examine(
            self.store, two, "test" if tested else "validation", operating_point=self.point
        )
        rows = (arm if arm.name == BASELINE else replace(arm, title=best) for arm in found.rows)
        return replace(found, rows=tuple(rows))

    def verdicts(self) -> dict[str, Verdict]:
        from studies.results.recommendation import Choice
        from studies.results.study_verdict import judge

        best = self.outcome.recommended
        name = trial_arm(best.number) if best else None
        choice = Choice(name, (self.outcome.verdict,))
        rules = replace(
            self.options.rules,
            max_auc_drop=max(self.options.max_auc_drop, self.outcome.plan.max_auc_drop),
        )
        return {
            self.study.name: judge(
                self.store, self.pair, choice, rules, resample=self.options.changes
            )
        }

    def json(self) -> dict[str, Any]:
        return {**self.outcome.to_json(), "conclusion": self.verdicts()[self.study.name].to_json()}

    def tables(self, *, single: bool = False) -> list[Table]:
        if set(self.options.tables) - {"main"}:
            raise InputError(f"'{self.study.name}' is a tuning study, which has no other --table.")
        tables = tuning_tables(self.outcome, baseline_chance(self.store, self.outcome))
        return [
            replace(table, label=f"{self.study.name} {number}")
            for number, table in enumerate(tables[: 1 if single else None], 1)
        ]

    def plates(self) -> list["Plate"]:
        from studies.exports.figures.pareto import pareto

        check_choice("figure", self.options.figure or "pareto", FIGURES)
        if self.options.figure not in (None, "pareto") or self.options.method:
            raise InputError(
                f"'{self.study.name}' is a tuning study, whose figure is pareto. The others are "
                "for benchmarks and ablations."
            )
        return [pareto(self.outcome, baseline_chance(self.store, self.outcome))]
