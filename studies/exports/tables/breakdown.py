"""A study in more detail: matched figures, each group's rates, and each gap against chance."""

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
from studies.results.arms import Arm, Results
from studies.results.estimate import Estimate
from studies.results.harm import best_served_tpr
from studies.results.notes import basis, caveats
from trainers.metrics.power import DETECTABLE_MEANING
from trainers.metrics.reading import CHANCE_MEANING, MEASURABLE_MEANING, detectable_gap
from trainers.metrics.report import JOINT

_GROUP_FIGURES = {
    "TPR": "tpr", "FPR": "fpr", "AUC": "auc", "ECE": "calibration_error", "PPV": "ppv", "NPV": "npv"
}  # fmt: skip
MATCHED_COLUMNS = (
    *(
        Column(header, "Matched", "left", MEAN_AND_SE)
        for header in ("EOdds", "TPR", "Worst TPR", "Best TPR", "FPR", "Worst FPR")
    ),
    Column("ECE", "", "left", MEAN_AND_SE),
)
MATCHED_MEANING = (
    "Matched: at the threshold that has the baseline's FPR on validation, so that moving a "
    "threshold gains nothing."
)


def matched_cells(results: Results, arm: Arm) -> list[Cell]:
    estimates = [Estimate()] * (len(MATCHED_COLUMNS) - 1)
    if own := arm.matched:
        tprs = own.tpr, own.worst_tpr, best_served_tpr(results, arm)
        estimates = [own.joint_eodds_measurable, *tprs, own.fpr, own.worst_fpr]
    return [estimate_cell(own) for own in (*estimates, arm.overall("calibration_error"))]


def matched_table(stack: Sequence[Results]) -> Table:
    """It has no rows unless a study has a baseline with its scores."""
    sections = (
        Section.of(
            section_title(stack, results),
            ([name_cell(arm), *matched_cells(results, arm)] for arm in results.arms),
        )
        for results in stack
        if any(arm.at_matched for arm in results.arms)
    )
    measurable = any(results.small_groups_matter for results in stack)
    notes = (
        f"{MATCHED_MEANING} EOdds is Joint{', and measurable' * measurable}. Worst: of any group. "
        "Best: of the group that the baseline serves best. ECE: calibration error.",
        basis(stack),
        *caveats(stack),
    )
    columns = (Column("Method", align="left"), *MATCHED_COLUMNS)
    return Table(stack_title("At the baseline's FPR", stack), columns, tuple(sections), notes)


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
    measurable = any(results.small_groups_matter for results in stack)
    columns = (
        Column("Attribute", align="left"),
        Column("Method", align="left"),
        Column("EOdds", "", "left", MEAN_AND_SE),
        Column("Chance"),
        Column("Beyond"),
        *(Column(header, "", "left", MEAN_AND_SE) for header in ("TPR diff", "FPR diff")),
        Column("Detectable"),
        *[Column("Measurable", "", "left", MEAN_AND_SE)] * measurable,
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
                    number(Estimate.of(detectable_gap(own, key) for own in arm.figures()).mean),
                    *[estimate_cell(arm.measure("eodds_measurable", key))] * measurable,
                ]
                for key in (*results.attributes, JOINT)
                for arm in results.arms
            ),
        )
        for results in stack
    )
    meaning = f"{CHANCE_MEANING} Beyond: the seeds with p < 0.05. Diff: highest minus lowest."
    notes = (
        basis(stack),
        *caveats(stack),
        meaning,
        DETECTABLE_MEANING,
        *[MEASURABLE_MEANING] * measurable,
    )
    return Table(stack_title("Each gap against chance", stack), columns, tuple(sections), notes, 2)
