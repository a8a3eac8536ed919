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
from trainers.metrics.chance import Rates, p_value
from trainers.metrics.decisions import Decisions
from trainers.metrics.disparity import Disparities, failed_groups
from trainers.metrics.gaps import FN, FP, TN, TP, Floats, mean_defined, share, spans
from trainers.metrics.intervals import percentiles, rate_intervals, resampled_auc
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.power import detectable_tpr_gap
from trainers.metrics.ranking import (
    auc,
    dense_ranks,
    threshold_at_fpr,
    threshold_at_tpr,
    youden_threshold,
)
from trainers.metrics.report import (
    JOINT,
    RATES,
    ByAttribute,
    Figures,
    GroupReport,
    Interval,
    LabelReport,
    Report,
)
from trainers.metrics.resampling import RESAMPLES, Clusters, copies
from trainers.metrics.truth import Truth


def fit_thresholds(
    scores: NDArray[Any], truth: Truth, point: OperatingPoint = YOUDEN
) -> tuple[float, ...]:
    """Each label's threshold at the operating point. Give it the validation rows."""
    if point.target is None:
        return tuple(youden_threshold(*label) for label in _labelled(scores, truth))
    if point.rule == "sensitivity":
        return tuple(threshold_at_tpr(*label, point.target) for label in _labelled(scores, truth))
    return matched_thresholds(scores, truth, [1 - point.target] * len(truth.label_names))


def matched_thresholds(
    scores: NDArray[Any], truth: Truth, fprs: Sequence[float]
) -> tuple[float, ...]:
    """Each label's threshold at another model's FPR. Give it the validation rows."""
    pairs = zip(_labelled(scores, truth), fprs, strict=True)
    return tuple(threshold_at_fpr(*label, fpr) for label, fpr in pairs)


def false_positive_rates(
    scores: NDArray[Any], truth: Truth, thresholds: Sequence[float]
) -> tuple[float, ...]:
    """Each label's FPR over all rows. NaN where it has no negatives."""
    negative = truth.labels == 0
    said_yes = scores >= np.asarray(thresholds, np.float64)
    return tuple(share((negative & said_yes).sum(0), negative.sum(0)).tolist())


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

    `scale` matters only to the calibration error, which ranks do not have. With no
    `resamples` there are no chance levels or p-values.
    """
    _check(scores, truth)
    attributes = truth.attributes
    decisions = Decisions.at(scores, truth, thresholds)
    ranks = [dense_ranks(score) for score in scores.T]
    label_codes = np.nan_to_num(truth.labels, nan=2).T
    patients = Clusters.of(truth.patients, [*ranks, *label_codes, _group_hashes(truth)])

    cells = decisions.cells()
    rates = Rates.of(decisions, cells, patients, attributes, resamples)
    tpr, fpr = np.moveaxis(rates.observed, -1, 0)
    fair_tpr, fair_fpr = rates.fair.transpose(2, 3, 0, 1)
    disparities = Disparities.of(rates, attributes)
    rate_p = disparities.p()
    small, failed = rates.too_small, failed_groups(rates, rate_p, attributes)
    shares = _shares(cells)
    bounds = np.full((*shares.shape, 2), np.nan)
    auc_draws = np.full((1, len(ranks)), np.nan)
    if intervals:
        drawn = _shares(patients.resample(decisions.cells_by, copies, resamples))
        behind = patients.count(lambda *block: _wholes(decisions.cells_by(*block)))
        bounds = rate_intervals(shares, drawn, behind)
        auc_draws = resampled_auc(ranks, list(truth.labels.T), patients, resamples)

    labelled = list(_labelled(scores, truth))
    everyone = np.array([np.bincount(own, minlength=4)[:4] for own in decisions.outcomes.T])
    chances = [probabilities(score, scale) for score in scores.T]

    def miscalibration(label: int, rows: NDArray[Any]) -> float | None:
        probability = chances[label]
        if probability is None:
            return None
        return calibration_error(probability[rows], truth.labels[:, label][rows] == 1)

    known = ~np.isnan(truth.labels.T)
    by_label = _ByLabel(
        keys=(*(attribute.name for attribute in attributes), JOINT),
        auc=np.array([auc(*label) for label in labelled], np.float64),
        auc_draws=auc_draws,
        eodds=gaps.eodds(tpr, fpr, attributes),
        measurable=gaps.eodds(rates.measurable[..., 0], rates.measurable[..., 1], attributes),
        fair_eodds=gaps.eodds(fair_tpr, fair_fpr, attributes).transpose(1, 2, 0).copy(),
        disparities=disparities,
        eom=gaps.eom(tpr, fpr, attributes),
        tpr_difference=gaps.difference(tpr, attributes),
        fpr_difference=gaps.difference(fpr, attributes),
        overall=np.column_stack(
            [
                *gaps.rates(everyone),
                np.array([miscalibration(*at) for at in enumerate(known)], float),
            ]
        ),
    )

    def groups(label: int) -> Iterator[GroupReport]:
        score, positive = scores[:, label], truth.labels[:, label] == 1
        for index, (attribute, group, rows) in enumerate(_labelled_rows(truth, label)):
            at = label, index
            tp, fn, fp, tn = cells[at].tolist()
            tpr, fpr, ppv, npv = map(_number, shares[at].tolist())
            tpr_interval, fpr_interval, ppv_interval, npv_interval = map(_interval, bounds[at])
            positive_patients, negative_patients = rates.patients[at].tolist()
            underdiagnosed, overdiagnosed = failed[at].tolist()
            yield GroupReport(
                attribute=attribute,
                group=group,
                tp=tp,
                fn=fn,
                fp=fp,
                tn=tn,
                tpr=tpr,
                fpr=fpr,
                auc=auc(score[rows], positive[rows]),
                calibration_error=miscalibration(label, rows),
                tpr_interval=tpr_interval,
                fpr_interval=fpr_interval,
                too_small=bool(small[at]),
                ppv=ppv,
                npv=npv,
                ppv_interval=ppv_interval,
                npv_interval=npv_interval,
                positive_patients=positive_patients,
                negative_patients=negative_patients,
                underdiagnosed=underdiagnosed,
                overdiagnosed=overdiagnosed,
            )

    def detectable(label: int, span: slice) -> float | None:
        positives, size = rates.patients[label, span, 0], rates.size[label, span, 0]
        pooled = rates.pooled[label, span, 0].max(initial=0)
        return detectable_tpr_gap(positives.tolist(), pooled, size.tolist())

    names = by_label.keys[:-1]
    labels = {
        name: LabelReport(
            **asdict(by_label.mean_of(slice(label, label + 1))),
            threshold=float(thresholds[label]),
            groups=tuple(groups(label)),
            constant=bool(everyone[label, ::2].any() != everyone[label, 1::2].any()),
            rate_p={
                key: dict(zip(RATES, map(_number, own), strict=True))
                for key, own in zip(names, rate_p[label], strict=True)
            },
            detectable_tpr_gap={
                key: detectable(label, span)
                for key, span in zip(names, spans(attributes), strict=True)
            },
        )
        for label, name in enumerate(truth.label_names)
    }
    overall = asdict(by_label.mean_of(slice(None)))
    report = Report(**overall, labels=labels, rows=len(truth), patients=len(patients))
    return replace(report, warnings=cautions(report))


@dataclass(frozen=True, eq=False)
class _ByLabel:
    """Arrays of (labels[, keys])."""

    keys: tuple[str, ...]
    auc: Floats
    auc_draws: Floats
    """(resamples, labels)"""
    eodds: Floats
    measurable: Floats
    fair_eodds: Floats
    """(labels, keys, resamples)"""
    disparities: Disparities
    eom: Floats
    tpr_difference: Floats
    fpr_difference: Floats
    overall: Floats
    """(labels, 3): TPR, FPR and calibration error."""

    def mean_of(self, labels: slice) -> Figures:
        def mean(values: Floats) -> Floats:
            own = values[labels]
            return own[0] if len(own) == 1 else mean_defined(own, 0)

        observed, fair = mean(self.eodds), mean(self.fair_eodds)
        # A resample that loses one label's only positives must not become a mean of the others.
        auc_draws = self.auc_draws[:, labels][:, ~np.isnan(self.auc[labels])]
        auc_bounds = percentiles(auc_draws.mean(1)) if auc_draws.size else np.full(2, np.nan)
        tpr, fpr, miscalibration = map(_number, mean(self.overall))
        by_attribute = map(_number, self.disparities.p(labels, over=(0, 2)))
        return Figures(
            auc=_number(mean(self.auc)),
            eodds=self._keyed(observed),
            eom=self._keyed(mean(self.eom)),
            chance=self._keyed(mean_defined(fair, -1)),
            p_value=self._keyed(p_value(observed, fair)),
            tpr_difference=self._keyed(mean(self.tpr_difference)),
            fpr_difference=self._keyed(mean(self.fpr_difference)),
            auc_interval=_interval(auc_bounds),
            eodds_measurable=self._keyed(mean(self.measurable)),
            disparity_p=_number(self.disparities.p(labels, over=(0, 1, 2))),
            attribute_p=dict(zip(self.keys[:-1], by_attribute, strict=True)),
            tpr=tpr,
            fpr=fpr,
            calibration_error=miscalibration,
        )

    def _keyed(self, values: Floats) -> ByAttribute:
        return dict(zip(self.keys, map(_number, values.tolist()), strict=True))


def _wholes(cells: NDArray[Any]) -> NDArray[Any]:
    """(..., 4) counts -> what TPR, FPR, PPV and NPV are shares of."""
    return cells[..., [TP, FP, TP, TN]] + cells[..., [FN, TN, FP, FN]]  # type: ignore[no-any-return]


def _shares(cells: NDArray[Any]) -> Floats:
    """(..., 4) counts -> TPR, FPR, PPV and NPV."""
    return share(cells[..., [TP, FP, TP, TN]], _wholes(cells))


def _labelled(
    scores: NDArray[Any], truth: Truth
) -> Iterator[tuple[NDArray[Any], NDArray[np.bool_]]]:
    """For each label, the scores of the rows that have it, and which of them are positive."""
    _check(scores, truth)
    for score, label in zip(scores.T, truth.labels.T, strict=True):
        known = ~np.isnan(label)
        yield score[known], label[known] == 1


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


def _labelled_rows(truth: Truth, label: int) -> Iterator[tuple[str, str, NDArray[np.intp]]]:
    known = ~np.isnan(truth.labels[:, label])
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        for code, group in enumerate(attribute.groups):
            yield attribute.name, group, np.flatnonzero(known & (codes == code))


def _number(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


def _interval(bounds: Floats) -> Interval | None:
    low, high = bounds.tolist()
    return None if math.isnan(low + high) else (low, high)
