"""Which rows a repair learns from, whether there is a gap to close, and how far to go."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.evaluate import evaluate
from trainers.metrics.gaps import Floats
from trainers.metrics.ranking import auc
from trainers.metrics.reading import beyond_chance
from trainers.metrics.report import FEWEST_PATIENTS
from trainers.metrics.truth import Truth
from trainers.repairs.record import RepairRecord
from trainers.repairs.solver import patients_by_group, solve
from trainers.repairs.trade_off import TradeOff, mean_auc

FOLDS = 5
MEMORISED = 3
"""A label is memorised if 1 − AUC is this many times larger on validation than in training."""
_HALVINGS = 7


@dataclass(frozen=True, eq=False)
class Fit:
    weights: Floats
    """(labels, columns + 1): on the basis, then a constant. Zero if nothing changed."""
    record: RepairRecord
    held_out: Floats
    """The validation rows' logits, each from a repair that was fitted without that patient."""


def visible(truth: Truth) -> Truth:
    """Without the attributes that are for evaluation only."""
    kept = [index for index, attribute in enumerate(truth.attributes) if attribute.trains]
    attributes = tuple(truth.attributes[index] for index in kept)
    return replace(truth, attributes=attributes, groups=truth.groups[:, kept])


def fit(
    logits: NDArray[Any],
    truth: Truth,
    validation: NDArray[np.bool_],
    thresholds: Sequence[float],
    basis: NDArray[np.float32],
    strengths: Sequence[float],
    max_auc_drop: float,
    attend: Callable[[], None],
) -> Fit:
    """The strongest repair within the AUC budget. Give it the training and validation rows only."""
    logits = logits.astype(np.float64)
    truth, notes = _without_memorised(logits, visible(truth), validation)
    rows = int((truth.labels >= 0).any(1).sum())
    left = _left_alone(logits, truth, thresholds)
    mended = [label for label in range(logits.shape[1]) if label not in left]
    notes = [*_reasons(left, truth.label_names), *notes]
    nothing = np.zeros((logits.shape[1], basis.shape[1] + 1))
    if not mended:
        record = RepairRecord(max_auc_drop=max_auc_drop, rows=rows, notes=tuple(notes))
        return Fit(nothing, record, logits[validation])

    paths = {
        label: _Path.solved(
            logits[:, label], thresholds[label], _one(truth, label), validation, basis, strengths,
            attend,
        )
        for label in mended
    }  # fmt: skip

    def scores(position: float, of: Callable[[_Path, float], Floats] = _Path.fitted) -> Floats:
        attend()
        moved = logits.copy()
        for label, path in paths.items():
            moved[:, label] += of(path, position)
        return moved

    unseen = truth.take(np.flatnonzero(validation))

    @cache
    def held_out_auc(position: float) -> float | None:
        found = mean_auc(scores(position, _Path.held_out)[validation], unseen)
        return None if np.isnan(found) else found

    floor = mean_auc(logits, truth) - max_auc_drop

    def affordable(position: float) -> bool:
        # The fitted rows alone understate the cost, since the parent or the repair has learnt them.
        cost = (held_out_auc(0) or 0) - (held_out_auc(position) or 0)
        return cost <= max_auc_drop and mean_auc(scores(position), truth) >= floor

    position = _furthest(affordable, strengths)
    trade_off = TradeOff(logits, truth, thresholds)

    def record_at(chosen: float) -> RepairRecord:
        positions = sorted({*range(len(strengths) + 1), chosen})
        along = np.interp(positions, range(len(strengths) + 1), (0, *strengths)).tolist()
        return RepairRecord(
            max_auc_drop=max_auc_drop,
            rows=rows,
            notes=tuple(notes),
            path=tuple(
                trade_off.point(scores(at), strength, held_out_auc(at), chosen=at == chosen)
                for at, strength in zip(positions, along, strict=True)
            ),
            before=trade_off.report(logits),
            after=trade_off.report(scores(chosen)),
        )

    record = record_at(position)
    assert record.chosen is not None
    if (record.chosen.joint_eodds or 0) >= (record.path[0].joint_eodds or 0):
        notes.insert(
            0,
            f"Nothing was changed: no repair within --max-auc-drop {max_auc_drop:g} narrows the "
            "gap. The trade-off shows what more would buy.",
        )
        return Fit(nothing, record_at(0), logits[validation])
    weights = nothing.copy()
    for label, path in paths.items():
        weights[label] = _between(path.whole, position)
    return Fit(weights, record, scores(position, _Path.held_out)[validation])


@dataclass(frozen=True, eq=False)
class _Path:
    """One label's solutions. A position counts strengths from 1, and may lie between two."""

    basis: NDArray[np.float32]
    whole: Floats
    folds: list[tuple[NDArray[np.intp], Floats]]
    """Some validation rows, and the solutions without them."""

    @classmethod
    def solved(
        cls,
        scores: Floats,
        threshold: float,
        truth: Truth,
        validation: NDArray[np.bool_],
        basis: NDArray[np.float32],
        strengths: Sequence[float],
        attend: Callable[[], None],
    ) -> "_Path":
        known = truth.labels[:, 0] >= 0

        def on(rows: NDArray[np.bool_]) -> Floats:
            return solve(scores, threshold, truth, basis, np.flatnonzero(rows), strengths, attend)

        # Folds whose fits learn from one another cancel each other's errors, and so still flatter
        # the gap. Training rows allow one fold that does not.
        if (known & ~validation).any():
            folds = [validation]
        else:
            number = np.full(len(truth), -1)
            number[validation] = np.unique(truth.patients[validation], return_inverse=True)[1]
            folds = [validation & (number % FOLDS == fold) for fold in range(FOLDS)]
        return cls(basis, on(known), [(np.flatnonzero(out), on(known & ~out)) for out in folds])

    def fitted(self, position: float) -> Floats:
        return _change(self.basis, self.whole, position)

    def held_out(self, position: float) -> Floats:
        change = np.zeros(len(self.basis))
        for rows, path in self.folds:
            change[rows] = _change(self.basis[rows], path, position)
        return change


def _between(path: Floats, position: float) -> Floats:
    below, part = int(position), position % 1
    return (1 - part) * path[below] + part * path[min(below + 1, len(path) - 1)]  # type: ignore[no-any-return]


def _change(basis: NDArray[np.float32], path: Floats, position: float) -> Floats:
    weights = _between(path, position)
    return np.asarray(basis @ weights[:-1].astype(np.float32), np.float64) + float(weights[-1])


def _furthest(affordable: Callable[[float], bool], strengths: Sequence[float]) -> float:
    position: float = next((at for at in range(len(strengths), 0, -1) if affordable(at)), 0)
    for halving in range(1, _HALVINGS + 1) if position < len(strengths) else ():
        if affordable(position + 0.5**halving):
            position += 0.5**halving
    return position


def _one(truth: Truth, label: int) -> Truth:
    at = slice(label, label + 1)
    return replace(truth, label_names=truth.label_names[at], labels=truth.labels[:, at])


def _without_memorised(
    logits: Floats, truth: Truth, validation: NDArray[np.bool_]
) -> tuple[Truth, list[str]]:
    """A memorised label is made missing in the training rows, whose errors are not new rows'."""
    labels, notes = truth.labels.copy(), []
    for name, score, label in zip(truth.label_names, logits.T, labels.T, strict=True):
        sides = ((label >= 0) & ~validation, (label >= 0) & validation)
        seen, unseen = (auc(score[rows], label[rows] == 1) for rows in sides)
        if seen is not None and unseen is not None and 1 - unseen > MEMORISED * (1 - seen):
            label[~validation] = np.nan
            notes.append(
                f"{name}: the model has memorised its training rows (AUC {seen:.3f}, against "
                f"{unseen:.3f} on validation), so the repair used validation alone. Its validation "
                "figures flatter it, even cross-fitted: judge it on test."
            )
    return replace(truth, labels=labels), notes


def _left_alone(logits: Floats, truth: Truth, thresholds: Sequence[float]) -> dict[int, str]:
    """The labels that are not to be repaired, and why."""
    if not truth.attributes:
        return dict.fromkeys(range(logits.shape[1]), "no attribute is open to the methods")
    report, left = evaluate(logits, truth, thresholds), {}
    for index, (label, figures) in enumerate(
        zip(truth.labels.T, report.labels.values(), strict=True)
    ):
        sizes = zip(*(patients_by_group(truth, label == value) for value in (1, 0)), strict=True)
        if not any((np.minimum(*pair) >= FEWEST_PATIENTS).sum() > 1 for pair in sizes):
            left[index] = (
                f"there are too few patients (it takes two groups with {FEWEST_PATIENTS} "
                f"positive and {FEWEST_PATIENTS} negative patients each)"
            )
        elif not (beyond_chance(report) and beyond_chance(figures)):
            left[index] = "there is no gap beyond chance in the rows that a repair may learn from"
    return left


def _reasons(left: dict[int, str], names: Sequence[str]) -> list[str]:
    sentences = []
    for reason in dict.fromkeys(left.values()):
        own = [names[label] for label in left if left[label] == reason]
        which = "" if len(own) == len(names) else f" for {', '.join(own)}"
        sentences.append(f"Nothing was changed{which}: {reason}.")
    return sentences
