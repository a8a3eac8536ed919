"""What a tuning study has found so far, derived from its runs. Needs neither Optuna nor torch."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.store.records import FRESH_SEED, Member, Run, Study, TuningPlan, describe
from studies.store.store import Store
from trainers.metrics.report import JOINT, Report


class Trial(Struct, frozen=True, kw_only=True):
    """Figures are on validation, and means over the trial's seeds. Trial 0 is the baseline."""

    number: int
    title: str
    params: dict[str, float]
    """The searched options. For the baseline of a rival method there are none."""
    state: Literal["waiting", "running", "complete", "fail"]
    runs: tuple[str, ...]
    auc: float | None = None
    joint_eodds: float | None = None
    pareto: bool = False
    constant: bool = False
    note: str = ""

    @property
    def finished(self) -> bool:
        return self.state in ("complete", "fail")

    @property
    def objectives(self) -> tuple[float, float]:
        """Joint EOdds and AUC, of a complete trial."""
        assert self.joint_eodds is not None
        assert self.auc is not None
        return self.joint_eodds, self.auc

    def to_json(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "state": self.state,
            "lambda_pos": None,
            "lambda_neg": None,
            **self.params,
            "auc": self.auc,
            "joint_eodds": self.joint_eodds,
            "pareto": self.pareto,
            "constant": self.constant,
            "runs": self.runs,
            "note": self.note,
        }


class TestFigures(Struct, frozen=True):
    """Means over the confirmation seeds."""

    seeds: int
    auc: float | None
    joint_eodds: float | None
    joint_eom: float | None
    joint_chance: float | None


class Confirmation(Struct, frozen=True):
    candidates: tuple[Trial, ...]
    """The baseline and the leading trials, with their validation figures on the fresh seeds."""
    chosen: int | None = None
    """A trial's number, once every candidate has finished."""
    test: TestFigures | None = None
    baseline_test: TestFigures | None = None


class Outcome(Struct, frozen=True):
    study: Study
    plan: TuningPlan
    trials: tuple[Trial, ...]
    recommended: Trial | None
    """None until the baseline has finished."""
    confirmation: Confirmation | None

    @property
    def state(self) -> str:
        """`running`, `finished`, `failed`, `timed out` or `stopped`."""
        return "stopped" if self.study.stopped and self.plan.state == "running" else self.plan.state

    @property
    def verdict(self) -> str:
        """The recommendation, in a sentence or two."""
        if self.recommended is None:
            return f"No recommendation: {self._obstacle()}."
        confirmed = self.confirmation is not None and self.confirmation.chosen is not None
        pool = self.confirmation.candidates if self.confirmation and confirmed else self.trials
        best = next(trial for trial in pool if trial.number == self.recommended.number)
        so_far = "" if self.state == "finished" else " so far"
        where = f"on {self.plan.confirm_seeds} fresh seeds" if confirmed else "on validation"
        if best.number == 0:
            return (
                f"Nothing beats the baseline{so_far}: {where}, no trial has a lower Joint EOdds "
                f"with its AUC within {self.plan.max_auc_drop:g} of the baseline's."
            )
        (eodds, auc), (base_eodds, base_auc) = best.objectives, pool[0].objectives
        luck = "" if confirmed else " The best of many trials is partly luck; --confirm checks it."
        return (
            f"Recommended{so_far}: trial {best.number}, {best.title}. "
            f"Joint EOdds {eodds:.3f} against the baseline's {base_eodds:.3f}, "
            f"AUC {auc:.3f} against {base_auc:.3f}, {where}.{luck}"
        )

    def _obstacle(self) -> str:
        if self.trials and self.trials[0].constant:
            return "the baseline gives everyone the same answer"
        if self.trials and self.trials[0].state == "fail":
            return f"the baseline failed ({self.trials[0].note.rstrip('.')})"
        return "the baseline has not finished"

    def to_json(self) -> dict[str, Any]:
        confirmation = self.confirmation and {
            "candidates": [trial.to_json() for trial in self.confirmation.candidates],
            "chosen": self.confirmation.chosen,
            "test": self.confirmation.test,
            "baseline_test": self.confirmation.baseline_test,
        }
        return {
            "name": self.study.name,
            "method": self.plan.base.method,
            "state": self.state,
            "split": "validation",
            "synthetic": self.study.cohort.synthetic,
            "seeds_per_trial": self.plan.seeds_per_trial,
            "max_auc_drop": self.plan.max_auc_drop,
            "trials": [trial.to_json() for trial in self.trials],
            "recommended": self.recommended and self.recommended.to_json(),
            "verdict": self.verdict,
            "confirmation": confirmation,
        }


def trial_arm(number: int) -> str:
    return f"trial {number}"


def outcome(store: Store, study: Study) -> Outcome:
    plan = study.plan
    assert plan is not None
    runs = store.study_runs(study)
    trials = _trials(study, (m for m in study.members if m.seed < FRESH_SEED), runs)
    ranked = ranking(trials, plan.max_auc_drop)
    recommended = ranked[0] if ranked else None
    confirmation = _confirmation(store, study, plan, runs)
    if confirmation and confirmation.chosen is not None:
        recommended = trials[confirmation.chosen]
    return Outcome(study, plan, trials, recommended, confirmation)


def baseline_chance(store: Store, found: Outcome) -> float | None:
    """The chance level of Joint EOdds on validation, from the baseline's first seed."""
    report = store.reports(found.trials[0].runs[0]).validation if found.trials else None
    return report.chance[JOINT] if report else None


def ranking(trials: Sequence[Trial], max_auc_drop: float) -> list[Trial]:
    """The baseline and the trials that beat it within the AUC budget, fairest first."""
    if not trials or trials[0].state != "complete" or trials[0].constant:
        return []
    base_eodds, base_auc = trials[0].objectives
    better = [
        trial
        for trial in trials
        if trial.state == "complete"
        and not trial.constant
        and trial.objectives[0] < base_eodds
        and trial.objectives[1] >= base_auc - max_auc_drop
    ]
    return [*sorted(better, key=lambda t: (t.objectives[0], -t.objectives[1])), trials[0]]


def _trials(study: Study, members: Iterable[Member], runs: Mapping[str, Run]) -> tuple[Trial, ...]:
    ids: dict[str, list[str]] = {}
    for member in members:
        ids.setdefault(member.arm, []).append(member.run)
    trials = [
        _trial(study, number, ids[arm], runs) for number, arm in enumerate(study.arms) if arm in ids
    ]
    points = [trial.objectives for trial in trials if trial.state == "complete"]

    def undominated(own: tuple[float, float]) -> bool:
        return not any(p != own and p[0] <= own[0] and p[1] >= own[1] for p in points)

    return tuple(
        replace(t, pareto=t.state == "complete" and undominated(t.objectives)) for t in trials
    )


def _trial(study: Study, number: int, ids: list[str], runs: Mapping[str, Run]) -> Trial:
    assert study.plan is not None
    config = study.arms[trial_arm(number)]
    if number:
        params = {name: config.number(name) for name in study.plan.space}
    else:
        params = dict.fromkeys(study.plan.space, 0.0) if study.plan.base.method == "wgeo" else {}
    trial = Trial(
        number=number, title=describe(config), params=params, state="waiting", runs=tuple(ids)
    )
    own = [runs[run_id] for run_id in ids if run_id in runs]
    if len(own) == len(ids) and all(run.selected_epoch is not None for run in own):
        auc, eodds = _mean(run.auc for run in own), _mean(run.joint_eodds for run in own)
        if auc is None or eodds is None:
            return replace(trial, state="fail", note="Validation AUC or Joint EOdds is undefined.")
        constant = any(run.constant for run in own)
        note = "gives everyone the same answer" if constant else ""
        return replace(
            trial, state="complete", auc=auc, joint_eodds=eodds, constant=constant, note=note
        )
    if failed := [run for run in own if run.status == "failed"]:
        return replace(trial, state="fail", note=failed[0].note)
    return replace(trial, state="running") if any(r.status == "running" for r in own) else trial


def _confirmation(
    store: Store, study: Study, plan: TuningPlan, runs: Mapping[str, Run]
) -> Confirmation | None:
    candidates = _trials(study, (m for m in study.members if m.seed >= FRESH_SEED), runs)
    if not candidates:
        return None
    ranked = ranking(candidates, plan.max_auc_drop)
    if not ranked or not all(trial.finished for trial in candidates):
        return Confirmation(candidates)
    test, baseline_test = (_test_figures(store, trial) for trial in (ranked[0], candidates[0]))
    return Confirmation(candidates, ranked[0].number, test, baseline_test)


def _test_figures(store: Store, trial: Trial) -> TestFigures | None:
    reports: list[Report] = [test for run in trial.runs if (test := store.reports(run).test)]
    if len(reports) < len(trial.runs):
        return None
    return TestFigures(
        len(reports),
        _mean(report.auc for report in reports),
        _mean(report.eodds[JOINT] for report in reports),
        _mean(report.eom[JOINT] for report in reports),
        _mean(report.chance[JOINT] for report in reports),
    )


def _mean(values: Iterable[float | None]) -> float | None:
    """Undefined if any value is, so that no seed is dropped silently."""
    listed = list(values)
    defined = [value for value in listed if value is not None]
    return fmean(defined) if len(defined) == len(listed) else None
