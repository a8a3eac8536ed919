"""What a tuning study has found so far, derived from its runs. Needs neither Optuna nor torch."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.store.records import FRESH_SEED, Member, Study, TuningPlan, describe
from studies.store.store import Store
from studies.tuning.doubts import at_edge, hiding_noise
from studies.tuning.judge import Figures, Judge
from trainers.errors import WgeoError
from trainers.metrics.report import FEWEST_PATIENTS, JOINT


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
    objective: float | None = None
    """The form of Joint EOdds that the study minimises, and that its tables show."""
    pareto: bool = False
    constant: bool = False
    note: str = ""

    @property
    def finished(self) -> bool:
        return self.state in ("complete", "fail")

    @property
    def objectives(self) -> tuple[float, float]:
        """The study's form of Joint EOdds, and AUC, of a complete trial."""
        assert self.objective is not None
        assert self.auc is not None
        return self.objective, self.auc

    def to_json(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "state": self.state,
            "lambda_pos": None,
            "lambda_neg": None,
            **self.params,
            "auc": self.auc,
            "joint_eodds": self.joint_eodds,
            "objective": self.objective,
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
    noise: float | None = None
    """Set when the trials' Joint EOdds differ by no more than this noise explains."""
    unmeasurable: bool = False

    @property
    def state(self) -> str:
        """`running`, `finished`, `failed`, `timed out` or `stopped`."""
        return "stopped" if self.study.stopped and self.plan.state == "running" else self.plan.state

    @property
    def verdict(self) -> str:
        """The recommendation, and any reason to doubt it."""
        return " ".join((self._recommendation(), *self._doubts()))

    @property
    def edges(self) -> dict[str, tuple[float, float]]:
        """The recommended options that lie at the edge of their range, each with a wider one."""
        chosen = self.recommended
        return at_edge(self.plan, chosen.params) if chosen and chosen.number else {}

    @property
    def futility(self) -> str | None:
        """Why more trials would be wasted, if they would."""
        if self.noise is None:
            return None
        return (
            f"The trials differ by no more than their noise (±{self.noise:.3f}), "
            "so more are unlikely to help."
        )

    def symbol(self, name: str) -> str:
        return next((o.symbol for o in self.plan.base.info.options if o.name == name), "") or name

    def _doubts(self) -> Iterator[str]:
        confirmed = self.confirmation is not None and self.confirmation.chosen is not None
        if self.unmeasurable:
            yield (
                f"Validation has no two groups of {FEWEST_PATIENTS} positive or negative patients, "
                "so single patients decide this."
            )
        elif self.futility:
            yield self.futility
        elif self.recommended and self.recommended.number and not confirmed:
            yield "The best of many trials is partly luck; --confirm checks it."
        if edges := self.edges:
            wider = ",".join(f"{name}={low:g}:{high:g}" for name, (low, high) in edges.items())
            advice = f"; a new study could try --ranges {wider}" if self.noise is None else ""
            names = " and ".join(map(self.symbol, edges))
            yield f"The choice is at the edge of the range of {names}{advice}."

    def _recommendation(self) -> str:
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
        return (
            f"Recommended{so_far}: trial {best.number}, {best.title}. "
            f"Joint EOdds {eodds:.3f} against the baseline's {base_eodds:.3f}, "
            f"AUC {auc:.3f} against {base_auc:.3f}, {where}."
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
            "objective": self.plan.objective,
            "operating_point": self.plan.operating_point,
            "within_noise": self.noise is not None,
            "at_edge": list(self.edges),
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
    judge = Judge(store, study, plan)
    trials = _trials(judge, (m for m in study.members if m.seed < FRESH_SEED))
    ranked = ranking(trials, plan.max_auc_drop)
    recommended = ranked[0] if ranked else None
    confirmation = _confirmation(judge)
    if confirmation and confirmation.chosen is not None:
        recommended = trials[confirmation.chosen]
    found = Outcome(study, plan, trials, recommended, confirmation)
    if not ranked:
        return found
    sound = [trial for trial in trials[1:] if trial.state == "complete" and not trial.constant]
    points, first = [(trial.params, trial.objectives[0]) for trial in sound], trials[0].runs[0]
    noise = hiding_noise(plan, points, judge.error(first))
    return replace(found, noise=noise, unmeasurable=judge.unmeasurable(first))


def baseline_chance(store: Store, found: Outcome) -> float | None:
    """The chance level of Joint EOdds on validation, from the baseline's first seed."""
    judge = Judge(store, found.study, found.plan)
    report = judge.report(found.trials[0].runs[0], "validation") if found.trials else None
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


def _trials(judge: Judge, members: Iterable[Member]) -> tuple[Trial, ...]:
    ids: dict[str, list[str]] = {}
    for member in members:
        ids.setdefault(member.arm, []).append(member.run)
    trials = [
        _trial(judge, number, ids[arm]) for number, arm in enumerate(judge.study.arms) if arm in ids
    ]
    points = [trial.objectives for trial in trials if trial.state == "complete"]

    def undominated(own: tuple[float, float]) -> bool:
        return not any(p != own and p[0] <= own[0] and p[1] >= own[1] for p in points)

    return tuple(
        replace(t, pareto=t.state == "complete" and undominated(t.objectives)) for t in trials
    )


def _trial(judge: Judge, number: int, ids: list[str]) -> Trial:
    plan, runs, config = judge.plan, judge.runs, judge.study.arms[trial_arm(number)]
    if number:
        params = {name: config.number(name) for name in plan.space}
    else:
        params = dict.fromkeys(plan.space, 0.0) if plan.base.method == "wgeo" else {}
    trial = Trial(
        number=number, title=describe(config), params=params, state="waiting", runs=tuple(ids)
    )
    own = [runs[run_id] for run_id in ids if run_id in runs]
    if len(own) == len(ids) and all(run.selected_epoch is not None for run in own):
        try:
            return _measured(trial, [judge.figures(run) for run in own])
        except WgeoError as error:  # Its stored scores or its cohort are gone.
            return replace(trial, state="fail", note=str(error))
    if failed := [run for run in own if run.status == "failed"]:
        return replace(trial, state="fail", note=failed[0].note)
    return replace(trial, state="running") if any(r.status == "running" for r in own) else trial


def _measured(trial: Trial, seeds: Sequence[Figures]) -> Trial:
    auc, eodds = _mean(s.auc for s in seeds), _mean(s.joint_eodds for s in seeds)
    objective = _mean(s.objective for s in seeds)
    if auc is None or objective is None:
        return replace(trial, state="fail", note="Validation AUC or Joint EOdds is undefined.")
    constant = any(seed.constant for seed in seeds)
    return replace(
        trial,
        state="complete",
        auc=auc,
        joint_eodds=eodds,
        objective=objective,
        constant=constant,
        note="gives everyone the same answer" if constant else "",
    )


def _confirmation(judge: Judge) -> Confirmation | None:
    candidates = _trials(judge, (m for m in judge.study.members if m.seed >= FRESH_SEED))
    if not candidates:
        return None
    ranked = ranking(candidates, judge.plan.max_auc_drop)
    if not ranked or not all(trial.finished for trial in candidates):
        return Confirmation(candidates)
    test, baseline_test = (_test_figures(judge, trial) for trial in (ranked[0], candidates[0]))
    return Confirmation(candidates, ranked[0].number, test, baseline_test)


def _test_figures(judge: Judge, trial: Trial) -> TestFigures | None:
    reports = [test for run in trial.runs if (test := judge.report(run, "test"))]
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
