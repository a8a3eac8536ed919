"""A repair's whole trade-off, and what its chosen point does to each attribute's groups."""

from collections.abc import Iterator

from msgspec.structs import replace

from studies.exports.tables.table import Cell, Column, Table, decimal, number
from trainers.metrics.report import GroupReport, LabelReport
from trainers.repairs.record import PathPoint, RepairRecord
from trainers.text import counted


def repair_basis(record: RepairRecord) -> str:
    return (
        f"On the {counted(record.rows, 'row')} that the repair was fitted on, which flatter it, "
        "with the overall FPR held at the parent's."
    )


def repair_choice(record: RepairRecord) -> str:
    return (
        f"Chosen: the strongest within --max-auc-drop {record.max_auc_drop:g}, both there and on "
        "validation rows held out of the fit."
    )


def repair_sentence(record: RepairRecord) -> str:
    """What the repair did, or why it did nothing."""
    if not (record.changed and record.chosen):
        return " ".join(note for note in record.notes if note.startswith("Nothing was changed"))
    before, after = record.path[0], record.chosen
    return (
        f"On the rows it was fitted on, the repair takes Joint EOdds from "
        f"{decimal(before.joint_eodds)} to {decimal(after.joint_eodds)}, and AUC from "
        f"{decimal(before.auc)} to {decimal(after.auc)}. Expect less on new patients."
    )


def repair_tables(record: RepairRecord) -> list[Table]:
    """None if there was nothing to repair: `repair_sentence` then says why."""
    if not record.path:
        return []
    return [_trade_off(record), *([_groups(record)] if record.changed else [])]


def _trade_off(record: RepairRecord) -> Table:
    columns = (
        *map(Column, ("Strength", "Joint EOdds", "AUC")),
        Column("Fitted", "ΔAUC"),
        Column("Held out", "ΔAUC"),
        Column("TPR"),
        Column("TPR", "Worst group"),
        Column("FPR", "Worst group"),
        Column("ECE"),
        Column("", align="left", parts=("Chosen",)),
    )

    def change(point: PathPoint, figure: str) -> Cell:
        old, new = (getattr(each, figure) for each in (record.path[0], point))
        return number(new - old if point.strength and old is not None else None, signed=True)

    def row(point: PathPoint) -> list[Cell]:
        marks = ["parent"] * (point.strength == 0) + ["chosen"] * point.chosen
        cells = (
            Cell(f"{point.strength:.3g}", data=(point.strength,)),
            number(point.joint_eodds),
            number(point.auc),
            change(point, "auc"),
            change(point, "held_out_auc"),
            *map(number, (point.tpr, point.worst_tpr, point.worst_fpr, point.calibration_error)),
            Cell(", ".join(marks), data=("yes" if point.chosen else "no",)),
        )
        return [replace(cell, bold=point.chosen) for cell in cells]

    notes = (
        f"{repair_basis(record)} {repair_choice(record)} ECE is the calibration error.",
        *record.notes,
    )
    return Table.of("The repair's trade-off", columns, map(row, record.path), notes)


def _groups(record: RepairRecord) -> Table:
    assert record.before is not None
    assert record.after is not None
    rows = [
        [Cell(name), *row]
        for name, before in record.before.labels.items()
        if before != record.after.labels[name]
        for row in _best_served(before, record.after.labels[name])
    ]
    columns = ("Label", "Group", "Had the", Column("TPR"), Column("FPR"), Column("ECE"))
    notes = (
        f"Parent → repair. {repair_basis(record)} Equal error rates and calibration conflict "
        "where base rates differ, so read repaired scores as decisions, not as risks.",
    )
    return Table.of("What it does to the best-served groups", columns, rows, notes, keys=2)


def _best_served(before: LabelReport, after: LabelReport) -> Iterator[list[Cell]]:
    """Each attribute's group of highest TPR, and that of lowest FPR."""
    for attribute in dict.fromkeys(group.attribute for group in before.groups):
        own = [group for group in before.groups if group.attribute == attribute]
        tprs = [g for g in own if g.measurable("tpr")]
        fprs = [g for g in own if g.measurable("fpr")]
        best = {
            "best TPR": max(tprs, key=lambda group: group.tpr or 0, default=None),
            "best FPR": min(fprs, key=lambda group: group.fpr or 0, default=None),
        }
        for old, new in zip(before.groups, after.groups, strict=True):
            if honours := [name for name, group in best.items() if group is old]:
                yield [
                    Cell(f"{attribute} {old.group}"),
                    Cell(", ".join(honours)),
                    *(_change(old, new, name) for name in ("tpr", "fpr", "calibration_error")),
                ]


def _change(old: GroupReport, new: GroupReport, figure: str) -> Cell:
    return Cell(f"{decimal(getattr(old, figure))} → {decimal(getattr(new, figure))}")
