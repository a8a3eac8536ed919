"""From a request to a report, and to a pass or a failure."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from studies.audit import gate
from studies.audit.repair_summary import repair_tables, with_repair
from studies.audit.request import AuditRequest
from studies.audit.scored_table import Predictions, read_predictions, select
from studies.exports.tables.report import report_tables
from studies.exports.tables.table import Table
from studies.results.verdict import Verdict, report_verdict
from trainers.cohorts.summary import Filter
from trainers.errors import InputError
from trainers.metrics.calibration import Scale
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.operating_point import YOUDEN
from trainers.metrics.report import Report
from trainers.metrics.truth import Truth
from trainers.sheets.spelling import quoted
from trainers.text import counted

if TYPE_CHECKING:
    from studies.audit.repairing import Repair

_SCALES = {
    "probability": "Scores were read as probabilities",
    "logit": "Scores were read as logits",
    "rank": "Scores were read as ranks, which have no calibration error",
}


@dataclass(frozen=True, eq=False)
class Audit:
    request: AuditRequest
    report: Report
    notes: tuple[str, ...]
    predictions: Predictions
    scale: Scale
    filters: tuple[Filter, ...]
    repair: "Repair | None"

    @property
    def split(self) -> str:
        """The rows reported: `test`, or nothing for all."""
        return "test" if self.request.split else ""

    @property
    def failure(self) -> str | None:
        """Why the model, as it was given, does not pass `max_eodds`."""
        limit = self.request.max_eodds
        return None if limit is None else gate.failure(self.report, limit)

    def verdict(self) -> Verdict:
        found = report_verdict(self.report, self.split)
        return with_repair(found, self.report, self.repair) if self.repair else found

    def tables(self) -> list[Table]:
        title = self.request.title
        own = report_tables(self.report, title=title, split=self.split, notes=self.notes)
        return [*own, *self.repair_tables()]

    def repair_tables(self) -> list[Table]:
        return repair_tables(self.report, self.repair) if self.repair else []

    def to_json(self) -> dict[str, Any]:
        return asdict(self.report) | (self.repair.to_json() if self.repair else {})


def audit(request: AuditRequest) -> Audit:
    selection = select(request)
    predictions = read_predictions(request, selection)
    scores, truth, path = predictions.scores, predictions.truth, predictions.table.path
    scale = _scale(request, path, scores)
    warnings = list(predictions.warnings)
    point = request.operating_point
    rule = "maximise TPR − FPR" if point == YOUDEN else f"give {point.description}"
    if request.thresholds:
        thresholds = request.thresholds * (len(request.labels) // len(request.thresholds))
        source = "Thresholds are those given."
    elif predictions.splits is None:
        thresholds = _fitted(request, path, scores, truth, "rows")
        source = f"Thresholds {rule} on these rows."
        warnings.append(
            "The threshold was fitted on the same rows that it scores, which flatters TPR and FPR. "
            "Give --split or --threshold."
        )
    else:
        validation = predictions.take("validation")
        thresholds = _fitted(request, path, *validation, "validation rows")
        scores, truth = predictions.take("test")
        source = f"Thresholds {rule} on the {counted(len(validation[1]), 'validation row')}."
    notes = (source, f"{_SCALES[scale]}{'' if request.scale else ' (--scale changes this)'}.")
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
    repaired = None
    if request.repair:
        from studies.audit.repairing import repair  # only now, since scipy is slow to import

        whole = read_predictions(request, selection, training=True)
        repaired = repair(request, whole.grouped_as(truth.attributes), scale, report)
    warnings += [
        f"{name}: AUC is below 0.5. A higher score must mean more likely positive."
        for name, label in report.labels.items()
        if label.auc is not None and label.auc < 0.5
    ]
    report = replace(report, warnings=(*warnings, *report.warnings))
    filters = list(selection.filters)
    if training := int(selection.kept.sum()) - len(predictions.truth):
        filters.append(Filter("the split is train", training))
    return Audit(request, report, notes, predictions, scale, tuple(filters), repaired)


def _fitted(
    request: AuditRequest, path: Path, scores: NDArray[np.float64], truth: Truth, where: str
) -> tuple[float, ...]:
    for name, label in zip(truth.label_names, truth.labels.T, strict=True):
        for value, kind in ((1, "positives"), (0, "negatives")):
            if not (label == value).any():
                raise InputError(
                    f"{path}, column {quoted(name)} has no {kind} in its {where}, so no "
                    "threshold can be fitted. Leave this label out, or give --threshold."
                )
    return fit_thresholds(scores, truth, request.operating_point)


def _scale(request: AuditRequest, path: Path, scores: NDArray[np.float64]) -> Scale:
    low, high = scores.min(), scores.max()
    unit = low >= 0 and high <= 1
    if request.scale == "probability" and not unit:
        raise InputError(
            f"The scores in {path} run from {low:g} to {high:g}, so they are not "
            "probabilities. Use --scale logit or --scale rank."
        )
    signed_reals = low < 0 and bool((scores % 1).any())
    return request.scale or ("probability" if unit else "logit" if signed_reals else "rank")
