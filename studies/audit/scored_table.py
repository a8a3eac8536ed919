"""A table of predictions, read as scores and the truth that they are judged against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from studies.audit.request import AuditRequest
from trainers.cohorts.cohort import SPLITS, Split
from trainers.cohorts.groups import group_key, parse_attribute
from trainers.cohorts.labels import NO, YES, Labels, check_listed_values, parse_labels
from trainers.cohorts.selection import Selection, select_rows
from trainers.cohorts.splits import check_no_leak, parse_patients, parse_splits
from trainers.errors import InputError
from trainers.metrics.truth import Attribute, Truth
from trainers.sheets.columns import SourceTable, TextColumn
from trainers.sheets.spelling import quoted, tidy, value_key
from trainers.text import counted


@dataclass(frozen=True, eq=False)
class Predictions:
    table: SourceTable
    scores: NDArray[np.float64]
    """(rows, labels). Where a score was blank its label is missing, and it holds another's."""
    blank: NDArray[np.bool_]
    truth: Truth
    splits: NDArray[np.int8] | None
    """(rows,): an index into SPLITS."""
    warnings: tuple[str, ...]

    def of(self, *splits: Split) -> NDArray[np.bool_]:
        assert self.splits is not None
        return np.isin(self.splits, [SPLITS.index(split) for split in splits])

    def take(self, *splits: Split) -> tuple[NDArray[np.float64], Truth]:
        rows = self.of(*splits)
        return self.scores[rows], self.truth.take(rows)

    def grouped_as(self, attributes: Sequence[Attribute]) -> Self:
        """With these groups and no others."""
        groups = np.empty_like(self.truth.groups)
        for index, (own, other) in enumerate(zip(self.truth.attributes, attributes, strict=True)):
            codes = {group_key(name): code for code, name in enumerate(other.groups)}
            renumbered = [*(codes.get(group_key(name), -1) for name in own.groups), -1]
            groups[:, index] = np.array(renumbered)[self.truth.groups[:, index]]
        return replace(self, truth=replace(self.truth, attributes=tuple(attributes), groups=groups))


def select(request: AuditRequest) -> Selection:
    # A score column that may hold a code for `missing` is read as text.
    coded = [name for name in request.scores if any(request.values(request.missing, name))]
    return select_rows(
        request.table,
        [*request.columns, *coded],
        numbers=[name for name in request.scores if name not in coded],
        joins=request.join_specs,
        where=request.conditions,
        encoding=request.encoding,
        sheet=request.sheet,
    )


def read_predictions(
    request: AuditRequest, selection: Selection, *, training: bool = False
) -> Predictions:
    """Training rows are checked for leaks, and otherwise read only with `training`."""
    table, warnings = selection.rows(), list(selection.notes())
    splits = parse_splits(table[request.split]) if request.split else None
    patients = np.arange(len(table), dtype=np.int64)
    if request.patient:
        own, general = request.values(request.missing, request.patient)
        words = [value for value in general if _number(value) is None]
        parsed = parse_patients(table[request.patient], missing=[*own, *words])
        patients = parsed.codes
        warnings += parsed.warnings
        if splits is not None:
            check_no_leak(parsed, splits, table[request.patient].title)
    if splits is not None:
        _check_both_splits(table[request.split or ""].title, splits)
        used = np.flatnonzero(training | (splits != SPLITS.index("train")))
        table, patients, splits = table.take(used), patients[used], splits[used]

    _check_label_values(request, selection.table)
    scores = np.empty((len(table), len(request.labels)))
    blank = np.empty(scores.shape, bool)
    labels = np.empty(scores.shape, np.float32)
    for index, (label, score) in enumerate(zip(request.labels, request.scores, strict=True)):
        known = _labels(request, selection.table, table, label)
        scores[:, index], blank[:, index] = _scores(request, table, score)
        labels[:, index] = np.where(blank[:, index], np.nan, known.values)
        warnings += known.warnings
        if absent := table.rows[blank[:, index]].tolist():
            warnings.append(
                f"Column {quoted(score)}: no score for {counted(len(absent), 'row')} "
                f"(first: row {absent[0]}), left out of {quoted(label)}."
            )

    attributes = []
    groups = np.empty((len(table), len(request.attributes)), np.int16)
    for index, wanted in enumerate(request.attributes):
        missing, keep = (
            [value for values in request.values(given, wanted.name) for value in values]
            for given in (request.missing, request.keep)
        )
        found = parse_attribute(
            wanted.name, table[wanted.name], bins=wanted.bins, missing=missing, keep=keep
        )
        attributes.append(Attribute(wanted.name, found.names))
        groups[:, index] = found.codes
        warnings += found.warnings
    truth = Truth(tuple(map(tidy, request.labels)), tuple(attributes), labels, groups, patients)
    return Predictions(table, scores, blank, truth, splits, tuple(warnings))


def _check_both_splits(title: str, splits: NDArray[np.int8]) -> None:
    for split in ("validation", "test"):
        if not (splits == SPLITS.index(split)).any():
            raise InputError(
                f"{title} has no {split} rows. --split needs both validation and test. "
                "For one of them alone, give --threshold instead."
            )


def _check_label_values(request: AuditRequest, whole: SourceTable) -> None:
    """A value that no label holds is most likely misspelt."""
    given, columns = (*request.positive, *request.negative), [whole[n] for n in request.labels]
    for name, column in zip(request.labels, columns, strict=True):
        own, general = request.values(given, name)
        stray = [v for v in general if not any(_holds(c, v, request.separator) for c in columns)]
        check_listed_values(column, [*own, *stray], request.separator)


def _holds(column: TextColumn, value: str, separator: str | None) -> bool:
    try:
        check_listed_values(column, [value], separator)
    except InputError:
        return False
    return True


def _labels(request: AuditRequest, whole: SourceTable, table: SourceTable, name: str) -> Labels:
    """A value given for no column applies to each label that holds it."""

    def listed(given: Sequence[str]) -> list[str] | None:
        own, general = request.values(given, name)
        return [*own, *(v for v in general if _holds(whole[name], v, request.separator))] or None

    own, general = request.values(request.missing, name)
    return parse_labels(
        table[name],
        positive=listed(request.positive),
        negative=listed(request.negative),
        separator=request.separator,
        # An attribute's code 0 for `unknown` must not take every negative with it.
        missing=[*own, *(value for value in general if value_key(value) not in YES | NO)],
        must_occur=False,
    )


def _scores(
    request: AuditRequest, table: SourceTable, column: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The scores, and which were blank."""
    own, general = request.values(request.missing, column)
    if codes := {value_key(v) for v in (*own, *(v for v in general if _number(v) is None))}:
        text = table[column]
        table = table.adding(text.mapped(text.name, lambda c: "" if value_key(c) in codes else c))
    values = table.numbers(column)
    # A number given for no column is a code here only if it lies apart from the real scores.
    numbers = [number for value in general if (number := _number(value)) is not None]
    if numbers and len(real := values[~np.isin(values, numbers) & np.isfinite(values)]):
        unit = real.min() >= 0 and real.max() <= 1
        reach = np.ptp(real)
        low, high = (0, 1) if unit else (real.min() - reach, real.max() + reach)
        apart = np.isin(values, numbers) & ((values < low) | (values > high))
        values = np.where(apart, np.nan, values)
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"{table.path}, row {table.rows[infinite.argmax()]}, column {quoted(column)}: "
            "the score is infinite. Use probabilities, or clip the logits."
        )
    blank = np.isnan(values)
    if blank.all():
        raise InputError(
            f"{table.path}, column {quoted(column)} is blank. Name the scores' column."
        )
    return np.where(blank, np.nanmin(values), values), blank


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
