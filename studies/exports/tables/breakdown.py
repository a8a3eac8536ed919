"""A study in more detail: each group's rates, and each attribute's chance level."""

from collections.abc import Sequence

from studies.exports.tables.comparison import (
    MEAN_AND_SE,
    beyond_cell,
    estimate_cell,
    name_cell,
    section_title,
    stack_title,
)
from studies.exports.tables.report import GROUP_COLUMN, group_cell, heading
from studies.exports.tables.table import Cell, Column, Section, Table, count, number
from studies.results.arms import Results
from studies.results.notes import basis, caveats
from trainers.metrics.reading import CHANCE_MEANING
from trainers.metrics.report import JOINT

_GROUP_FIGURES = {"TPR": "tpr", "FPR": "fpr", "AUC": "auc", "ECE": "calibration_error"}


def groups_table(stack: Sequence[Results]) -> Table:
    columns = (
        GROUP_COLUMN,
        Column("Method", align="left"),
        Column("Pos"),
        Column("Neg"),
        *(Column(header, "", "left", MEAN_AND_SE) for header in _GROUP_FIGURES),
    )
    sections = (
        Section.of(
            section_title(stack, results, label),
            (
                [
                    group_cell(group),
                    name_cell(arm),
                    count(group.tp + group.fn),
                    count(group.fp + group.tn),
                    *(estimate_cell(arm.group(label, index, f)) for f in _GROUP_FIGURES.values()),
                ]
                for index, group in enumerate(groups)
                for arm in results.arms
            ),
        )
        for results in stack
        for label, groups in results.groups.items()
    )
    notes = (
        basis(stack),
        *caveats(stack),
        "ECE: calibration error. †: too few cases or errors to trust.",
    )
    return Table(stack_title("Each group's rates", stack), columns, tuple(sections), notes, keys=2)


def chance_table(stack: Sequence[Results]) -> Table:
    columns = (
        Column("Attribute", align="left"),
        Column("Method", align="left"),
        Column("EOdds", "", "left", MEAN_AND_SE),
        Column("Chance"),
        Column("Beyond"),
        *(Column(header, "", "left", MEAN_AND_SE) for header in ("TPR diff", "FPR diff")),
    )
    sections = (
        Section.of(
            section_title(stack, results),
            (
                [
                    Cell(heading(key)),
                    name_cell(arm),
                    estimate_cell(arm.measure("eodds", key)),
                    number(arm.measure("chance", key).mean),
                    beyond_cell(arm, key),
                    estimate_cell(arm.measure("tpr_difference", key)),
                    estimate_cell(arm.measure("fpr_difference", key)),
                ]
                for key in (*results.attributes, JOINT)
                for arm in results.arms
            ),
        )
        for results in stack
    )
    meaning = f"{CHANCE_MEANING} Beyond: the seeds with p < 0.05. Diff: highest minus lowest."
    notes = (basis(stack), *caveats(stack), meaning)
    return Table(stack_title("Each gap against chance", stack), columns, tuple(sections), notes, 2)
