"""The plain sentences that open every result: whom a model fails, counted in patients. No numpy."""

from collections import Counter
from collections.abc import Iterator, Sequence
from operator import sub
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec import Struct

from trainers.metrics.reading import beyond_chance, clear_gaps, detectable_gap
from trainers.metrics.report import JOINT, RATES, Rate, Report
from trainers.text import counted

if TYPE_CHECKING:
    from studies.results.harm import Harm
    from studies.results.recommendation import Candidate


class Verdict(Struct, frozen=True, kw_only=True):
    """Its parts are sentences of plain text."""

    recommended: str | None = None
    """A row's name: the baseline's if nothing helps, and None if there is nothing to choose."""
    confirmed: bool = False
    advice: tuple[str, ...] = ()
    fails: tuple[str, ...] = ()
    """Whom the model fails, and whether that is more than chance."""
    effects: tuple[str, ...] = ()
    """What the recommended method gains and costs."""
    harms: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    harmed: tuple["Harm", ...] = ()
    considered: tuple["Candidate", ...] = ()
    """The validation figures that it was chosen by."""

    @property
    def paragraphs(self) -> list[str]:
        return [" ".join(part) for part in self._parts if part]

    @property
    def sentences(self) -> tuple[str, ...]:
        return tuple(sentence for part in self._parts for sentence in part)

    @property
    def headline(self) -> str:
        return self.sentences[0]

    @property
    def text(self) -> str:
        return " ".join(self.sentences)

    @property
    def _parts(self) -> tuple[tuple[str, ...], ...]:
        return self.advice, self.fails, self.effects, self.harms, self.caveats

    def to_json(self) -> dict[str, Any]:
        return {
            "recommended": self.recommended,
            "confirmed": self.confirmed,
            "text": self.text,
            "harmed": self.harmed,
            "validation": [
                {"name": own.arm.name, "matched_eodds": -own.gain, "auc": -own.auc_drop}
                for own in self.considered
            ],
        }


class Contrast(NamedTuple):
    """Two groups at the ends of a gap."""

    label: str
    attribute: str
    rate: Rate
    worst: str
    best: str

    def errors(self, reports: Sequence[Report]) -> tuple[float, float]:
        """The share that is missed or falsely flagged in each group, as a mean over the reports."""

        def of(name: str) -> float:
            return fmean(
                error_share(self.rate, getattr(group, self.rate))
                for report in reports
                for group in report.labels[self.label].groups
                if (group.attribute, group.group) == (self.attribute, name)
            )

        return of(self.worst), of(self.best)


def report_verdict(report: Report, split: str = "test", label: str | None = None) -> Verdict:
    """Of one run or an audit. `split` is empty where the rows were not divided."""
    fails = whom_it_fails([report], "the model", f"on {split}" if split else "", label)
    return Verdict(fails=fails, caveats=counting_note(report))


def whom_it_fails(
    reports: Sequence[Report], subject: str, where: str, label: str | None = None
) -> tuple[str, ...]:
    """`reports` are one method's seeds. `where` is such as `on test`, or empty."""
    opening = f"{where} {subject}".strip()
    opening = opening[0].upper() + opening[1:]
    labels = [label] if label else list(reports[0].labels)
    constant = [name for name in labels if any(r.labels[name].constant for r in reports)]
    warning = [
        f"{opening} gives everyone the same answer for {', '.join(constant)}"
        f"{' in at least one seed' * (len(reports) > 1)}, which looks fair and helps no one."
    ] * bool(constant)
    if constant == labels and all(r.labels[name].constant for r in reports for name in labels):
        return tuple(warning)
    if all(reports[0].labels[name].eodds[JOINT] is None for name in labels):
        return (
            *warning,
            "No gap can be measured: that needs two groups with both positives and negatives.",
        )
    if clear := clear_contrasts(reports, label):
        return (*warning, *_clear(reports, clear, opening))
    return (*warning, *_unclear(reports, labels, opening, label))


def clear_contrasts(reports: Sequence[Report], label: str | None = None) -> list[Contrast]:
    """The gaps that are beyond chance in most seeds, clearest first."""
    seen: dict[tuple[str, str, Rate], list[tuple[int, str, str]]] = {}
    for report in reports:
        for place, gap in enumerate(clear_gaps(report)):
            ends = place, gap.worst.group, gap.best.group
            seen.setdefault((gap.label, gap.attribute, gap.rate), []).append(ends)
    ordered = sorted(seen.items(), key=lambda e: (-len(e[1]), fmean(p for p, _, _ in e[1])))

    def widest(key: tuple[str, str, Rate], found: list[tuple[int, str, str]]) -> Contrast:
        named = Counter(Contrast(*key, *ends) for _, *ends in found)
        return max(named, key=lambda own: (named[own], sub(*own.errors(reports))))

    contrasts = (
        widest(key, found)
        for key, found in ordered
        if 2 * len(found) > len(reports) and label in (None, key[0])
    )
    # Seeds can disagree about who is worse off.
    return [c for c in contrasts if (errors := c.errors(reports))[0] > errors[1]]


def leading(contrasts: Sequence[Contrast]) -> list[Contrast]:
    """The first gap in missed cases, and the first in false alarms."""
    firsts = (next((c for c in contrasts if c.rate == rate), None) for rate in RATES)
    return [contrast for contrast in firsts if contrast]


def error_share(rate: Rate, value: float) -> float:
    return 1 - value if rate == "tpr" else value


def in_patients(*shares: float) -> tuple[list[int], str]:
    """As whole patients of 100, or of 1,000 where 100 would blur them."""
    hundreds = [round(100 * share) for share in shares]
    if max(shares) >= 0.05 and (len(set(hundreds)) > 1 or len(shares) == 1):
        return hundreds, "100"
    return [round(1000 * share) for share in shares], "1,000"


def errs(rate: Rate, label: str, number: int, of: str) -> str:
    """Such as `misses 31 of 100 patients with effusion`."""
    if rate == "tpr":
        return f"misses {number} of {of} patients with {label}"
    return f"flags {number} of {of} patients without {label}"


def counting_note(report: Report) -> tuple[str, ...]:
    return ("A patient with several rows counts once for each.",) * (report.rows > report.patients)


def _compared(contrast: Contrast, reports: Sequence[Report], where: str) -> str:
    (worst, best), of = in_patients(*contrast.errors(reports))
    return (
        f"{where} it {errs(contrast.rate, contrast.label, worst, of)}, "
        f"against {best} of {of} in {contrast.attribute} {contrast.best}"
    )


def _clear(reports: Sequence[Report], clear: list[Contrast], opening: str) -> Iterator[str]:
    named = leading(clear)
    for subject, contrast in zip((opening, "It"), named, strict=False):
        fault = "under-diagnoses" if contrast.rate == "tpr" else "over-diagnoses"
        compared, doubt = _compared(contrast, reports, "there"), _worse_still(contrast, reports)
        yield f"{subject} {fault} {contrast.attribute} {contrast.worst}: {compared}{doubt}."
    others = len(clear) - len(named)
    more = f", as {'is' if others == 1 else 'are'} {counted(others, 'other')}" * bool(others)
    seeds = f" in most of the {len(reports)} seeds" * (len(reports) > 2)
    yield f"{'Both gaps are' if len(named) > 1 else 'That gap is'} beyond chance{seeds}{more}."


def _worse_still(contrast: Contrast, reports: Sequence[Report]) -> str:
    """A group is named on its evidence, so one with fewer patients can have a worse rate."""
    peers = (
        contrast._replace(worst=group.group, best=contrast.worst)
        for group in reports[0].labels[contrast.label].groups
        if group.attribute == contrast.attribute and group.measurable(contrast.rate)
    )
    worse = [peer.worst for peer in peers if sub(*peer.errors(reports)) >= 0.01]
    names = ", ".join(worse[:3]) + " and others" * (len(worse) > 3)
    return f" ({contrast.attribute} {names} may fare worse still)" * bool(worse)


def _unclear(
    reports: Sequence[Report], labels: Sequence[str], opening: str, label: str | None
) -> Iterator[str]:
    beyond = sum(
        beyond_chance(report) and (label is None or beyond_chance(report.labels[label]))
        for report in reports
    )
    seeds = f" in {beyond} of {len(reports)} seeds" * (len(reports) > 1)
    if 2 * beyond > len(reports):
        yield f"{opening} treats groups unequally beyond chance{seeds}, but no one gap stands out."
    elif beyond:
        yield f"{opening} shows a gap beyond chance only{seeds}."
    else:
        yield f"{opening} shows no gap between groups that is beyond chance."
    if widest := _widest(reports, labels):
        compared = _compared(widest, reports, f"in {widest.attribute} {widest.worst}")
        yield f"The widest could be chance: {compared}."
    if 2 * beyond <= len(reports):
        unseen = ""
        if widest and (gap := detectable_gap(reports[0].labels[widest.label], widest.attribute)):
            unseen = f": by {widest.attribute}, {100 * gap:.0f} more missed in 100 could go unseen"
        yield f"That does not show that it is fair{unseen}."


def _widest(reports: Sequence[Report], labels: Sequence[str]) -> Contrast | None:
    found: list[tuple[float, Contrast]] = []
    for label in labels:
        for rate in RATES:
            errors: dict[str, list[tuple[float, str]]] = {}
            for own in zip(*(report.labels[label].groups for report in reports), strict=True):
                if own[0].measurable(rate):
                    share = error_share(rate, fmean(getattr(group, rate) for group in own))
                    errors.setdefault(own[0].attribute, []).append((share, own[0].group))
            for attribute, shares in errors.items():
                (high, worst), (low, best) = max(shares), min(shares)
                found.append((high - low, Contrast(label, attribute, rate, worst, best)))
    width, widest = max(found, default=(0, None))
    return widest if width >= 0.005 else None
