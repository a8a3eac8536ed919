"""Which of a study's methods to take. It is given validation figures, and never sees test."""

from collections.abc import Collection, Sequence

from msgspec import Struct

from studies.results.arms import BASELINE, READS_ATTRIBUTES, Arm, Results
from studies.results.estimate import Estimate
from studies.store.records import ACTIVE
from trainers.metrics.measurable import joint_eodds

MAX_AUC_DROP = 0.02
"""Twice what a repair spends by default, so that noise on validation does not rule it out."""
LEAST_GAIN = 0.005
"""A smaller fall in Joint EOdds is no reason to leave the baseline."""


class Rules(Struct, frozen=True):
    max_auc_drop: float = MAX_AUC_DROP
    attribute_methods: bool = True
    """False rules out the methods that read a patient's attributes when they decide."""


class Candidate(Struct, frozen=True):
    """Means over the seeds that it shares with the baseline."""

    arm: Arm
    gain: float
    """The fall in measurable Joint EOdds, at the baseline's FPR."""
    auc_drop: float

    def affordable(self, rules: Rules) -> bool:
        return self.auc_drop <= rules.max_auc_drop

    def permitted(self, rules: Rules) -> bool:
        return rules.attribute_methods or not self.arm.reads_attributes


def candidates(validation: Results, attributes: Collection[str]) -> list[Candidate]:
    """The methods that can be compared, by their gaps over `attributes`, fairest first."""
    assert validation.split == "validation"
    baseline = validation.baseline
    if baseline is None:
        return []
    found = []
    for arm in validation.arms:
        matched = arm.at_matched
        if arm is baseline or matched is None or arm.constant_seeds or matched.constant_seeds:
            continue
        change = Estimate.of(matched.minus(baseline, lambda r: joint_eodds(r, attributes))).mean
        auc = validation.delta_auc(arm).mean
        if change is not None and auc is not None:
            found.append(Candidate(arm, -change, -auc))
    return sorted(found, key=lambda candidate: (-candidate.gain, candidate.auc_drop))


class Choice(Struct, frozen=True):
    name: str | None
    """Of an arm. None if there is nothing to choose by."""
    reasons: tuple[str, ...] = ()
    """For the baseline or None, the first is the headline."""
    considered: tuple[Candidate, ...] = ()


def choose(validation: Results, attributes: Sequence[str], rules: Rules) -> Choice:
    """`attributes` are those that train."""
    baseline = validation.baseline
    if baseline is None:
        return Choice(None, ("No recommendation: the study has no baseline to compare with.",))
    if not baseline.finished:
        state = (
            "yet: the baseline has not finished"
            if waiting(validation)
            else "without a run of the baseline"
        )
        return Choice(None, (f"No recommendation {state}.",))
    reports = [run.report for run in baseline.finished.values()]
    if baseline.constant_seeds:
        return Choice(None, ("No recommendation: the baseline gives everyone the same answer.",))
    if any(joint_eodds(report, attributes) is None for report in reports):
        why = (
            "validation has too few patients in each group to measure a gap"
            if attributes
            else "the cohort has no attribute that the methods may use"
        )
        return Choice(None, (f"No recommendation: {why}.",))
    others = [arm for arm in validation.arms if arm is not baseline]
    if not any(arm.shared_seeds(baseline) for arm in others):
        state = "has finished beside the baseline" if others else "is in the study"
        return Choice(BASELINE, (f"Nothing to choose from: no other method {state}.",))

    if blind := [arm.name for arm in others if _unreadable(arm, baseline)]:
        return Choice(
            None, (f"No recommendation: validation scores are gone for {', '.join(blind)}.",)
        )

    considered = tuple(candidates(validation, attributes))
    ranked = [c for c in considered if c.gain >= LEAST_GAIN]
    allowed = [c for c in ranked if c.permitted(rules) and c.affordable(rules)]
    reasons = []
    if ranked and ranked[:1] != allowed[:1]:
        reasons.append(_passed_over(ranked[0], rules))
    if not allowed:
        method = "method" if all(c.permitted(rules) for c in ranked) else "permitted method"
        headline = (
            f"Nothing helps{' so far' * waiting(validation)}, so keep the baseline: on "
            f"validation, no {method} narrows the gaps at the same false-alarm rate for at most "
            f"{rules.max_auc_drop:g} of AUC."
        )
        return Choice(BASELINE, (headline, *reasons), considered)
    if allowed[0].arm.reads_attributes:
        other = next((c.arm for c in allowed if not c.arm.reads_attributes), baseline)
        reasons.append(
            "It reads a patient's attributes when it decides; where that is not allowed, "
            f"validation favours {name_of(other)} (--no-attribute-methods)."
        )
    return Choice(allowed[0].arm.name, tuple(reasons), considered)


def _unreadable(arm: Arm, baseline: Arm) -> bool:
    """Leaving such a method out could turn into the claim that nothing helps."""
    flattered = arm.config.info.repair and not arm.held_out
    return bool(arm.shared_seeds(baseline)) and (arm.at_matched is None or flattered)


def _passed_over(best: Candidate, rules: Rules) -> str:
    if not best.permitted(rules):
        why = "reads a patient's attributes, which you ruled out"
    else:
        why = f"costs {best.auc_drop:.3f} of AUC, over --max-auc-drop {rules.max_auc_drop:g}"
    return f"The fairest on validation, {name_of(best.arm)}, {why}."


def waiting(results: Results) -> bool:
    return any(run.status in ACTIVE for arm in results.arms for run in arm.unfinished)


def name_of(arm: Arm) -> str:
    if arm.name == BASELINE:
        return f"the {arm.title.lower()}"
    return "EO+ with EO−" if arm.name == "both" else arm.title.removesuffix(READS_ATTRIBUTES)
