"""The subgroup table: each group's rates at one threshold, and the gaps between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from rich.text import Text

from studies.exports.tables.report import heading
from studies.exports.tables.table import UNDEFINED, decimal
from trainers.metrics.reading import (
    SYNTHETIC,
    Extreme,
    Standing,
    beyond_chance,
    chance_sentence,
    format_p,
    standings,
    verdict,
)
from trainers.metrics.report import JOINT, GroupReport, Interval, LabelReport, Report
from trainers.text import counted
from wgeo_tui.app.widgets.lettering import bar, beside, dotted, fit, plain, short

LEGEND = (
    "↓ ↑ the lowest and highest rates, which set the attribute's gap. ▼ under: most disease "
    "missed. ▲ over: most false alarms. ?: the gap could be chance."
)
_ENDS: dict[Extreme | None, str] = {"lowest": "↓", "highest": "↑", None: " "}
_MARK = len("▼ under?")
_GAPS_BESIDE = 132
"""From this width the gaps go beside the groups."""


def subgroup_table(report: Report, label_name: str, width: int, *, synthetic: bool) -> list[Text]:
    label = report.labels[label_name]
    roomy = width >= 84
    if width >= _GAPS_BESIDE:
        gaps = _gaps(label, 52)
        room = width - max(line.cell_len for line in gaps) - 3
        body = beside([_groups(label, room), gaps], [room, width - room - 3], gap=3)
    else:
        body = [*_groups(label, width), *[Text()] * roomy, *_gaps(label, width)]
    if len(report.labels) > 1:
        mean = f"AUC {decimal(report.auc)}", f"Joint EOdds {decimal(report.eodds[JOINT])}"
        body.append(dotted(plain(f"Mean of {len(report.labels)} labels", "dim"), *mean))
    alarm = [plain("! Everyone gets the same answer, which scores as fair.", "bold yellow")]
    return [
        _headline(report, label_name, width, synthetic),
        *alarm * label.constant,
        *[Text()] * roomy,
        *body,
        *[Text()] * roomy,
        *_notes(report, label, synthetic),
    ]


def _headline(report: Report, name: str, width: int, synthetic: bool) -> Text:
    label, names = report.labels[name], list(report.labels)
    place = f" {names.index(name) + 1}/{len(names)}" if len(names) > 1 else ""
    auc = plain("AUC ") + plain(decimal(label.auc), "bold")
    if label.auc_interval:
        auc += plain(f" {_interval(label.auc_interval)}", "dim")
    size = f"{counted(report.rows, 'row')} of {counted(report.patients, 'patient')}"
    rest = dotted(auc, size if width >= 70 else None, plain("synthetic" * synthetic, "yellow"))
    title = plain(name, "bold")
    title.truncate(max(width - rest.cell_len - len(place) - 3, 8), overflow="ellipsis")
    return dotted(title + plain(place, "dim"), rest)


def _notes(report: Report, label: LabelReport, synthetic: bool) -> Iterator[Text]:
    yield plain(chance_sentence(label))
    yield from (plain(f"! {warning}", "yellow") for warning in report.warnings)
    notes = [LEGEND]
    if any(group.tpr_interval for group in label.groups):
        notes.append("Ranges are 95% intervals.")
    if any(group.too_small for group in label.groups):
        notes.append("†: too few patients to trust.")
    yield plain(" ".join(notes + [SYNTHETIC] * synthetic), "dim")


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


def _groups(label: LabelReport, width: int) -> list[Text]:
    if not label.groups:
        return [plain("This cohort has no groups.", "dim")]
    w = _widths(label.groups, width)
    space = Text(" " * w.gap)
    heads = [fit("", w.attribute + 1 + w.group), fit("pos/neg", w.counts, "right")]
    heads += [fit("TPR", w.rate), fit("FPR", w.rate), *[fit("AUC", 4, "right")] * w.auc]
    lines = [plain(space.join(heads).plain, "dim")]
    for attribute, members in groupby(standings(label), lambda s: s.group.attribute):
        if not w.attribute:
            lines.append(fit(plain(attribute, "bold"), width))
        for index, standing in enumerate(members):
            lead = fit(plain("" if index else attribute, "bold"), w.attribute) + " "
            lines.append(lead + space.join(_cells(standing, w)))
    return lines


def _cells(standing: Standing, w: _Widths) -> Iterator[Text]:
    group = standing.group
    alarm = "red" if standing.beyond_chance else "yellow"

    def rate(
        value: float | None, interval: Interval | None, end: Extreme | None, worst: bool
    ) -> Text:
        figure = plain(short(value, w.digits) + _ENDS[end], f"bold {alarm}" if worst else "")
        bounds = f" {_interval(interval)}" if interval and w.intervals else ""
        drawn = bar(value, w.bar, alarm if worst else "blue")
        return fit(drawn + " " + figure + plain(bounds, "dim"), w.rate)

    yield fit(_name(group), w.group)
    yield fit(plain(_counts(group), "dim"), w.counts, "right")
    yield rate(group.tpr, group.tpr_interval, standing.tpr, standing.under)
    yield rate(group.fpr, group.fpr_interval, standing.fpr, standing.over)
    if w.auc:
        yield plain(short(group.auc))
    yield plain(standing.mark, alarm)


def _gaps(label: LabelReport, width: int) -> list[Text]:
    columns = "{:>6} {:>6} {:>6} {:>6}  "
    names = [plain(heading(key), "bold") for key in label.eodds]
    room = width - len(columns.format(*"    "))
    wide = max(min(max(name.cell_len for name in names), room - len("beyond")), 5)
    words = None if room - wide >= len("beyond chance") else 1
    lines = [plain(" " * wide + columns.format("EOM", "EOdds", "chance", "p") + "gap is", "dim")]
    for name, (key, p) in zip(names, label.p_value.items(), strict=True):
        figures = (decimal(by[key]) for by in (label.eom, label.eodds, label.chance))
        row = columns.format(*figures, UNDEFINED if p is None else format_p(p))
        reading = " ".join(verdict(label, key).split()[:words])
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
