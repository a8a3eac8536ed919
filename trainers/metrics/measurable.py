"""The EOdds to choose and conclude by, which no handful of patients can decide. No numpy."""

from collections.abc import Collection, Iterable
from statistics import fmean

from trainers.metrics.report import JOINT, ByAttribute, Figures, LabelReport, Report


def joint_eodds(figures: Figures, attributes: Collection[str] | None = None) -> float | None:
    """Measurable Joint EOdds over these attributes, or all. None if none can be measured."""
    return _mean(
        _mean(
            value
            for key, value in measurable_eodds(label).items()
            if key != JOINT and (attributes is None or key in attributes)
        )
        for label in _labels(figures)
    )


def measurable_eodds(figures: Figures) -> ByAttribute:
    """A report stored without the figure gets it from its counts, taking rows for patients."""
    if figures.eodds_measurable:
        return figures.eodds_measurable
    if isinstance(figures, LabelReport):
        found = {key: _from_counts(figures, key) for key in figures.eodds if key != JOINT}
        return found | {JOINT: _mean(found.values())}
    by_label = [measurable_eodds(label) for label in _labels(figures)]
    return {key: _mean(own[key] for own in by_label) for key in figures.eodds}


def differs(figures: Figures) -> bool:
    """Whether small groups move any EOdds, as printed."""
    measurable = measurable_eodds(figures)
    return any(_printed(measurable[key]) != _printed(gap) for key, gap in figures.eodds.items())


def _printed(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _labels(figures: Figures) -> Iterable[Figures]:
    return figures.labels.values() if isinstance(figures, Report) else [figures]


def _from_counts(label: LabelReport, attribute: str) -> float | None:
    groups = [group for group in label.groups if group.attribute == attribute]
    ratios = []
    for rate in ("tpr", "fpr"):
        rates = [getattr(group, rate) for group in groups if group.measurable(rate)]
        if len(rates) < 2:
            return None
        ratios.append(min(rates) / max(rates) if max(rates) else 1.0)
    return 1 - fmean(ratios)


def _mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return fmean(defined) if defined else None
