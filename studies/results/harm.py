"""Each group's rates under the baseline and under a method, at the matched operating point."""

from collections.abc import Iterator
from math import hypot
from statistics import fmean

from msgspec import Struct

from studies.results.arms import Arm, Results
from studies.results.estimate import Estimate
from trainers.metrics.report import RATES, GroupReport, Rate

LEAST_LOSS = 0.01
"""A smaller loss, or gap, is not worth a word."""
GOOD = {"tpr": 1, "fpr": -1, "auc": 1}


class Moved(Struct, frozen=True):
    """One group and label, in each seed that both arms have finished."""

    label: str
    before: list[GroupReport]
    after: list[GroupReport]
    noise: dict[str, float]
    """The standard error of each figure's change, over patients."""

    @property
    def group(self) -> GroupReport:
        return self.before[0]

    def means(self, rate: Rate) -> tuple[float, float]:
        before, after = (fmean(getattr(g, rate) for g in own) for own in (self.before, self.after))
        return before, after

    def gain(self, *figures: str) -> tuple[float, float]:
        """In one figure, or in TPR − FPR when given both; and its error, over patients or seeds."""
        known = [rate for rate in figures if getattr(self.group, rate) is not None]
        by_seed = Estimate.of(
            sum(GOOD[rate] * (getattr(after, rate) - getattr(before, rate)) for rate in known)
            for before, after in zip(self.before, self.after, strict=True)
        )
        return by_seed.mean or 0, max(hypot(*(self.noise[r] for r in known)), by_seed.se or 0)


class Harm(Struct, frozen=True):
    label: str
    attribute: str
    group: str
    rate: Rate
    before: float
    after: float
    traded: bool
    """The group's other rate improves by as much, as when its threshold moves."""


def moves(results: Results, arm: Arm) -> Iterator[Moved]:
    """Nothing for the baseline, or for an arm without matched figures."""
    baseline, matched = results.baseline, arm.at_matched
    if baseline is None or matched is None or arm is baseline:
        return
    for label, errors in matched.noise.items():
        for index, noise in enumerate(errors):
            before, after = (
                [of.finished[seed].report.labels[label].groups[index] for seed in matched.finished]
                for of in (baseline, matched)
            )
            yield Moved(label, before, after, dict(zip(GOOD, noise, strict=True)))


def harmed_groups(results: Results, arm: Arm) -> list[Harm]:
    """Rates that are worse by two standard errors, the largest loss first."""
    found = []
    for moved in moves(results, arm):
        for rate in filter(moved.group.measurable, RATES):
            gain, error = moved.gain(rate)
            if -gain >= max(LEAST_LOSS, 2 * error):
                traded = moved.gain(*RATES)[0] > -LEAST_LOSS
                where = moved.label, moved.group.attribute, moved.group.group
                found.append(Harm(*where, rate, *moved.means(rate), traded))
    return sorted(found, key=lambda harm: -abs(harm.after - harm.before))


def best_served_tpr(results: Results, arm: Arm) -> Estimate:
    """The arm's matched TPR in each label's group of highest TPR under the baseline."""
    baseline, matched = results.baseline, arm.at_matched
    if baseline is None or matched is None:
        return Estimate()
    best = {}
    for label, groups in results.groups.items():
        if able := [index for index, group in enumerate(groups) if group.measurable("tpr")]:
            tprs = [baseline.group(label, index, "tpr").mean or 0 for index in able]
            best[label] = able[tprs.index(max(tprs))]
    return Estimate.of(
        fmean(run.report.labels[label].groups[index].tpr or 0 for label, index in best.items())
        for run in matched.finished.values()
        if best
    )
