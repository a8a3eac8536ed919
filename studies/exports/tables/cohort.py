"""A cohort's counts: what `wgeo data check` and the Data tab show."""

from itertools import groupby

from studies.exports.tables.table import UNDEFINED, Cell, Column, Section, Table, count
from trainers.cohorts.summary import ASSUMED_TPR, FEW, CohortSummary, Count
from trainers.metrics.power import DETECTABLE_MEANING
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted


def cohort_tables(summary: CohortSummary) -> list[Table]:
    """The counts, the detectable gaps, and any filters and counts of the paper. No warnings."""
    tables = (make(summary) for make in (counts_table, _gaps_table, _filters_table, _paper_table))
    return [table for table in tables if table.rows]


def counts_table(summary: CohortSummary) -> Table:
    """Each group's rows by split, and its positives for each label."""
    labels, splits = list(summary.positives), list(summary.splits)
    sections = []
    scarce = False
    for attribute, counts in groupby(summary.counts, lambda entry: entry.attribute):
        rows: list[list[Cell | str]] = []
        for group, entries in groupby(counts, lambda entry: entry.group):
            by_split = list(entries)
            sizes = [entry.rows for entry in by_split]
            positives = [_positives(by_split, label) for label in labels]
            scarce |= any(cell.tone == "warning" for cell in positives)
            rows.append([group or "All", *map(count, (*sizes, sum(sizes))), *positives])
        if attribute and summary.ungrouped.get(attribute):
            rows.append(_ungrouped(summary, attribute))
        only = " (evaluation only)" if attribute in summary.evaluation_only else ""
        sections.append(Section.of(f"{attribute or ''}{only}", rows))
    columns = (
        Column("Group", align="left"),
        *(Column(name.capitalize(), "Rows") for name in (*splits, "all")),
        *(Column(label, "Positive", parts=("n", "share")) for label in labels),
    )
    notes = [SYNTHETIC] * summary.synthetic
    if scarce:
        notes.append(
            f"! marks a group with under {FEW} positives or negatives in validation or test."
        )
    title = (
        f"{summary.name}: {counted(summary.rows, 'row')} of {counted(summary.patients, 'patient')}"
    )
    return Table(title, columns, tuple(sections), tuple(notes))


def _positives(by_split: list[Count], label: str) -> Cell:
    positives = sum(entry.positives[label] for entry in by_split)
    known = positives + sum(entry.negatives[label] for entry in by_split)
    scarce = any(entry.is_scarce(label) for entry in by_split)
    share = positives / known if known else None
    return Cell(
        f"{'! ' * scarce}{positives:,}",
        detail=f"({UNDEFINED if share is None else format(share, '.0%')})",
        tone="warning" if scarce else "plain",
        data=(positives, share),
    )


def _ungrouped(summary: CohortSummary, attribute: str) -> list[Cell | str]:
    inside = [entry for entry in summary.counts if entry.attribute == attribute]
    sizes = [
        rows - sum(entry.rows for entry in inside if entry.split == split)
        for split, rows in summary.splits.items()
    ]
    blank = [""] * len(summary.positives)
    return [Cell("(in no group)", tone="dim"), *map(count, (*sizes, sum(sizes))), *blank]


def _gaps_table(summary: CohortSummary) -> Table:
    gaps = summary.detectable_tpr_gap
    rows: list[list[Cell | str]] = [
        [attribute, *(_gap(own[attribute]) for own in gaps.values())]
        for attribute in (summary.groups if gaps else ())
    ]
    notes = [f"{DETECTABLE_MEANING} This assumes a TPR of {ASSUMED_TPR}."]
    if any(None in own.values() for own in gaps.values()):
        notes.append(f"{UNDEFINED} marks too few positive patients to compare two groups.")
    columns = (Column("Attribute", align="left"), *map(Column, gaps))
    return Table("Detectable TPR gap in test", columns, (Section.of("", rows),), tuple(notes))


def _gap(gap: float | None) -> Cell:
    return Cell(UNDEFINED if gap is None else f"{gap:.2f}", data=(gap,))


def _filters_table(summary: CohortSummary) -> Table:
    rows: list[list[Cell | str]] = []
    left = summary.rows_read
    for rule in summary.filters:
        left -= rule.removed
        rows.append([rule.reason, count(rule.removed), count(left)])
    title = f"Left out of the {counted(summary.rows_read, 'row')} read"
    return Table.of(title, ("Because", Column("Removed"), Column("Left")), rows)


def _paper_table(summary: CohortSummary) -> Table:
    def cell(value: float | None, percent: bool) -> Cell:
        if value is None:
            return Cell(UNDEFINED, data=(None,))
        return Cell(f"{value:g}%", data=(value,)) if percent else count(round(value))

    rows: list[list[Cell | str]] = [
        [entry.what, cell(entry.paper, entry.percent), cell(entry.yours, entry.percent)]
        for entry in summary.paper
    ]
    return Table.of("Beside the paper", ("Count", Column("Paper"), Column("Yours")), rows)
