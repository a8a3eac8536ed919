"""`--max-eodds`. What cannot be measured does not pass."""

from collections.abc import Iterator

from trainers.metrics.report import FEWEST_PATIENTS, JOINT, LabelReport, Report

_MOST_CAUSES = 4


def failure(report: Report, limit: float) -> str | None:
    """Why the model does not pass."""
    reasons = []
    gap, measurable = report.eodds[JOINT], report.eodds_measurable[JOINT]
    if report.constant:
        reasons.append(
            "Everyone gets the same answer, so a low Joint EOdds does not pass --max-eodds."
        )
    if gap is not None and gap > limit:
        reasons.append(
            f"Joint EOdds {gap:.4f} exceeds --max-eodds {limit:g} "
            f"(its chance level is {report.chance[JOINT]:.4f})."
        )
        if measurable is not None and measurable <= limit:
            reasons.append(
                f"Groups with under {FEWEST_PATIENTS} positive or negative patients decide that: "
                f"without them it is {measurable:.4f}."
            )
    unseen = [f"{name}: {why}" for name, own in report.labels.items() for why in _unseen(own)]
    if unseen:
        more = len(unseen) - _MOST_CAUSES
        reasons.append(
            f"--max-eodds cannot be checked, since part of Joint EOdds is undefined or cannot be "
            f"measured ({'; '.join(unseen[:_MOST_CAUSES])}{f'; and {more} more' * (more > 0)}). "
            "Add patients, or leave that label, attribute or group (--missing COL=GROUP) out."
        )
    return " ".join(reasons) or None


def _unseen(label: LabelReport) -> Iterator[str]:
    if label.auc is None:
        yield "it needs both positives and negatives"
        return
    for attribute, gap in label.eodds.items():
        if attribute == JOINT:
            continue
        groups = [group for group in label.groups if group.attribute == attribute]
        # A stray row or two in a group of their own blind nothing; a whole site does.
        blind = [
            f"{attribute} {group.group} has no {kind}"
            for group in groups
            for kind, rate in (("positives", group.tpr), ("negatives", group.fpr))
            if rate is None
            and (
                gap is None
                or (group.positive_patients or 0) + (group.negative_patients or 0)
                >= FEWEST_PATIENTS
            )
        ]
        if blind:
            yield from blind
        elif len(groups) < 2:
            yield f"{attribute} has fewer than two groups"
        elif label.eodds_measurable[attribute] is None:
            yield (
                f"fewer than two groups of {attribute} have {FEWEST_PATIENTS} positive patients, "
                f"or {FEWEST_PATIENTS} negative ones"
            )
