"""One classifier's subgroup report, as tables."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from studies.exports.tables.table import Cell, Column, Section, Table, count, decimal, number
from trainers.metrics.measurable import differs, measurable_eodds
from trainers.metrics.power import DETECTABLE_MEANING
from trainers.metrics.reading import (
    CHANCE_MEANING,
    MEASURABLE_MEANING,
    SYNTHETIC,
    Standing,
    beyond_chance,
    chance_sentence,
    detectable_gap,
    format_p,
    gap_p,
    standings,
    verdict,
)
from trainers.metrics.report import JOINT, Figures, GroupReport, Interval, LabelReport, Report
from trainers.text import counted

GROUP_COLUMN = Column("Group", align="left", parts=("attribute", "name", "too small"))
_WITH_INTERVAL = ("", "low", "high")


def report_tables(
    report: Report,
    *,
    title: str,
    split: str,
    synthetic: bool = False,
    notes: Sequence[str] = (),
) -> list[Table]:
    """The groups, then the gaps with their reading and the report's warnings.

    `split` completes "… rows", as in `test`. `notes` should say where the thresholds came from.
    """
    marked = f"{title} (synthetic)" if synthetic and "synthetic" not in title.lower() else title
    size = (
        f"{counted(report.rows, f'{split} row'.strip())} of {counted(report.patients, 'patient')}"
    )
    marks = [SYNTHETIC] * synthetic
    return [
        _groups(report, f"{marked}: {size}", [*marks, *notes]),
        _gaps(report, f"{marked}: gaps between groups", marks),
    ]


def heading(key: str) -> str:
    return "Joint" if key == JOINT else key


def group_cell(group: GroupReport) -> Cell:
    return Cell(
        f"{group.attribute} {group.group}{' †' * group.too_small}",
        data=(group.attribute, group.group, "yes" if group.too_small else "no"),
    )


def _groups(report: Report, title: str, notes: list[str]) -> Table:
    sections = tuple(
        Section.of(
            f"{name}: {_auc(label)}, threshold {label.threshold:.4g}",
            map(_group_row, standings(label)),
        )
        for name, label in report.labels.items()
    )
    groups = [group for label in report.labels.values() for group in label.groups]
    notes.append(
        "▼ under: more disease missed (TPR). ▲ over: more false alarms (FPR). ?: that rate's gap "
        "could be chance. ECE: calibration error."
    )
    if any(group.tpr_interval or group.fpr_interval for group in groups):
        notes.append("Ranges are 95% intervals, from resampling patients.")
    if any(group.too_small for group in groups):
        notes.append("†: too few cases or errors to trust.")
    columns = (
        GROUP_COLUMN,
        Column("Pos"),
        Column("Neg"),
        Column("TPR", parts=_WITH_INTERVAL),
        Column("FPR", parts=_WITH_INTERVAL),
        Column("AUC"),
        Column("ECE"),
        Column("", align="left", parts=("Diagnosed",)),
        *(Column(header, parts=_WITH_INTERVAL) for header in ("PPV", "NPV")),
    )
    return Table(title, columns, sections, tuple(notes))


def _group_row(standing: Standing) -> list[Cell]:
    group = standing.group
    return [
        group_cell(group),
        count(group.tp + group.fn),
        count(group.fp + group.tn),
        replace(_rate(group.tpr, group.tpr_interval), bold=standing.under),
        replace(_rate(group.fpr, group.fpr_interval), bold=standing.over),
        number(group.auc),
        number(group.calibration_error),
        Cell(standing.mark, tone="bad" if standing.beyond_chance else "dim"),
        _rate(group.ppv, group.ppv_interval),
        _rate(group.npv, group.npv_interval),
    ]


def _rate(value: float | None, interval: Interval | None) -> Cell:
    if interval is None:
        return number(value)
    low, high = (f"{bound:.2f}".removeprefix("0") for bound in interval)
    return Cell(decimal(value), f"{low}–{high}", data=(value, *interval))


def _auc(figures: Figures) -> str:
    interval = figures.auc_interval
    bounds = f" ({interval[0]:.3f}–{interval[1]:.3f})" if interval else ""
    return f"AUC {decimal(figures.auc)}{bounds}"


def _gaps(report: Report, title: str, notes: list[str]) -> Table:
    parts: list[tuple[str, LabelReport | Report]] = list(report.labels.items())
    if len(parts) > 1:
        parts.append((f"Mean of {len(parts)} labels", report))
    measurable = any(differs(figures) for _, figures in parts)
    columns = (
        Column("Attribute", align="left"),
        *map(Column, ("EOdds", *["Measurable"] * measurable, "Chance", "p")),
        Column("Gap is", align="left"),
        *map(Column, ("EOM", "TPR diff", "FPR diff", "Detectable")),
    )
    sections = tuple(
        Section.of(f"{name}: {_auc(figures)}", _gap_rows(figures, measurable))
        for name, figures in parts
    )
    notes += [
        chance_sentence(report),
        f"EOdds: 0 is equal rates. EOM: 1 is. Diff: highest minus lowest. {CHANCE_MEANING} "
        f"{DETECTABLE_MEANING}{f' {MEASURABLE_MEANING}' * measurable}",
        *(f"Warning: {warning}" for warning in report.warnings),
    ]
    return Table(title, columns, sections, tuple(notes))


def _gap_rows(figures: Figures, measurable: bool) -> Iterator[list[Cell]]:
    for key, kept in measurable_eodds(figures).items():
        p = gap_p(figures, key)
        yield [
            Cell(heading(key), bold=key == JOINT),
            replace(number(figures.eodds[key]), bold=key == JOINT and not measurable),
            *[replace(number(kept), bold=key == JOINT)] * measurable,
            number(figures.chance[key]),
            number(None) if p is None else Cell(format_p(p), data=(p,)),
            Cell(verdict(figures, key), tone="bad" if beyond_chance(figures, key) else "plain"),
            number(figures.eom[key]),
            number(figures.tpr_difference[key]),
            number(figures.fpr_difference[key]),
            number(detectable_gap(figures, key), 2),
        ]
