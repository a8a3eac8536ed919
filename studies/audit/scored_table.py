"""A table of predictions, read as scores and the truth that they are judged against."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from studies.audit.request import AuditRequest
from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.groups import parse_attribute
from trainers.cohorts.labels import parse_labels
from trainers.cohorts.splits import check_no_leak, parse_patients, parse_splits
from trainers.errors import InputError
from trainers.metrics.truth import Attribute, Truth
from trainers.sheets.columns import SourceTable
from trainers.sheets.spelling import quoted, tidy
from trainers.sheets.table import read_table
from trainers.text import counted


@dataclass(frozen=True, eq=False)
class Predictions:
    scores: NDArray[np.float64]
    """(rows, labels). Where a score was blank its label is missing, and it holds another's."""
    truth: Truth
    splits: NDArray[np.int8] | None
    """(rows,): an index into SPLITS. Training rows are gone."""
    warnings: tuple[str, ...]


def read_predictions(request: AuditRequest) -> Predictions:
    text = [*request.labels, *(attribute.name for attribute in request.attributes)]
    table = read_table(
        request.table,
        [*text, *filter(None, (request.patient, request.split))],
        numbers=request.scores,
        encoding=request.encoding,
        sheet=request.sheet,
    )
    warnings = list(table.warnings)
    splits = parse_splits(table[request.split]) if request.split else None
    patients = _patients(table, request.patient, splits)
    if splits is not None:
        _check_both_splits(request, splits)
        used = np.flatnonzero(splits != SPLITS.index("train"))
        table, patients, splits = table.take(used), patients[used], splits[used]

    scores = np.empty((len(table), len(request.labels)))
    labels = np.empty(scores.shape, np.float32)
    for index, (label, score) in enumerate(zip(request.labels, request.scores, strict=True)):
        parsed = parse_labels(table[label])
        scores[:, index], blank = _scores(table, score)
        labels[:, index] = np.where(blank, np.nan, parsed.values)
        warnings += parsed.warnings
        if blank.any():
            warnings.append(
                f"Column {quoted(score)}: no score for {counted(int(blank.sum()), 'row')} "
                f"(first: row {table.rows[blank.argmax()]}), left out of {quoted(label)}."
            )

    attributes = []
    groups = np.empty((len(table), len(request.attributes)), np.int16)
    for index, wanted in enumerate(request.attributes):
        found = parse_attribute(wanted.name, table[wanted.name], bins=wanted.bins)
        attributes.append(Attribute(wanted.name, found.names))
        groups[:, index] = found.codes
        warnings += found.warnings
    truth = Truth(tuple(map(tidy, request.labels)), tuple(attributes), labels, groups, patients)
    return Predictions(scores, truth, splits, tuple(warnings))


def _patients(
    table: SourceTable, column: str | None, splits: NDArray[np.int8] | None
) -> NDArray[np.int64]:
    if not column:
        return np.arange(len(table), dtype=np.int64)
    patients = parse_patients(table[column])
    if splits is not None:
        check_no_leak(patients, splits, table[column].title)
    return patients.codes


def _check_both_splits(request: AuditRequest, splits: NDArray[np.int8]) -> None:
    for split in ("validation", "test"):
        if not (splits == SPLITS.index(split)).any():
            raise InputError(
                f"{request.table}, column {quoted(request.split)} has no {split} rows. --split "
                "needs both validation and test. For one of them alone, give --threshold instead."
            )


def _scores(table: SourceTable, column: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The scores, and which were blank."""
    values = table.numbers(column)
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
