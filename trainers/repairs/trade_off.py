"""Measuring a repair's path. The overall FPR is held still, so a moved threshold gains nothing."""

from collections.abc import Sequence

import numpy as np

from trainers.metrics import gaps
from trainers.metrics.calibration import calibration_error, probabilities
from trainers.metrics.decisions import Decisions
from trainers.metrics.evaluate import evaluate, false_positive_rates, matched_thresholds
from trainers.metrics.gaps import Floats, mean_defined
from trainers.metrics.ranking import auc
from trainers.metrics.report import FEWEST_PATIENTS, Report
from trainers.metrics.truth import Truth
from trainers.repairs.record import PathPoint
from trainers.repairs.solver import patients_by_group


def mean_auc(logits: Floats, truth: Truth) -> float:
    each = (auc(s[y >= 0], y[y >= 0] == 1) for s, y in zip(logits.T, truth.labels.T, strict=True))
    return float(mean_defined(np.array([*each], np.float64), 0))


class TradeOff:
    """A point costs a small part of a report, which matters at a path's length."""

    def __init__(self, logits: Floats, truth: Truth, thresholds: Sequence[float]) -> None:
        self._truth = truth
        self._fprs = false_positive_rates(logits, truth, thresholds)
        patients = [
            [np.concatenate(patients_by_group(truth, label == value)) for label in truth.labels.T]
            for value in (1, 0)
        ]
        self._measurable = np.array(patients) >= FEWEST_PATIENTS

    def report(self, logits: Floats) -> Report:
        thresholds = matched_thresholds(logits, self._truth, self._fprs)
        return evaluate(logits, self._truth, thresholds, resamples=0)

    def point(
        self, logits: Floats, strength: float, held_out_auc: float | None, *, chosen: bool
    ) -> PathPoint:
        truth = self._truth
        thresholds = matched_thresholds(logits, truth, self._fprs)
        rates = gaps.rates(Decisions.at(logits, truth, thresholds).cells())
        tpr, fpr = np.where(self._measurable, rates, np.nan)
        positive, chances = truth.labels == 1, probabilities(logits, "logit")
        assert chances is not None
        errors = [
            calibration_error(chance[label >= 0], label[label >= 0] == 1)
            for chance, label in zip(chances.T, truth.labels.T, strict=True)
        ]
        found = gaps.share((positive & (logits >= thresholds)).sum(0), positive.sum(0))
        return PathPoint(
            strength=strength,
            auc=mean_auc(logits, truth),
            joint_eodds=_mean(gaps.eodds(tpr, fpr, truth.attributes)[:, -1]),
            tpr=_mean(found) or 0.0,
            worst_tpr=_mean(np.fmin.reduce(tpr, 1)),
            worst_fpr=_mean(np.fmax.reduce(fpr, 1)),
            calibration_error=_mean(np.array(errors, np.float64)) or 0.0,
            held_out_auc=held_out_auc,
            chosen=chosen,
        )


def _mean(by_label: Floats) -> float | None:
    mean = mean_defined(by_label, 0)
    return None if np.isnan(mean) else float(mean)
