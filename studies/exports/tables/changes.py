"""Tables of what each method changed: against the baseline, and at whose expense."""

from collections.abc import Sequence

from msgspec.structs import replace

from studies.exports.tables.breakdown import MATCHED_COLUMNS, MATCHED_MEANING, matched_cells
from studies.exports.tables.comparison import name_cell, reference_name, section_title, stack_title
from studies.exports.tables.table import Cell, Column, Section, Table, count, decimal
from studies.results.arms import Arm, Results
from studies.results.changes import ArmChange, Change, Changes
from studies.results.levelling import Move, levelling_down
from studies.results.notes import basis, caveats
from trainers.metrics.reading import MEASURABLE_MEANING

_PARTS = ("", "low", "high", "distinguishable")
_FIGURES = {
    "joint_eodds": "Joint EOdds",
    "measurable_eodds": "Measurable EOdds",
    "matched_eodds": "Matched EOdds",
    "joint_eom": "Joint EOM",
    "auc": "AUC",
}
_FIRST_IN_CSV = ("joint_eodds", "joint_eom", "auc")


def _columns(figures: Sequence[str]) -> list[Column]:
    return [Column(_FIGURES[figure], "Change in", "left", _PARTS) for figure in figures]


def _meaning(stack: Sequence[Results], changes: Sequence[Changes]) -> str:
    fixed = any(not own.thresholds_resampled for changed in changes for own in changed.values())
    covers = (
        "seeds and test patients (validation scores are missing, so thresholds are held fixed)"
        if fixed
        else "seeds, patients and the choice of thresholds"
    )
    return (
        f"Change: method minus {reference_name(stack)}, paired by seed, with a 95% interval that "
        f"covers {covers} and is widened for the number of methods (Bonferroni)."
    )


def changes_table(stack: Sequence[Results], changes: Sequence[Changes]) -> Table:
    left_out = {
        "measurable_eodds": not any(results.small_groups_matter for results in stack),
        "matched_eodds": not any(arm.at_matched for results in stack for arm in results.arms),
    }
    figures = [figure for figure in _FIGURES if not left_out.get(figure)]
    reference = reference_name(stack)
    sections = [
        Section.of(section_title(stack, results), rows)
        for results, changed in zip(stack, changes, strict=True)
        for family in (results.rows, results.sweep)
        if (
            rows := [
                [
                    name_cell(arm),
                    count(changed[arm.name].seeds),
                    *_cells(changed[arm.name], figures),
                ]
                for arm in family
                if arm.name in changed
            ]
        )
    ]
    several = any(own.comparisons > 1 for changed in changes for own in changed.values())
    notes = [
        f"{stack[0].split.capitalize()} split. {_meaning(stack, changes)} *: distinguishable from "
        f"no change. Without it, these data cannot tell the method from {reference}.",
        *["A verdict tests one method alone, so its interval is narrower."] * several,
        *[MATCHED_MEANING] * ("matched_eodds" in figures),
        *[MEASURABLE_MEANING] * ("measurable_eodds" in figures),
        *caveats(stack),
    ]
    if any(change.seeds < 2 for changed in changes for change in changed.values()):
        notes.append("An interval needs at least two seeds.")
    if not all(results.reference and results.reference.finished for results in stack):
        notes.append(f"There are no changes until a run of {reference} has finished.")
    columns = (Column("Method", align="left"), Column("Seeds"), *_columns(figures))
    return Table(
        stack_title(f"Change from {reference}", stack), columns, tuple(sections), tuple(notes)
    )


def with_changes(main: Table, stack: Sequence[Results], changes: Sequence[Changes]) -> Table:
    """The main table and the changes side by side, for a format that holds one table."""

    def extra(results: Results, changed: Changes, arm: Arm) -> tuple[Cell, ...]:
        found = levelling_down(results, arm)
        flag = "; ".join(f"{f.label} {f.rate.upper()} by {f.attribute}" for f in found)
        change = changed.get(arm.name)
        matched = matched_cells(results, arm)
        reads = Cell("yes" if arm.reads_attributes else "no")
        return (*_cells(change, _FIRST_IN_CSV), Cell(flag), *matched, *_cells(change, later), reads)

    later = [figure for figure in _FIGURES if figure not in _FIRST_IN_CSV]

    sections = (
        Section.of(
            section.title,
            (
                row + extra(results, changed, arm)
                for row, arm in zip(section.rows, results.rows, strict=True)
            ),
        )
        for section, results, changed in zip(main.sections, stack, changes, strict=True)
    )
    return replace(
        main,
        columns=(
            *main.columns,
            *_columns(_FIRST_IN_CSV),
            Column("Levelling down", align="left"),
            *MATCHED_COLUMNS,
            *_columns(later),
            Column("Reads attributes", align="left"),
        ),
        sections=tuple(sections),
        notes=(*main.notes, _meaning(stack, changes), MATCHED_MEANING),
    )


def levelling_table(stack: Sequence[Results]) -> Table:
    columns = (
        Column("Method", align="left"),
        Column("Rate", align="left", parts=("label", "attribute", "kind")),
        Column("Better group", align="left", parts=("", "before", "after")),
        Column("Worst group", align="left", parts=("", "before", "after")),
    )
    sections = [
        Section.of(section_title(stack, results), rows)
        for results in stack
        if (
            rows := [
                [
                    name_cell(arm),
                    Cell(
                        f"{found.label} {found.rate.upper()}",
                        f"by {found.attribute}",
                        data=(found.label, found.attribute, found.rate),
                    ),
                    _move(found.better),
                    _move(found.worst),
                ]
                for arm in results.arms
                for found in levelling_down(results, arm)
            ]
        )
    ]
    meaning = (
        "Each row is a gap that shrank because the better group got worse, with no net gain for "
        "the worst in TPR − FPR (baseline → method, at the baseline's FPR)."
    )
    judged = any(arm.at_matched for results in stack for arm in results.arms)
    nothing = "No method levels down." if judged else "Not judged: it needs the baseline's scores."
    notes = (meaning if sections else nothing, basis(stack), *caveats(stack))
    return Table(stack_title("Levelling down", stack), columns, tuple(sections), notes, keys=2)


def _move(move: Move) -> Cell:
    detail = f"{move.before:.3f} → {move.after:.3f}"
    return Cell(move.group, detail, data=(move.group, move.before, move.after))


def _cells(change: ArmChange | None, figures: Sequence[str]) -> list[Cell]:
    return [_cell(getattr(change, figure, Change(None))) for figure in figures]


def _cell(change: Change) -> Cell:
    text = decimal(change.mean, signed=True)
    if change.interval is None:
        return Cell(text, data=(change.mean,))
    low, high = (decimal(bound, signed=True) for bound in change.interval)
    clear = bool(change.distinguishable)
    data = (change.mean, *change.interval, "yes" if clear else "no")
    return Cell(text, f"[{low}, {high}]{'*' * clear}", data=data)
