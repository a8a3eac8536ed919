"""`thresholds`: an offset for each group, which is the same as a threshold for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.gaps import Floats, spans
from trainers.metrics.report import FEWEST_PATIENTS
from trainers.metrics.truth import Truth
from trainers.repairs.fitting import fit, visible
from trainers.repairs.offsets import GroupOffsets
from trainers.repairs.record import RepairRecord
from trainers.repairs.solver import patients_by_group

STRENGTHS = tuple(2.0**power for power in range(-3, 4))


@dataclass(frozen=True, eq=False)
class FittedOffsets:
    offsets: tuple[GroupOffsets, ...]
    """Empty if nothing changed."""
    record: RepairRecord
    held_out: Floats
    """The validation rows' logits, each from a repair that was fitted without that patient."""


def fit_offsets(
    logits: NDArray[Any],
    truth: Truth,
    validation: NDArray[np.bool_],
    thresholds: Sequence[float],
    max_auc_drop: float = 0.01,
    attend: Callable[[], None] = lambda: None,
) -> FittedOffsets:
    """Give it the training and validation rows only. `validation` tells them apart."""
    truth = visible(truth)
    columns = spans(truth.attributes)
    counts = patients_by_group(truth, np.ones(len(truth), bool))
    tables = [_memberships(*pair) for pair in zip(truth.groups.T, counts, strict=True)]
    basis = np.empty((len(truth), columns[-1].stop if columns else 0), np.float32)
    for span, table, codes in zip(columns, tables, truth.groups.T, strict=True):
        basis[:, span] = table.astype(np.float32)[codes]
    found = fit(logits, truth, validation, thresholds, basis, STRENGTHS, max_auc_drop, attend)
    offsets = []
    if found.record.changed:
        constant = found.weights[:, -1] / len(tables)
        for attribute, span, table in zip(truth.attributes, columns, tables, strict=True):
            *each, average = map(tuple, (table @ found.weights[:, span].T + constant).tolist())
            groups = dict(zip(attribute.groups, each, strict=True))
            offsets.append(GroupOffsets(attribute.name, groups, average))
    return FittedOffsets(tuple(offsets), found.record, found.held_out)


def _memberships(codes: NDArray[np.int16], patients: NDArray[np.intp]) -> Floats:
    """(groups + 1, groups): each group's row of the basis, then that of a missing group.

    A missing group, or one too small to measure, is the average of the others.
    """
    measurable = patients >= FEWEST_PATIENTS
    rows = np.bincount(codes[codes >= 0], minlength=len(patients)) * measurable
    own = np.append(measurable, False)[:, None]
    return np.where(own, np.eye(len(own), len(patients)), rows / max(rows.sum(), 1))
