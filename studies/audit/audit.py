"""From a request to a report, and to a pass or a failure."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from studies.audit.request import AuditRequest
from studies.audit.scored_table import Predictions, read_predictions
from studies.exports.tables.report import report_tables
from studies.exports.tables.table import Table
from trainers.cohorts.cohort import SPLITS, Split
from trainers.errors import InputError
from trainers.metrics.calibration import Scale
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.report import JOINT, Report
from trainers.metrics.truth import Truth
from trainers.sheets.spelling import quoted
from trainers.text import counted

_SCALES = {
    "probability": "Scores were read as probabilities",
    "logit": "Scores were read as logits",
    "rank": "Scores were read as ranks, which have no calibration error",
}


class Audit(Struct, frozen=True):
    request: AuditRequest
    report: Report
    notes: tuple[str, ...]

    def tables(self) -> list[Table]:
        split = "test" if self.request.split else ""
        title = self.request.table.name
        return report_tables(self.report, title=title, split=split, notes=self.notes)

    @property
    def failure(self) -> str | None:
        """Why the model does not pass `max_eodds`. What cannot be measured does not pass."""
        limit, gap = self.request.max_eodds, self.report.eodds[JOINT]
        if limit is None:
            return None
        if gap is None:
            return "Joint EOdds is undefined, so --max-eodds cannot be checked."
        if self.report.constant:
            return "Everyone gets the same answer, so a low Joint EOdds does not pass --max-eodds."
        if gap <= limit:
            return None
        return (
            f"Joint EOdds {gap:.4f} exceeds --max-eodds {limit:g} "
            f"(its chance level is {self.report.chance[JOINT]:.4f})."
        )


def audit(request: AuditRequest) -> Audit:
    predictions = read_predictions(request)
    scores, truth = predictions.scores, predictions.truth
    scale = _scale(request, scores)
    warnings = list(predictions.warnings)
    notes = [f"{_SCALES[scale]}{'' if request.scale else ' (--scale changes this)'}."]
    if request.thresholds:
        thresholds = request.thresholds * (len(request.labels) // len(request.thresholds))
        notes.insert(0, "Thresholds are those given.")
    elif predictions.splits is None:
        thresholds = _fitted(request, scores, truth, "rows")
        warnings.append(
            "The threshold was fitted on the same rows that it scores, which flatters TPR and FPR. "
            "Give --split or --threshold."
        )
    else:
        validation = _split(predictions, "validation")
        thresholds = _fitted(request, *validation, "validation rows")
        scores, truth = _split(predictions, "test")
        rows = counted(len(validation[1]), "validation row")
        notes.insert(0, f"Thresholds maximise TPR − FPR on the {rows}.")
    if not request.patient:
        warnings.append(
            "Without --patient, each row counts as a patient. If patients have several rows, the "
            "chance levels and p-values are too low and the intervals too narrow."
        )
    if not request.attributes:
        warnings.append("Without --attribute there are no groups to compare.")

    report = evaluate(
        scores, truth, thresholds, intervals=True, scale=scale, resamples=request.resamples
    )
    warnings += [
        f"{name}: AUC is below 0.5. A higher score must mean more likely positive."
        for name, label in report.labels.items()
        if label.auc is not None and label.auc < 0.5
    ]
    return Audit(request, replace(report, warnings=(*warnings, *report.warnings)), tuple(notes))


def _split(predictions: Predictions, name: Split) -> tuple[NDArray[np.float64], Truth]:
    rows = np.flatnonzero(predictions.splits == SPLITS.index(name))
    return predictions.scores[rows], predictions.truth.take(rows)


def _fitted(
    request: AuditRequest, scores: NDArray[np.float64], truth: Truth, where: str
) -> tuple[float, ...]:
    for name, label in zip(truth.label_names, truth.labels.T, strict=True):
        for value, kind in ((1, "positives"), (0, "negatives")):
            if not (label == value).any():
                raise InputError(
                    f"{request.table}, column {quoted(name)} has no {kind} in its {where}, so no "
                    "threshold can be fitted. Leave this label out, or give --threshold."
                )
    return fit_thresholds(scores, truth)


def _scale(request: AuditRequest, scores: NDArray[np.float64]) -> Scale:
    low, high = scores.min(), scores.max()
    unit = low >= 0 and high <= 1
    if request.scale == "probability" and not unit:
        raise InputError(
            f"The scores in {request.table} run from {low:g} to {high:g}, so they are not "
            "probabilities. Use --scale logit or --scale rank."
        )
    signed_reals = low < 0 and bool((scores % 1).any())
    return request.scale or ("probability" if unit else "logit" if signed_reals else "rank")
