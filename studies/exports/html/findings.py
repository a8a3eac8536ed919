"""The parts that every report has: the cohort, each group's performance, and calibration."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from studies.exports.figures.groups import Model, calibration_curves, group_rates
from studies.exports.html.discretion import Discretion
from studies.exports.html.page import Block, Part
from studies.exports.tables.table import UNDEFINED, Cell, Column, Section, Table, count, number
from studies.results.estimate import Estimate
from studies.results.performance import MEASURES, Figure, performance
from trainers.metrics.truth import Truth
from trainers.text import counted


def cohort_part(
    splits: Mapping[str, Truth],
    left_out: Sequence[tuple[str, int]],
    discreet: Discretion,
    development: Mapping[str, Truth] | None = None,
) -> Part:
    """`left_out` has each rule and the rows that it removed. An external cohort is set beside the
    splits of `development`."""
    splits = {name: truth for name, truth in splits.items() if len(truth)}
    kept = sum(map(len, splits.values()))
    blocks: list[Block] = [_counts(splits)]
    if rules := [(reason, removed) for reason, removed in left_out if removed]:
        left = read = kept + sum(removed for _, removed in rules)
        rows: list[list[Cell | str]] = []
        for reason, removed in rules:
            left -= removed
            rows.append([discreet.exclusion(reason, removed), count(removed), count(left)])
        title = f"Exclusions from the {counted(read, 'row')} read, in the order applied"
        blocks.append(Table.of(title, ("Because", Column("Removed"), Column("Left")), rows))
    else:
        blocks.append("Exclusions: none. Any made before the table was written are not known here.")
    if development:
        blocks.append(replace(_counts(development), title="The patients that the models came from"))
    return Part("Cohort", blocks)


def performance_part(models: Sequence[Model], where: str, more: Sequence[Block] = ()) -> Part:
    """`where` is such as `test rows`."""
    first = models[0].reports[0]
    several = len(models) > 1
    columns = (
        Column("Group", align="left"),
        *[Column("Model", align="left")] * several,
        Column("Pos"),
        Column("Neg"),
        *(Column(name, align="left") for name in MEASURES),
    )
    sections = (
        Section.of(
            f"{name}: AUC {', '.join(_auc(model, name, several) for model in models)}",
            (
                [
                    f"{group.attribute} {group.group}{' †' * group.too_small}",
                    *[model.title] * several,
                    *(count(n) for n in (group.tp + group.fn, group.fp + group.tn)),
                    *map(_percent, performance(model.reports, name, index).values()),
                ]
                for index, group in enumerate(label.groups)
                for model in models
            ),
        )
        for name, label in first.labels.items()
    )
    notes = [
        "Percentages, with 95% intervals from resampling patients. PPV and NPV hold only at this "
        "cohort's prevalence. †: too few cases or errors to trust."
    ]
    if any(len(model.reports) > 1 for model in models):
        notes.append(
            "Each figure and each bound is a mean over seeds, so an interval is that of one "
            "trained model. Each model is at its own threshold."
        )
    title = f"Sensitivity, specificity, PPV and NPV on the {where}"
    if not any(label.groups for label in first.labels.values()):
        return Part("Each group", ["There is no attribute, so there are no groups.", *more])
    table = Table(title, columns, tuple(sections), tuple(notes), keys=1 + several)
    return Part("Each group", [group_rates(models, where), table, *more])


def calibration_part(models: Sequence[Model], truth: Truth, where: str) -> Part:
    if any(model.probabilities is None for model in models):
        return Part("Calibration", ["Calibration needs probabilities, and these scores give none."])
    columns = (
        Column("Group", align="left"),
        Column("Observed"),
        *(Column(name, model.title) for model in models for name in ("Predicted", "ECE")),
    )

    def row(label: int, index: int, name: str, inside: NDArray[np.bool_]) -> Iterator[Cell | str]:
        rows = inside & ~np.isnan(truth.labels[:, label])
        yield name
        yield number(float(truth.labels[rows, label].mean()) if rows.any() else None)
        for model in models:
            assert model.probabilities is not None
            yield number(float(model.probabilities[:, rows, label].mean()) if rows.any() else None)
            reports = [report.labels[truth.label_names[label]] for report in model.reports]
            own = [r.groups[index - 1] if index else r for r in reports]
            yield number(Estimate.of(each.calibration_error for each in own).mean)

    groups = list(_groups(truth))
    sections = (
        Section.of(name, (row(label, index, *group) for index, group in enumerate(groups)))
        for label, name in enumerate(truth.label_names)
    )
    note = (
        "Observed: the share with the label. Predicted: the mean probability. ECE: the expected "
        "calibration error over ten equal bins; 0 is perfect."
    )
    table = Table(f"Calibration on the {where}", columns, tuple(sections), (note,))
    return Part("Calibration", [calibration_curves(models, truth, where), table])


def _groups(truth: Truth) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    yield "All", np.ones(len(truth), bool)
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        for code, group in enumerate(attribute.groups):
            yield f"{attribute.name} {group}", codes == code


def _counts(splits: Mapping[str, Truth]) -> Table:
    first = next(iter(splits.values()))
    lacking = [
        index
        for index in range(len(first.attributes))
        if any((truth.groups[:, index] < 0).any() for truth in splits.values())
    ]

    def rows(truth: Truth) -> Iterable[list[Cell | str]]:
        unknown = [(f"{truth.attributes[i].name} unknown", truth.groups[:, i] < 0) for i in lacking]
        for name, inside in (*_groups(truth), *unknown):
            sizes = len(np.unique(truth.patients[inside])), int(inside.sum())
            yield [name, *map(count, sizes), *map(_positives, truth.labels[inside].T)]

    columns = (
        Column("Group", align="left"),
        Column("Patients"),
        Column("Rows"),
        *(Column(label, "Positive rows") for label in first.label_names),
    )
    sections = (Section.of(name.capitalize(), rows(truth)) for name, truth in splits.items())
    notes = [
        "A share is of the rows that have the label. A patient's rows can lie in several groups."
    ]
    patients = [np.unique(truth.patients) for truth in splits.values()]
    if len(splits) > 1 and sum(map(len, patients)) == len(np.unique(np.concatenate(patients))):
        notes.append("No patient is in two splits. Without ids, each row counts as a patient.")
    unlabelled = sum(np.isnan(truth.labels).sum(0) for truth in splits.values())
    notes += [
        f"{label} is missing in {counted(int(missing), 'row')}, which its figures leave out."
        for label, missing in zip(first.label_names, np.atleast_1d(unlabelled), strict=True)
        if missing
    ]
    if hidden := [attribute.name for attribute in first.attributes if not attribute.trains]:
        notes.append(f"For evaluation only, and hidden from the methods: {', '.join(hidden)}.")
    return Table("Patients by split and group", columns, tuple(sections), tuple(notes))


def _positives(label: NDArray[np.float32]) -> Cell:
    positives, known = int((label == 1).sum()), int((~np.isnan(label)).sum())
    return Cell(f"{positives:,}", f"({positives / known:.1%})" if known else "")


def _percent(figure: Figure) -> Cell:
    if figure.value is None:
        return Cell(UNDEFINED)
    bounds = "–".join(f"{100 * bound:.1f}" for bound in figure.interval or ())
    return Cell(f"{100 * figure.value:.1f}", bounds and f"({bounds})")


def _auc(model: Model, label: str, named: bool) -> str:
    labels = [report.labels[label] for report in model.reports]
    auc = number(Estimate.of(each.auc for each in labels).mean).text
    intervals = [each.auc_interval for each in labels if each.auc_interval]
    bounds = "–".join(f"{fmean(bound):.3f}" for bound in zip(*intervals, strict=True))
    return auc + f" ({bounds})" * (len(intervals) == len(labels)) + f" for {model.title}" * named
