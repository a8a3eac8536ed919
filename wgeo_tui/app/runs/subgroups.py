"""The subgroup table: each group's rates at one threshold, and the gaps between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest

from rich.text import Text

from studies.exports.tables.table import UNDEFINED, decimal
from trainers.metrics.reading import Extreme, Standing, beyond_chance, format_p, gap_p, standings
from trainers.metrics.reading import verdict as chance_words
from trainers.metrics.report import JOINT, GroupReport, Interval, LabelReport
from wgeo_tui.app.widgets.choice_page import Choice
from wgeo_tui.app.widgets.lettering import bar, dotted, fit, plain, short

_LEGEND = "▼ most disease missed (TPR ↓). ▲ most false alarms (FPR ↑). ? could be chance."
_ENDS: dict[Extreme | None, str] = {"lowest": "↓", "highest": "↑", None: " "}
_MARK = len("▼ under?")
_GAPS_BESIDE = 132
"""From this width the gaps go beside the groups."""


def subgroup_table(label: LabelReport, width: int, *, gaps: bool) -> Iterator[Text | Choice]:
    """A group's line is a Choice of its attribute and name. `gaps` adds each attribute's."""
    if gaps and width >= _GAPS_BESIDE:
        beside = _gaps(label, 54)
        room = width - max(line.cell_len for line in beside) - 3
        for row, right in zip_longest(_groups(label, room), beside):
            left = fit(row.line if isinstance(row, Choice) else row or "", room + 3) + (right or "")
            yield Choice(row.key, left, first=row.first) if isinstance(row, Choice) else left
    else:
        yield from _groups(label, width)
        yield from [Text(), *_gaps(label, width)] * gaps
    if label.constant:
        yield plain("! Everyone gets the same answer, which scores as fair.", "bold yellow")


def figures_line(label: LabelReport, *, brief: bool = False) -> Text:
    """`brief` is for where the table of gaps is left out: it says if chance explains the gap."""
    auc = plain(f"AUC {decimal(label.auc)}")
    if label.auc_interval and not brief:
        auc += plain(f" {_interval(label.auc_interval)}", "dim")
    eodds, measurable = (decimal(by.get(JOINT)) for by in (label.eodds, label.eodds_measurable))
    if label.current and measurable != eodds:
        eodds += f" ({measurable} without groups too small to measure)"
    return dotted(auc, f"Joint EOdds {eodds}" + f", {chance_words(label, JOINT)}" * brief)


def legend(label: LabelReport, *, brief: bool) -> Text:
    notes = [_LEGEND]
    if not brief and any(group.tpr_interval for group in label.groups):
        notes.append("Ranges are 95% intervals.")
    if any(group.too_small for group in label.groups):
        notes.append("† too few patients to trust.")
    return plain(" ".join(notes), "dim")


@dataclass(frozen=True)
class _Widths:
    attribute: int
    """Zero when attributes get lines of their own."""
    group: int
    counts: int
    bar: int
    digits: int
    intervals: bool
    auc: bool
    gap: int

    @property
    def rate(self) -> int:
        return self.bar + self.digits + 3 + 8 * self.intervals


def _widths(groups: Sequence[GroupReport], width: int) -> _Widths:
    """As the room shrinks, the extras go first, then the bars shorten, then the names."""
    attribute = max(plain(group.attribute).cell_len for group in groups)
    name = max(_name(group).cell_len for group in groups)
    counts = max(len("pos/neg"), *(len(_counts(group)) for group in groups))
    has_intervals = any(group.tpr_interval or group.fpr_interval for group in groups)
    for digits, intervals, auc, gap, shortest in (
        (3, has_intervals, True, 2, 10),
        (3, has_intervals, False, 2, 8),
        (3, False, False, 2, 8),
        (2, False, False, 1, 3),
    ):
        rest = counts + 2 * (digits + 3 + 8 * intervals) + _MARK + (4 + gap) * auc + 4 * gap
        if (bars := (width - rest - attribute - 1 - name) // 2) >= shortest:
            return _Widths(attribute, name, counts, min(bars, 30), digits, intervals, auc, gap)
    bars = min(max((width - rest - name - 1) // 2, 3), 10)
    return _Widths(
        0, max(min(name, width - rest - 2 * bars - 1), 4), counts, bars, 2, False, False, 1
    )


def _groups(label: LabelReport, width: int) -> list[Text | Choice]:
    if not label.groups:
        return [plain("This cohort has no groups.", "dim")]
    w = _widths(label.groups, width - 1)
    space = Text(" " * w.gap)
    heads = [fit("", w.attribute + 2 + w.group), fit("pos/neg", w.counts, "right")]
    heads += [fit("TPR", w.rate), fit("FPR", w.rate), *[fit("AUC", 4, "right")] * w.auc]
    lines: list[Text | Choice] = [plain(space.join(heads).plain, "dim")]
    every = standings(label)
    worst = max(every, key=lambda s: (s.under_is_clear, s.over_is_clear, s.under))
    for attribute, members in groupby(every, lambda s: s.group.attribute):
        if not w.attribute:
            lines.append(fit(plain(f" {attribute}", "bold"), width))
        for index, standing in enumerate(members):
            lead = Text(" ") + fit(plain("" if index else attribute, "bold"), w.attribute) + " "
            line = lead + space.join(_cells(standing, w))
            lines.append(Choice((attribute, standing.group.group), line, first=standing is worst))
    return lines


def _cells(standing: Standing, w: _Widths) -> Iterator[Text]:
    group = standing.group
    under = "red" if standing.under_is_clear else "yellow" * standing.under
    over = "red" if standing.over_is_clear else "yellow" * standing.over

    def rate(
        value: float | None, interval: Interval | None, end: Extreme | None, alarm: str
    ) -> Text:
        figure = plain(short(value, w.digits) + _ENDS[end], alarm and f"bold {alarm}")
        bounds = f" {_interval(interval)}" if interval and w.intervals else ""
        drawn = bar(value, w.bar, alarm or "blue")
        return fit(drawn + " " + figure + plain(bounds, "dim"), w.rate)

    yield fit(_name(group), w.group)
    yield fit(plain(_counts(group), "dim"), w.counts, "right")
    yield rate(group.tpr, group.tpr_interval, standing.tpr, under)
    yield rate(group.fpr, group.fpr_interval, standing.fpr, over)
    if w.auc:
        yield plain(short(group.auc))
    yield plain(standing.mark, "red" if standing.beyond_chance else "yellow")


def _gaps(label: LabelReport, width: int) -> list[Text]:
    columns = "{:>6} {:>6} {:>6} {:>6}  "
    names = [plain(" Joint" if key == JOINT else f" {key}", "bold") for key in label.eodds]
    room = width - len(columns.format(*"    "))
    wide = max(min(max(name.cell_len for name in names), room - len("beyond")), 6)
    words = None if room - wide >= len("beyond chance") else 1
    lines = [plain(" " * wide + columns.format("EOM", "EOdds", "chance", "p") + "gap is", "dim")]
    for name, key in zip(names, label.eodds, strict=True):
        p = gap_p(label, key)
        figures = (decimal(by[key]) for by in (label.eom, label.eodds, label.chance))
        row = columns.format(*figures, UNDEFINED if p is None else format_p(p))
        reading = " ".join(chance_words(label, key).split()[:words])
        lines.append(
            fit(name, wide)
            + plain(row, "bold" if key == JOINT else "")
            + plain(reading, "bold red" if beyond_chance(label, key) else "dim")
        )
    return lines


def _name(group: GroupReport) -> Text:
    return plain("†" * group.too_small, "yellow") + plain(group.group)


def _counts(group: GroupReport) -> str:
    return f"{group.tp + group.fn}/{group.fp + group.tn}"


def _interval(bounds: Interval) -> str:
    return f"{short(bounds[0], 2)}–{short(bounds[1], 2)}"
