"""A group's sensitivity, specificity, PPV and NPV, over one model's seeds."""

from collections.abc import Sequence
from typing import NamedTuple

from studies.results.estimate import Estimate
from trainers.metrics.report import Interval, Report

MEASURES = {"Sensitivity": "tpr", "Specificity": "fpr", "PPV": "ppv", "NPV": "npv"}


class Figure(NamedTuple):
    value: float | None
    interval: Interval | None


def performance(reports: Sequence[Report], label: str, group: int) -> dict[str, Figure]:
    """By the names of MEASURES. Each value and each bound is a mean over the reports."""
    groups = [report.labels[label].groups[group] for report in reports]

    def figure(field: str) -> Figure:
        value = Estimate.of(getattr(each, field) for each in groups).mean
        intervals = [getattr(each, f"{field}_interval") or (None, None) for each in groups]
        low, high = (Estimate.of(bounds).mean for bounds in zip(*intervals, strict=True))
        interval = None if low is None or high is None else (low, high)
        if field != "fpr" or value is None:
            return Figure(value, interval)
        return Figure(1 - value, interval and (1 - interval[1], 1 - interval[0]))

    return {name: figure(field) for name, field in MEASURES.items()}
