"""Levelling down: a smaller gap won by making the better group worse, and the worst no better."""

from math import hypot
from statistics import NormalDist

from msgspec import Struct

from studies.results.arms import Arm, Results
from studies.results.harm import GOOD, LEAST_LOSS, Moved, moves
from trainers.metrics.report import RATES, SIGNIFICANCE, Rate

NO_GAIN = 1 / 3
"""A gain of up to this share of the better group's loss counts as none."""


class Move(Struct, frozen=True):
    """A group's rate under the baseline and under the method, over the seeds that they share."""

    group: str
    before: float
    after: float


class Levelling(Struct, frozen=True):
    label: str
    attribute: str
    rate: Rate
    better: Move
    worst: Move


def levelling_down(results: Results, arm: Arm) -> list[Levelling]:
    """Judged at the matched operating point, where a moved threshold changes nothing."""
    peers: dict[tuple[str, str, Rate], list[Moved]] = {}
    for moved in moves(results, arm):
        for rate in filter(moved.group.measurable, RATES):
            peers.setdefault((moved.label, moved.group.attribute, rate), []).append(moved)
    found = []
    for (label, attribute, rate), groups in peers.items():
        worst, *others = sorted(groups, key=lambda moved: GOOD[rate] * moved.means(rate)[0])
        # One mark stands for every gap that was looked at.
        errors = max(NormalDist().inv_cdf(1 - SIGNIFICANCE / len(peers)), 2)
        if others and _levels_down(others[-1], worst, rate, errors):
            ends = (Move(moved.group.group, *moved.means(rate)) for moved in (others[-1], worst))
            found.append(Levelling(label, attribute, rate, *ends))
    return found


def _levels_down(better: Moved, worst: Moved, rate: Rate, errors: float) -> bool:
    before, after = (abs(a - b) for a, b in zip(better.means(rate), worst.means(rate), strict=True))
    closed, noise = before - after, hypot(better.noise[rate], worst.noise[rate])
    # In TPR − FPR, a group that only trades one rate for the other neither gains nor loses.
    # Its AUC shows the same with less noise, since no threshold moves it.
    own, net, area = better.gain(rate), better.gain(*RATES), better.gain("auc")
    loss, gain = -net[0], worst.gain(*RATES)[0]
    # The closing is asked for less evidence than the loss, since its noise is that of two groups.
    return (
        closed >= max(LEAST_LOSS, before / 5, 0.75 * errors * noise)
        and min(-own[0], loss) >= LEAST_LOSS
        and any(-change >= errors * error for change, error in (own, net))
        and -area[0] >= 2 * area[1]
        and gain <= NO_GAIN * loss
        and loss + gain >= closed / 2
    )
