"""`--repair`: a threshold for each group, as an offset to its scores. Test rows fit nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from studies.audit.request import AuditRequest
from studies.audit.scored_table import Predictions
from trainers.errors import InputError
from trainers.metrics.calibration import Scale
from trainers.metrics.change import change_interval, resampled_figures
from trainers.metrics.evaluate import (
    evaluate,
    false_positive_rates,
    fit_thresholds,
    matched_thresholds,
)
from trainers.metrics.refitting import Refitter
from trainers.metrics.report import JOINT, Interval, Report
from trainers.repairs.offsets import GroupOffsets, add_offsets, by_group
from trainers.repairs.record import RepairRecord
from trainers.repairs.thresholds import fit_offsets
from trainers.sheets.spelling import quoted

Floats = NDArray[np.float64]
_EDGE = 1e-15
"""Probabilities nearer than this to 0 or 1 are not told apart."""


@dataclass(frozen=True, eq=False)
class Repair:
    record: RepairRecord
    offsets: tuple[GroupOffsets, ...]
    """Empty if nothing changed."""
    scale: Scale
    """Offsets add to a probability's logit, and to any other score itself."""
    predictions: Predictions
    """Of every split."""
    scores: Floats
    """Repaired, on the scale that they were given in."""
    report: Report
    """On test, at a threshold fitted on the repaired validation scores."""
    matched: Report
    """The same, at the threshold that keeps the unrepaired model's FPR on validation."""
    interval: Interval | None = None
    """Of the change in measurable Joint EOdds there, over validation and test patients."""

    @property
    def confirmed(self) -> bool:
        return self.interval is not None and self.interval[1] < 0

    def offsets_of(self, label: int) -> dict[str, dict[str, float]]:
        none = {a.name: dict.fromkeys(a.groups, 0.0) for a in self.predictions.truth.attributes}
        return none | by_group(self.offsets, label)

    def to_json(self) -> dict[str, Any]:
        labels = {
            name: asdict(label)
            | {
                "offsets": self.offsets_of(index),
                "ungrouped_offsets": dict.fromkeys(self.offsets_of(index), 0.0)
                | {own.attribute: own.average[index] for own in self.offsets},
            }
            for index, (name, label) in enumerate(self.report.labels.items())
        }
        about = {
            "changed": self.record.changed,
            "confirmed": self.confirmed,
            "notes": self.record.notes,
            "offsets_add_to": "logit" if self.scale == "probability" else "score",
            "rows": self.record.rows,
            "max_auc_drop": self.record.max_auc_drop,
            "path": self.record.path,
            "matched": {key: getattr(self.matched, key) for key in ("eodds", "eodds_measurable")},
            "change_interval": self.interval,
        }
        return {"repaired": asdict(self.report) | {"labels": labels}, "repair": about}


def repair(request: AuditRequest, whole: Predictions, scale: Scale, before: Report) -> Repair:
    validation, test = whole.of("validation"), whole.of("test")
    labelled = ~np.isnan(whole.truth.labels).all(axis=1)
    fitting = validation | (whole.of("train") & labelled)
    _check_scores(request, whole, fitting, scale)
    limits = _limits(whole.scores[fitting])

    def logits(scores: Floats) -> Floats:
        if scale != "probability":
            return scores
        inside = np.where(scores <= 0, limits[0], np.where(scores >= 1, limits[1], scores))
        return np.log(inside) - np.log1p(-inside)

    given = logits(whole.scores)
    fitted = fit_offsets(
        given[fitting],
        whole.truth.take(fitting),
        validation[fitting],
        logits(np.array(before.thresholds)).tolist(),
        request.auc_budget,
    )
    if not fitted.offsets:
        return Repair(fitted.record, (), scale, whole, whole.scores, before, before)

    scores = add_offsets(given, fitted.offsets, whole.truth)
    if scale == "probability":
        scores = np.exp(-np.logaddexp(0, -scores))
    on_validation = scores[validation], whole.truth.take(validation)
    on_test = scores[test], whole.truth.take(test)
    thresholds = fit_thresholds(*on_validation, request.operating_point)
    report = evaluate(
        *on_test, thresholds, intervals=True, scale=scale, resamples=request.resamples
    )
    rates = false_positive_rates(*whole.take("validation"), before.thresholds)
    matched = evaluate(
        *on_test, matched_thresholds(*on_validation, rates), scale=scale, resamples=0
    )
    interval = _interval(request, whole, scores, before, matched)
    return Repair(fitted.record, fitted.offsets, scale, whole, scores, report, matched, interval)


def _interval(
    request: AuditRequest, whole: Predictions, scores: Floats, before: Report, matched: Report
) -> Interval | None:
    old, new = before.eodds_measurable[JOINT], matched.eodds_measurable[JOINT]
    if old is None or new is None:
        return None
    (given, truth), validation, test = (
        whole.take("validation"),
        whole.of("validation"),
        whole.of("test"),
    )
    refitter = Refitter(truth)
    own, rates = refitter.refit(given, before.thresholds, request.operating_point)
    draws = resampled_figures(
        [whole.scores[test], scores[test]],
        [before.thresholds, matched.thresholds],
        whole.truth.take(test),
        request.resamples,
        refitted=[own, refitter.refit(scores[validation], matched.thresholds, rates)[0]],
        with_auc=False,
    )[-1]
    return change_interval([new - old], [draws[:, 1] - draws[:, 0]], 1, fewest_seeds=1)


def _limits(probabilities: Floats) -> tuple[float, float]:
    """What stands for exactly 0 and 1: just beyond the others, so that no logit is an outlier."""
    inner = probabilities[(probabilities > 0) & (probabilities < 1)]
    low, high = inner.min(initial=0.5), inner.max(initial=0.5)
    return max(low / 2, _EDGE), min((1 + high) / 2, 1 - _EDGE)


def _check_scores(
    request: AuditRequest, whole: Predictions, fitting: NDArray[np.bool_], scale: Scale
) -> None:
    for name, scores in zip(request.scores, whole.scores[fitting].T, strict=True):
        column = f"{whole.table.path}, column {quoted(name)}"
        if len(np.unique(scores)) == 2:
            raise InputError(
                f"{column} holds decisions, not scores, and no threshold can move those. "
                "For --repair, give the model's probabilities or logits."
            )
        if scale == "probability" and (scores.min() < 0 or scores.max() > 1):
            raise InputError(
                f"{column} holds probabilities, but not in its training rows. Give all rows the "
                f"same kind of score, or leave those out with --where {request.split}!=train."
            )
