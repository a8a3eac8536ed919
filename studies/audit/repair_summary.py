"""What an audit's repair did on test, in words and in a table."""

from collections.abc import Iterator
from statistics import fmean
from typing import TYPE_CHECKING

from msgspec.structs import replace

from studies.exports.tables.repair import repair_sentence
from studies.exports.tables.repair import repair_tables as fitted_tables
from studies.exports.tables.report import GROUP_COLUMN, group_cell
from studies.exports.tables.table import Cell, Column, Section, Table, decimal, number
from studies.results.verdict import Verdict
from trainers.metrics.report import JOINT, RATES, GroupReport, Report
from trainers.text import counted

if TYPE_CHECKING:
    from studies.audit.repairing import Repair

_FIGURES = {"TPR": "tpr", "FPR": "fpr", "ECE": "calibration_error"}


def with_repair(verdict: Verdict, before: Report, repair: "Repair") -> Verdict:
    if not repair.offsets:
        return replace(verdict, effects=(repair_sentence(repair.record),))
    names = " and ".join(own.attribute for own in repair.offsets)
    reads = f"They read each patient's {names} to decide, which some hospitals and laws forbid."
    return replace(
        verdict,
        confirmed=repair.confirmed,
        effects=(*_gain(before, repair), reads),
        harms=tuple(_costs(before, repair.report)),
    )


def repair_tables(before: Report, repair: "Repair") -> list[Table]:
    """The trade-off, then each group before and after."""
    trade_off = fitted_tables(repair.record)[:1]
    if not repair.offsets:
        return trade_off
    columns = [GROUP_COLUMN, Column("Offset")]
    columns += [Column(when, figure) for figure in _FIGURES for when in ("before", "after")]
    sections = []
    for index, (name, label) in enumerate(repair.report.labels.items()):
        offsets = repair.offsets_of(index)
        rows = (
            _row(old, new, offsets[old.attribute][old.group])
            for old, new in zip(before.labels[name].groups, label.groups, strict=True)
        )
        sections.append(Section.of(f"{name}: threshold {label.threshold:.4g}", rows))
    target = "the logit of the score" if repair.scale == "probability" else "the score"
    notes = (
        f"Add the offsets of a patient's groups to {target}, then apply the threshold. They were "
        f"fitted on {counted(repair.record.rows, 'row')}, none of them test rows, giving up at "
        f"most {repair.record.max_auc_drop:g} of AUC there.",
    )
    title = "With group thresholds, on the same test rows"
    return [*trade_off, Table(title, tuple(columns), tuple(sections), notes)]


def _gain(before: Report, repair: "Repair") -> Iterator[str]:
    after = repair.report
    old, new, matched = (each.eodds_measurable[JOINT] for each in (before, after, repair.matched))
    measurable = "" if (old, new) == (before.eodds[JOINT], after.eodds[JOINT]) else "measurable "
    yield (
        f"Group thresholds take {measurable}Joint EOdds on test from {decimal(old)} to "
        f"{decimal(new)}, and AUC from {decimal(before.auc)} to {decimal(after.auc)}."
    )
    if repair.interval:
        judges = f"test {'confirms' if repair.confirmed else 'does not confirm'} that they help"
        if repair.interval[0] > 0:
            judges = "on test they widen the gap: do not use them"
        low, high = (decimal(bound, signed=True) for bound in repair.interval)
        yield (
            f"At the unrepaired model's FPR it is {decimal(matched)} (a change of {low} to "
            f"{high}), so {judges}."
        )


def _costs(before: Report, after: Report) -> Iterator[str]:
    yield from _best_served(before, after)
    if (error := _calibration(before)) is not None:
        yield (
            f"The groups' mean calibration error goes from {decimal(error)} to "
            f"{decimal(_calibration(after))}."
        )


def _row(old: GroupReport, new: GroupReport, offset: float) -> list[Cell]:
    figures = (getattr(group, figure) for figure in _FIGURES.values() for group in (old, new))
    return [group_cell(old), number(offset, signed=True), *map(number, figures)]


def _calibration(report: Report) -> float | None:
    errors = [
        group.calibration_error
        for label in report.labels.values()
        for group in label.groups
        if group.calibration_error is not None and not group.too_small
    ]
    return fmean(errors) if errors else None


def _best_served(before: Report, after: Report) -> Iterator[str]:
    """Of each label's best group on each rate, the one that loses most."""
    for rate, sign, words in zip(
        RATES, (1, -1), ("fewest missed cases", "fewest false alarms"), strict=True
    ):
        bests = []
        for name, label in before.labels.items():
            rates = [
                (getattr(old, rate), getattr(new, rate), f"{old.attribute} {old.group}", name)
                for old, new in zip(label.groups, after.labels[name].groups, strict=True)
                if old.measurable(rate)
            ]
            bests += [max(rates, key=lambda each: sign * each[0])] if rates else []
        if bests:
            old, new, group, name = min(bests, key=lambda each: sign * (each[1] - each[0]))
            of = f" of {name}" if len(before.labels) > 1 else ""
            yield (
                f"For {group}, which had the {words}{of}, {rate.upper()} goes from "
                f"{decimal(old, 2)} to {decimal(new, 2)}."
            )
