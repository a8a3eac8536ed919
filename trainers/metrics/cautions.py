"""What a reader must know before trusting a report's figures. No numpy."""

from collections.abc import Iterator, Sequence

from trainers.metrics.report import JOINT, GroupReport, LabelReport, Report

_MOST_NAMED = 6


def cautions(report: Report) -> tuple[str, ...]:
    constant = (
        f"{name}: everyone gets the same answer, which scores as perfectly fair and helps no one."
        for name, label in report.labels.items()
        if label.constant
    )
    return (*constant, *cohort_cautions(report))


def cohort_cautions(report: Report) -> tuple[str, ...]:
    """Those about the labels and groups."""
    several = len(report.labels) > 1
    return tuple(
        f"{name}: {caution}"
        for name, label in report.labels.items()
        for caution in _about(label, several)
    )


def _about(label: LabelReport, several: bool) -> Iterator[str]:
    if label.auc is None:
        left_out = " The mean over labels leaves it out." if several else ""
        yield f"AUC and EOdds are undefined, as they need positives and negatives.{left_out}"
        return
    if lacking := [group for group in label.groups if group.tpr is None]:
        yield f"no positives in {_named(lacking)}, so no TPR; left out of the TPR ratio."
    if lacking := [group for group in label.groups if group.fpr is None]:
        yield f"no negatives in {_named(lacking)}, so no FPR; left out of the FPR ratio."
    if small := [g for g in label.groups if g.too_small and g.tp + g.fn + g.fp + g.tn]:
        yield f"too few cases or errors in {_named(small)}, so those rates and intervals are rough."
    for attribute, value in label.eodds.items():
        if value is None and attribute != JOINT:
            means = "Joint and the mean over labels leave" if several else "Joint leaves"
            yield (
                f"EOdds and EOM by {attribute} are undefined, as fewer than two groups have a TPR "
                f"or an FPR. {means} them out."
            )


def _named(groups: Sequence[GroupReport]) -> str:
    names = ", ".join(f"{group.attribute} {group.group}" for group in groups[:_MOST_NAMED])
    more = len(groups) - _MOST_NAMED
    return f"{names} and {more} more" if more > 0 else names
