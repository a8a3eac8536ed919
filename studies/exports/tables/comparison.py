"""The paper's table: methods or ablation arms by rows, with several studies stacked."""

from collections.abc import Sequence
from typing import Literal

from msgspec.structs import replace

from studies.exports.tables.report import heading
from studies.exports.tables.table import UNDEFINED, Cell, Column, Section, Table, decimal, number
from studies.results.arms import Arm, JointError, Measure, Results
from studies.results.changes import Change, Changes
from studies.results.estimate import Estimate
from studies.results.levelling import levelling_down
from studies.results.notes import basis, caveats, settings, threshold_note
from trainers.metrics.reading import MEASURABLE_MEANING
from trainers.metrics.report import JOINT

Layout = Literal["main", "sweep", "labels"]
MEAN_AND_SE = ("mean", "se")
_LEVELS_DOWN = "‡"
_TITLES = {
    "main": "Fairness and AUC",
    "sweep": "Fairness and AUC by the regularizer's strength",
    "labels": "Fairness and AUC for each label",
}


def estimate_cell(estimate: Estimate, *, signed: bool = False) -> Cell:
    detail = "" if estimate.se is None else f"± {estimate.se:.3f}"
    return Cell(decimal(estimate.mean, signed=signed), detail, data=(estimate.mean, estimate.se))


def name_cell(arm: Arm) -> Cell:
    return Cell(arm.title, data=(arm.name,))


def reference_name(stack: Sequence[Results]) -> str:
    reference = stack[0].reference
    return reference.title if reference and stack[0].against else "the baseline"


def stack_title(what: str, stack: Sequence[Results]) -> str:
    return f"{what}, {stack[0].title}" if len(stack) == 1 else what


def section_title(stack: Sequence[Results], results: Results, label: str | None = None) -> str:
    return " · ".join(filter(None, [results.title if len(stack) > 1 else "", label]))


def comparison_table(
    stack: Sequence[Results], changes: Sequence[Changes], layout: Layout, joint_se: JointError
) -> Table:
    if layout == "sweep":
        changes = [own for own, results in zip(changes, stack, strict=True) if results.sweep]
        stack = [results for results in stack if results.sweep]
    keys = [*dict.fromkeys(key for results in stack for key in results.attributes), JOINT]
    ticks = layout != "sweep" and any(results.study.kind == "ablation" for results in stack)
    measurable = any(results.small_groups_matter for results in stack)
    columns = (
        Column("Strength" if layout == "sweep" else "Method", align="left"),
        *(Column(term, align="center") for term in ("EO+", "EO−") if ticks),
        Column("Seeds", parts=("", "planned")),
        *(Column(heading(key), "EOdds ↓", "left", MEAN_AND_SE) for key in keys),
        *[Column("Measurable", "EOdds ↓", "left", MEAN_AND_SE)] * measurable,
        Column("level", "Chance"),
        Column("beyond", "Chance"),
        *(Column(heading(key), "EOM ↑", "left", MEAN_AND_SE) for key in keys),
        *(Column(header, "", "left", MEAN_AND_SE) for header in ("AUC", "ΔAUC")),
    )
    sections = []
    for results, changed in zip(stack, changes, strict=True):
        arms = results.sweep_from_zero if layout == "sweep" else results.rows
        for label in list(results.groups) if layout == "labels" else [None]:
            by_column = [
                *_leading_columns(results, arms, label, ticks),
                *_figure_columns(
                    results, arms, label, keys, {} if label else changed, joint_se, measurable
                ),
            ]
            if layout == "sweep" and results.split == "test":
                by_column = [
                    [replace(c, bold=False, underline=False) for c in column]
                    for column in by_column
                ]
            title = section_title(stack, results, label)
            sections.append(Section.of(title, zip(*by_column, strict=True)))
    table = Table(stack_title(_TITLES[layout], stack), columns, tuple(sections))
    moved = (
        threshold_note(results, arm)
        for results in stack
        for arm in {"main": results.rows, "sweep": results.sweep, "labels": ()}[layout]
    )
    notes = [
        basis(stack, joint_se),
        *caveats(stack),
        *filter(None, moved),
        *_legend(table, stack, layout),
        *[f"{MEASURABLE_MEANING} Figures that such groups move are not ranked."] * measurable,
        *map(settings, stack),
    ]
    return replace(table, notes=tuple(notes))


def _leading_columns(
    results: Results, arms: Sequence[Arm], label: str | None, ticks: bool
) -> list[list[Cell]]:
    def name(arm: Arm) -> Cell:
        flagged = any(label in (None, found.label) for found in levelling_down(results, arm))
        return replace(name_cell(arm), detail=_LEVELS_DOWN * flagged)

    def seeds(arm: Arm) -> Cell:
        done = len(arm.finished)
        failed = sum(run.status == "failed" for run in arm.unfinished)
        return Cell(
            f"{done}/{arm.planned}" if arm.unfinished else str(done),
            f"({failed} failed)" if failed else "",
            tone="bad" if failed else "warning" if arm.unfinished else "plain",
            data=(done, arm.planned),
        )

    terms = [
        [
            Cell("✓" if arm.strengths[term] else "✗", data=(int(arm.strengths[term] > 0),))
            for arm in arms
        ]
        for term in (0, 1)
        if ticks
    ]
    return [[name(arm) for arm in arms], *terms, [seeds(arm) for arm in arms]]


def _figure_columns(
    results: Results,
    arms: Sequence[Arm],
    label: str | None,
    keys: Sequence[str],
    changes: Changes,
    joint_se: JointError,
    measurable: bool,
) -> list[list[Cell]]:
    def starred(cells: list[Cell], figure: str) -> list[Cell]:
        def star(cell: Cell, change: Change | None) -> Cell:
            clear = change is not None and change.distinguishable
            return replace(cell, detail=cell.detail + "*") if clear else cell

        own = (getattr(changes.get(arm.name), figure, None) for arm in arms)
        return list(map(star, cells, own))

    def estimates(measure: Measure, key: str) -> list[Estimate]:
        return [arm.measure(measure, key, label, joint_se) for arm in arms]

    def sound(key: str) -> bool:
        """Whether no handful of patients moves the column."""
        paper, kept = (
            [decimal(own.mean) for own in estimates(measure, key)]
            for measure in ("eodds", "eodds_measurable")
        )
        return paper == kept

    def fairness(measure: Measure, best: int) -> list[list[Cell]]:
        columns = [_ranked(arms, estimates(measure, key), best * sound(key)) for key in keys]
        return [*columns[:-1], starred(columns[-1], f"joint_{measure}" * sound(JOINT))]

    kept = _ranked(arms, estimates("eodds_measurable", JOINT), best=-1)
    deltas = [Estimate() if a is results.baseline else results.delta_auc(a, label) for a in arms]
    # ΔAUC is always from the baseline, so a change from a rival is marked on AUC.
    rival = results.reference is not results.baseline
    return [
        *fairness("eodds", best=-1),
        *[starred(kept, "measurable_eodds")] * measurable,
        [number(arm.measure("chance", JOINT, label).mean) for arm in arms],
        [beyond_cell(arm, JOINT, label) for arm in arms],
        *fairness("eom", best=1),
        starred(_ranked(arms, [arm.auc(label) for arm in arms], best=1), "auc" * rival),
        starred(_ranked(arms, deltas, best=1, signed=True), "auc" * (not rival)),
    ]


def beyond_cell(arm: Arm, key: str, label: str | None = None) -> Cell:
    if arm.measure("chance", key, label).mean is None:
        return Cell(UNDEFINED, data=(None,))
    beyond = arm.beyond_chance(key, label)
    return Cell(f"{beyond}/{len(arm.finished)}", data=(beyond,))


def _ranked(
    arms: Sequence[Arm], estimates: Sequence[Estimate], best: int, *, signed: bool = False
) -> list[Cell]:
    """`best` is 1 where higher is better, or 0 for no ranks. Means that print alike tie."""
    merits = [
        None if estimate.mean is None or arm.constant_seeds else best * round(estimate.mean, 3)
        for arm, estimate in zip(arms, estimates, strict=True)
    ]
    contenders = [merit for merit in merits if merit is not None]
    places = sorted(set(contenders), reverse=True) if best and len(contenders) > 1 else []
    return [
        replace(
            estimate_cell(estimate, signed=signed),
            bold=merit in places[:1],
            underline=merit in places[1:2],
        )
        for estimate, merit in zip(estimates, merits, strict=True)
    ]


def _legend(table: Table, stack: Sequence[Results], layout: Layout) -> list[str]:
    details = "".join(cell.detail for row in table.rows for cell in row)
    ranking = (
        "Not ranked: choose a strength on validation (--split validation), never on test."
        if layout == "sweep" and stack and stack[0].split == "test"
        else "Best in bold, second underlined."
    )
    marks = [f"{ranking} ΔAUC is paired by seed with the baseline."]
    if "*" in details:
        marks.append(
            f"*: distinguishable from {reference_name(stack)}, allowing for seeds, patients and "
            "the number of methods."
        )
    if _LEVELS_DOWN in details:
        marks.append(
            f"{_LEVELS_DOWN}: levelling down; a gap shrank because the better group got worse."
        )
    chance = (
        "Chance level: the Joint EOdds that a perfectly fair classifier would show on these "
        "patients. Beyond: the seeds whose gap is more than chance explains (p < 0.05)."
    )
    return [" ".join(marks), chance]
