"""From scores to a report."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from trainers.metrics import gaps
from trainers.metrics.calibration import Scale, calibration_error, probabilities
from trainers.metrics.cautions import cautions
from trainers.metrics.chance import chance_level, fair_eodds, p_value, too_small
from trainers.metrics.decisions import Decisions
from trainers.metrics.gaps import FP, TP, Floats, mean_defined
from trainers.metrics.intervals import percentiles, rate_intervals, resampled_auc
from trainers.metrics.ranking import auc, dense_ranks, youden_threshold
from trainers.metrics.report import (
    JOINT,
    ByAttribute,
    Figures,
    GroupReport,
    Interval,
    LabelReport,
    Report,
)
from trainers.metrics.resampling import RESAMPLES, Clusters, copies
from trainers.metrics.truth import Truth


def fit_thresholds(scores: NDArray[Any], truth: Truth) -> tuple[float, ...]:
    """Each label's threshold of highest Youden's J. Give it the validation rows."""
    _check(scores, truth)
    known = ~np.isnan(truth.labels)
    return tuple(
        youden_threshold(score[rows], label[rows] == 1)
        for score, label, rows in zip(scores.T, truth.labels.T, known.T, strict=True)
    )


def evaluate(
    scores: NDArray[Any],
    truth: Truth,
    thresholds: Sequence[float],
    *,
    intervals: bool = False,
    scale: Scale = "logit",
    resamples: int = RESAMPLES,
) -> Report:
    """The report on finite (rows, labels) scores, with `score >= threshold` as positive.

    `scale` matters only to the calibration error, which ranks do not have.
    """
    _check(scores, truth)
    attributes = truth.attributes
    decisions = Decisions.at(scores, truth, thresholds)
    ranks = [dense_ranks(score) for score in scores.T]
    label_codes = np.nan_to_num(truth.labels, nan=2).T
    patients = Clusters.of(truth.patients, [*ranks, *label_codes, _group_hashes(truth)])

    cells = decisions.cells()
    tpr, fpr = gaps.rates(cells)
    behind = _patients_behind(decisions, patients)
    small = too_small(cells, behind, attributes)
    tpr_bounds = fpr_bounds = np.full((*tpr.shape, 2), np.nan)
    auc_draws = np.full((1, len(ranks)), np.nan)
    if intervals:
        tprs, fprs = gaps.rates(patients.resample(decisions.cells_by, copies, resamples))
        tpr_bounds = rate_intervals(tpr, tprs, behind[..., 0])
        fpr_bounds = rate_intervals(fpr, fprs, behind[..., 1])
        auc_draws = resampled_auc(ranks, list(truth.labels.T), patients, resamples)

    by_label = _ByLabel(
        keys=(*(attribute.name for attribute in attributes), JOINT),
        auc=np.array(
            [
                _label_auc(score, label)
                for score, label in zip(scores.T, truth.labels.T, strict=True)
            ],
            np.float64,
        ),
        auc_draws=auc_draws,
        eodds=gaps.eodds(tpr, fpr, attributes),
        fair_eodds=fair_eodds(decisions, cells, patients, attributes, resamples),
        eom=gaps.eom(tpr, fpr, attributes),
        tpr_difference=gaps.difference(tpr, attributes),
        fpr_difference=gaps.difference(fpr, attributes),
    )

    def groups(label: int) -> Iterator[GroupReport]:
        score, positive = scores[:, label], truth.labels[:, label] == 1
        probability = probabilities(score, scale)
        for index, (attribute, group, rows) in enumerate(_labelled_rows(truth, label)):
            at = label, index
            tp, fn, fp, tn = cells[at].tolist()
            yield GroupReport(
                attribute=attribute,
                group=group,
                tp=tp,
                fn=fn,
                fp=fp,
                tn=tn,
                tpr=_number(tpr[at]),
                fpr=_number(fpr[at]),
                auc=auc(score[rows], positive[rows]),
                calibration_error=(
                    None
                    if probability is None
                    else calibration_error(probability[rows], positive[rows])
                ),
                tpr_interval=_interval(tpr_bounds[at]),
                fpr_interval=_interval(fpr_bounds[at]),
                too_small=bool(small[at]),
            )

    labels = {
        name: LabelReport(
            **asdict(by_label.mean_of(slice(label, label + 1))),
            threshold=float(thresholds[label]),
            groups=tuple(groups(label)),
            constant=_one_answer(decisions.outcomes[:, label], truth.labels[:, label]),
        )
        for label, name in enumerate(truth.label_names)
    }
    overall = asdict(by_label.mean_of(slice(None)))
    report = Report(**overall, labels=labels, rows=len(truth), patients=len(patients))
    return replace(report, warnings=cautions(report))


@dataclass(frozen=True, eq=False)
class _ByLabel:
    """Arrays of ([resamples,] labels[, keys])."""

    keys: tuple[str, ...]
    auc: Floats
    auc_draws: Floats
    eodds: Floats
    fair_eodds: Floats
    eom: Floats
    tpr_difference: Floats
    fpr_difference: Floats

    def mean_of(self, labels: slice) -> Figures:
        observed = mean_defined(self.eodds[labels], 0)
        fair = mean_defined(self.fair_eodds[:, labels], 1)
        # A resample that loses one label's only positives must not become a mean of the others.
        auc_draws = self.auc_draws[:, labels][:, ~np.isnan(self.auc[labels])]
        auc_bounds = percentiles(auc_draws.mean(1)) if auc_draws.size else np.full(2, np.nan)
        return Figures(
            auc=_number(mean_defined(self.auc[labels], 0)),
            eodds=self._keyed(observed),
            eom=self._keyed(mean_defined(self.eom[labels], 0)),
            chance=self._keyed(chance_level(fair)),
            p_value=self._keyed(p_value(observed, fair)),
            tpr_difference=self._keyed(mean_defined(self.tpr_difference[labels], 0)),
            fpr_difference=self._keyed(mean_defined(self.fpr_difference[labels], 0)),
            auc_interval=_interval(auc_bounds),
        )

    def _keyed(self, values: Floats) -> ByAttribute:
        return {key: _number(value) for key, value in zip(self.keys, values, strict=True)}


def _check(scores: NDArray[Any], truth: Truth) -> None:
    if scores.shape != truth.labels.shape:
        raise ValueError(f"Scores have shape {scores.shape}, and labels {truth.labels.shape}.")
    if not np.isfinite(scores).all():
        raise ValueError("Scores must be finite.")


def _group_hashes(truth: Truth) -> NDArray[np.int64]:
    """(rows,): from the groups' names, so that a run and an audit of its predictions agree."""
    hashes = np.zeros(len(truth), np.int64)
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        names = (group.casefold().encode(errors="replace") for group in attribute.groups)
        hashes += np.array([*map(zlib.crc32, names), 0])[codes]
    return hashes


def _patients_behind(decisions: Decisions, patients: Clusters) -> NDArray[np.intp]:
    """(labels, groups, 2): the patients with a positive row, and those with a negative row."""

    def tally(rows: NDArray[np.intp], owner: NDArray[np.intp], owners: int) -> NDArray[np.intp]:
        cells = decisions.cells_by(rows, owner, owners)
        return cells[..., ::2] + cells[..., 1::2]

    return patients.count(tally)


def _labelled_rows(truth: Truth, label: int) -> Iterator[tuple[str, str, NDArray[np.intp]]]:
    known = ~np.isnan(truth.labels[:, label])
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        for code, group in enumerate(attribute.groups):
            yield attribute.name, group, np.flatnonzero(known & (codes == code))


def _label_auc(score: NDArray[Any], label: NDArray[np.float32]) -> float | None:
    known = ~np.isnan(label)
    return auc(score[known], label[known] == 1)


def _one_answer(outcomes: NDArray[np.int8], label: NDArray[np.float32]) -> bool:
    said_yes = ((outcomes == TP) | (outcomes == FP))[~np.isnan(label)]
    return bool(len(said_yes)) and bool(said_yes.all() or not said_yes.any())


def _number(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


def _interval(bounds: Floats) -> Interval | None:
    return None if np.isnan(bounds).any() else (float(bounds[0]), float(bounds[1]))
