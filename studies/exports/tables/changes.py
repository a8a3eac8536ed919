"""Tables of what each method changed: against the baseline, and at whose expense."""

from collections.abc import Sequence

from msgspec.structs import replace

from studies.exports.tables.comparison import name_cell, section_title, stack_title
from studies.exports.tables.table import Cell, Column, Section, Table, count, decimal
from studies.results.arms import Arm, Results
from studies.results.changes import ArmChange, Change, Changes
from studies.results.levelling import Move, levelling_down
from studies.results.notes import basis, caveats

_PARTS = ("", "low", "high", "distinguishable")
_COLUMNS = tuple(
    Column(header, "Change in", "left", _PARTS) for header in ("Joint EOdds", "Joint EOM", "AUC")
)
_MEANING = (
    "Change: method minus baseline, paired by seed, with a 95% interval that covers seeds and "
    "patients and is widened for the number of methods (Bonferroni)."
)


def changes_table(stack: Sequence[Results], changes: Sequence[Changes]) -> Table:
    sections = [
        Section.of(section_title(stack, results), rows)
        for results, changed in zip(stack, changes, strict=True)
        for family in (results.rows, results.sweep)
        if (
            rows := [
                [name_cell(arm), count(changed[arm.name].seeds), *_cells(changed[arm.name])]
                for arm in family
                if arm.name in changed
            ]
        )
    ]
    notes = [
        f"{stack[0].split.capitalize()} split. {_MEANING} *: distinguishable from no change. "
        "Without it, these data cannot tell the method from the baseline.",
        *caveats(stack),
    ]
    if any(change.seeds < 2 for changed in changes for change in changed.values()):
        notes.append("An interval needs at least two seeds.")
    if not all(results.baseline and results.baseline.finished for results in stack):
        notes.append("A study with no finished baseline has no changes.")
    columns = (Column("Method", align="left"), Column("Seeds"), *_COLUMNS)
    return Table(
        stack_title("Change from the baseline", stack), columns, tuple(sections), tuple(notes)
    )


def with_changes(main: Table, stack: Sequence[Results], changes: Sequence[Changes]) -> Table:
    """The main table and the changes side by side, for a format that holds one table."""

    def extra(results: Results, changed: Changes, arm: Arm) -> tuple[Cell, ...]:
        found = levelling_down(results, arm)
        flag = "; ".join(f"{f.label} {f.rate.upper()} by {f.attribute}" for f in found)
        return (*_cells(changed.get(arm.name)), Cell(flag))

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
        columns=(*main.columns, *_COLUMNS, Column("Levelling down", align="left")),
        sections=tuple(sections),
        notes=(*main.notes, _MEANING),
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
        "Each row is a gap that shrank because the better group got worse, with no gain for the "
        "worst (baseline → method), and with the other rate not making up for it."
    )
    notes = (meaning if sections else "No method levels down.", basis(stack), *caveats(stack))
    return Table(stack_title("Levelling down", stack), columns, tuple(sections), notes, keys=2)


def _move(move: Move) -> Cell:
    detail = f"{move.before:.3f} → {move.after:.3f}"
    return Cell(move.group, detail, data=(move.group, move.before, move.after))


def _cells(change: ArmChange | None) -> list[Cell]:
    if change is None:
        return [_cell(Change(None))] * len(_COLUMNS)
    return [_cell(change.joint_eodds), _cell(change.joint_eom), _cell(change.auc)]


def _cell(change: Change) -> Cell:
    text = decimal(change.mean, signed=True)
    if change.interval is None:
        return Cell(text, data=(change.mean,))
    low, high = (decimal(bound, signed=True) for bound in change.interval)
    clear = bool(change.distinguishable)
    data = (change.mean, *change.interval, "yes" if clear else "no")
    return Cell(text, f"[{low}, {high}]{'*' * clear}", bold=clear, data=data)
