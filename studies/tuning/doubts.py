"""Two reasons to doubt a search: it finds only noise, or it ends at the edge of its range."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import fmean, stdev

from studies.store.records import TuningPlan
from studies.tuning.scale import place_of
from trainers.metrics.report import FEWEST_PATIENTS, GroupReport, Report

FEWEST_TRIALS = 4
FEWEST_NEIGHBOURS = 12
_EDGE = 0.03

Point = tuple[Mapping[str, float], float]
"""A trial's options, and its Joint EOdds."""


def hiding_noise(plan: TuningPlan, points: Sequence[Point], error: float) -> float | None:
    """The noise, if the trials differ by no more. `error` is that of the validation patients.

    Training has its own noise, which shows as the scatter between trials with like options.
    """
    if len(points) < FEWEST_TRIALS:
        return None
    gaps = [gap for _, gap in points]
    if max(gaps) - min(gaps) <= 2 * error:
        return error
    if len(points) < FEWEST_NEIGHBOURS:
        return None
    places = [[place_of(own[name], s) for name, s in plan.space.items()] for own, _ in points]

    def nearest(at: int) -> int:
        others = (other for other in range(len(places)) if other != at)
        return min(others, key=lambda other: math.dist(places[at], places[other]))

    scatter = math.sqrt(fmean((gap - gaps[nearest(at)]) ** 2 for at, gap in enumerate(gaps)) / 2)
    # Under pure noise the ratio is about 1, give or take 0.7 / √trials.
    return scatter if stdev(gaps) <= scatter * (1 + 1 / math.sqrt(len(gaps))) else None


def patients_error(report: Report, attributes: Collection[str]) -> float:
    """The standard error of Joint EOdds by the delta method, taking its ratios as independent."""
    variances = [
        variance
        for label in report.labels.values()
        for attribute in attributes
        for variance in _ratio_variances([g for g in label.groups if g.attribute == attribute])
    ]
    return math.sqrt(sum(variances)) / max(len(variances), 1)


def _ratio_variances(groups: Sequence[GroupReport]) -> Iterator[float]:
    for counts in ([(g.tp, g.tp + g.fn) for g in groups], [(g.fp, g.fp + g.tn) for g in groups]):
        rates = sorted(((yes + 0.5) / (n + 1), n) for yes, n in counts if n >= FEWEST_PATIENTS)
        if len(rates) > 1:
            relative = sum((1 - rate) / (rate * n) for rate, n in (rates[0], rates[-1]))
            yield (rates[0][0] / rates[-1][0]) ** 2 * relative


def at_edge(plan: TuningPlan, params: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """The options at an end of their range that they could go beyond, each with a wider range."""
    wider = {}
    for option in plan.base.info.options:
        search = plan.space.get(option.name)
        if search is None or search.low == search.high or option.name not in params:
            continue
        place = place_of(params[option.name], search)
        low = max(search.low / 4, -math.inf if option.minimum is None else option.minimum)
        high = min(search.high * 4, math.inf if option.maximum is None else option.maximum)
        if place >= 1 - _EDGE and high > search.high:
            wider[option.name] = (search.low, high)
        elif place <= _EDGE and low < search.low:
            wider[option.name] = (low, search.high)
    return wider
