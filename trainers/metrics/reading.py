"""A report in words: who sets each gap, and whether chance explains it. No numpy."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from trainers.metrics.report import (
    FEWEST_PATIENTS,
    JOINT,
    RATES,
    Figures,
    GroupReport,
    LabelReport,
    Rate,
    Report,
)
from trainers.metrics.report import SIGNIFICANCE as SIGNIFICANCE

SYNTHETIC = "Synthetic cohort: its figures say nothing about real patients."
CHANCE_MEANING = (
    "Chance is the EOdds that a perfectly fair classifier would show, on average, on these "
    "patients; p is how often its groups' rates would differ as much as these do."
)
MEASURABLE_MEANING = (
    f"Measurable: EOdds without the rates that rest on under {FEWEST_PATIENTS} patients."
)

HINT = 0.2
"""A gap with a higher p-value gets no mark, not even one with `?`."""

Extreme = Literal["lowest", "highest"]


class Standing(Struct, frozen=True):
    """Where a group stands among the groups of its attribute."""

    group: GroupReport
    tpr: Extreme | None
    """Set for the groups at the two ends of the TPR gap."""
    fpr: Extreme | None
    under_is_clear: bool = False
    """It is under-diagnosed, by the test of the TPRs alone."""
    over_is_clear: bool = False
    unmarked: tuple[Rate, ...] = ()
    """The rates whose gap gives no hint of being real."""

    @property
    def beyond_chance(self) -> bool:
        return self.under_is_clear or self.over_is_clear

    @property
    def under(self) -> bool:
        """Its disease is missed most often."""
        return self.tpr == "lowest"

    @property
    def over(self) -> bool:
        """It gets false alarms most often."""
        return self.fpr == "highest"

    @property
    def mark(self) -> str:
        """`▼ under`, `▲ over`, `▼▲ both` or nothing; with `?` if there is only a hint.

        A group at both ends, with evidence for one, is marked for that one alone.
        """
        clear = self.beyond_chance
        under = self.under_is_clear if clear else self.under and "tpr" not in self.unmarked
        over = self.over_is_clear if clear else self.over and "fpr" not in self.unmarked
        word = "▼▲ both" if under and over else "▼ under" if under else "▲ over" if over else ""
        return word + "?" * bool(word and not clear)


class Gap(Struct, frozen=True):
    """A rate that differs beyond chance, the group that it fails, and the best served."""

    label: str
    attribute: str
    rate: Rate
    worst: GroupReport
    best: GroupReport
    p: float

    @property
    def size(self) -> float:
        return abs(_errors(self.worst, self.rate) - _errors(self.best, self.rate))

    def __str__(self) -> str:
        worst, best = (round(100 * _errors(group, self.rate)) for group in (self.worst, self.best))
        what = (
            f"missed in {worst} of 100 cases"
            if self.rate == "tpr"
            else f"falsely flagged in {worst} of 100 without it"
        )
        return (
            f"for {self.attribute} {self.worst.group}, {self.label} is {what}, against {best} for "
            f"{self.attribute} {self.best.group}"
        )


def standings(label: LabelReport) -> tuple[Standing, ...]:
    """One for each of `label.groups`, in their order."""
    peers: dict[str, list[GroupReport]] = {}
    for group in label.groups:
        peers.setdefault(group.attribute, []).append(group)
    ends = {(key, rate): _ends(own, rate) for key, own in peers.items() for rate in RATES}

    def extreme(group: GroupReport, rate: Rate) -> Extreme | None:
        worst, best = ends[group.attribute, rate]
        lowest, highest = (worst, best) if rate == "tpr" else (best, worst)
        return "lowest" if group in lowest else "highest" if group in highest else None

    def standing(group: GroupReport) -> Standing:
        tests = label.rate_p.get(group.attribute, {})
        return Standing(
            group,
            extreme(group, "tpr"),
            extreme(group, "fpr"),
            group.underdiagnosed,
            group.overdiagnosed,
            tuple(rate for rate, p in tests.items() if p is not None and p >= HINT),
        )

    return tuple(map(standing, label.groups))


def clear_gaps(report: Report) -> list[Gap]:
    """Clearest first. Among many rates one differs by luck, so the overall test must agree."""
    found = []
    for name, label in report.labels.items() if beyond_chance(report) else ():
        for attribute, by_rate in label.rate_p.items():
            for rate, p in by_rate.items():
                worst, best = _ends([g for g in label.groups if g.attribute == attribute], rate)
                if p is not None and p < SIGNIFICANCE and worst and best:
                    found.append(Gap(name, attribute, rate, worst[0], best[0], p))
    return sorted(found, key=lambda gap: (gap.p, -gap.size))


def gap_p(figures: Figures, key: str = JOINT) -> float | None:
    """The test of equal rates. A report that was stored without it has only the test of EOdds."""
    if not figures.current:
        return figures.p_value[key]
    return figures.disparity_p if key == JOINT else figures.attribute_p[key]


def beyond_chance(figures: Figures, key: str = JOINT) -> bool:
    p = gap_p(figures, key)
    return p is not None and p < SIGNIFICANCE


def detectable_gap(figures: Figures, key: str) -> float | None:
    """The smallest TPR gap that an attribute could reveal, in the label where that is smallest."""
    labels = figures.labels.values() if isinstance(figures, Report) else [figures]
    found = (own.detectable_tpr_gap.get(key) for own in labels if isinstance(own, LabelReport))
    return min((gap for gap in found if gap is not None), default=None)


def format_p(p: float) -> str:
    """Rounded so that it never seems to lie on the other side of 0.05."""
    if p < 0.001:
        return "<0.001"
    if p < SIGNIFICANCE:
        return f"{min(p, SIGNIFICANCE - 0.001):.3f}"
    return f"{p:.2f}"


def verdict(figures: Figures, key: str = JOINT) -> str:
    """Two words for a table cell."""
    if gap_p(figures, key) is None:
        return "undefined"
    return "beyond chance" if beyond_chance(figures, key) else "within chance"


def chance_sentence(figures: Figures, key: str = JOINT) -> str:
    """Whether the gaps are real. Give it a whole report, and it speaks for every label."""
    p = gap_p(figures, key)
    subject = "The gaps between groups" if key == JOINT else f"The gaps by {key}"
    if isinstance(figures, Report) and len(figures.labels) > 1:
        subject += f", over all {len(figures.labels)} labels,"
    if p is None:
        return f"{subject} cannot be measured: too few groups have positives or negatives."
    shown = format_p(p)
    odds = f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"
    if beyond_chance(figures, key):
        found = clear_gaps(figures) if isinstance(figures, Report) else []
        clearest = next((f": {gap}" for gap in found if key in (JOINT, gap.attribute)), "")
        return f"{subject} are more than chance explains ({odds}){clearest}."
    return (
        f"{subject} could be chance ({odds}). That does not show that the classifier is fair"
        f"{_blind_spot(figures, key)}."
    )


def _blind_spot(figures: Figures, key: str) -> str:
    if not figures.current:
        return ""
    keys = figures.attribute_p if key == JOINT else [key]
    found = {own: detectable_gap(figures, own) for own in keys}
    sizes = [f"{gap:.2f} by {own}" for own, gap in found.items() if gap is not None]
    if not sizes:
        return ": there are too few cases to rule out any TPR gap"
    sizes += [f"any size by {own}" for own, gap in found.items() if gap is None]
    several = isinstance(figures, Report) and len(figures.labels) > 1
    where = "even in the best measured label, " * several
    return f": {where}a TPR gap could go unseen up to {', '.join(sizes)}"


def _errors(group: GroupReport, rate: Rate) -> float:
    return 1 - (group.tpr or 0) if rate == "tpr" else group.fpr or 0


def _ends(groups: Sequence[GroupReport], rate: Rate) -> tuple[list[GroupReport], list[GroupReport]]:
    """An attribute's worst and best served. Only evidence puts a handful of patients there."""
    defined = [group for group in groups if getattr(group, rate) is not None]
    failed = [g for g in defined if (g.underdiagnosed if rate == "tpr" else g.overdiagnosed)]
    for pool in ([g for g in defined if g.measurable(rate) or g in failed], defined):
        errors = [_errors(group, rate) for group in pool]
        if len(set(errors)) > 1:
            worst, best = (
                [group for group in pool if _errors(group, rate) == end]
                for end in (max(errors), min(errors))
            )
            return failed or worst, best
        if len(pool) > 1 and not failed:
            break
    return [], []
