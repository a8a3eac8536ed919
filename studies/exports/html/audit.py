"""The report on any model's predictions."""

import shlex
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any

from numpy.typing import NDArray

from studies.exports.figures.groups import Model
from studies.exports.html.checklists import checklist_part
from studies.exports.html.closing import limits_part, repeat_part
from studies.exports.html.discretion import WITHHELD, Discretion
from studies.exports.html.findings import calibration_part, cohort_part, performance_part
from studies.exports.html.page import Block, Part, page
from studies.exports.tables.report import report_tables
from studies.exports.tables.table import Cell, Column, Table
from studies.results.verdict import Verdict, report_verdict
from trainers.metrics.calibration import Scale, probabilities
from trainers.metrics.report import Report
from trainers.metrics.truth import Truth
from trainers.text import counted


def audit_page(
    *,
    title: str,
    report: Report,
    scores: NDArray[Any],
    truth: Truth,
    scale: Scale,
    split: str,
    notes: Sequence[str],
    command: Sequence[str],
    validation: Truth | None = None,
    left_out: Sequence[tuple[str, int]] = (),
    repaired: Report | None = None,
    extra: Sequence[Table] = (),
    verdict: Verdict | None = None,
) -> str:
    """`scores` and `truth` are of the reported rows. `split` is `test`, or empty without splits."""
    discreet = Discretion(truth, names=[title, *command])
    where = f"{split} rows".strip()
    model = Model("The model", [report], probabilities(scores[None], scale))
    models = [model, *([Model("Repaired", [repaired], None)] if repaired else [])]
    gaps: list[Block] = [
        report_tables(each.reports[0], title=each.title, split=split)[-1] for each in models
    ]
    splits = {"validation": validation} if validation else {}
    thresholds = Table.of(
        "Thresholds, in the scores' own units",
        ("Label", Column("Threshold")),
        ([name, Cell(f"{label.threshold:.4g}")] for name, label in report.labels.items()),
    )
    limits = [
        *report.warnings,
        "An audit sees only predictions. It cannot tell whether the model was trained or tuned on "
        "these patients.",
    ]
    parts = [
        cohort_part(splits | {split or "all rows": truth}, left_out, discreet),
        performance_part(models, where, gaps),
        calibration_part([model], truth, where),
        Part("The repair", extra),
        Part("How it was chosen", [*notes, thresholds]),
        limits_part(limits),
        repeat_part([shlex.join(_without_patients(command, discreet))]),
        checklist_part(["figures"]),
    ]
    about = (
        f"An audit of {counted(report.rows, where[:-1])} of {counted(report.patients, 'patient')}"
    )
    return page(
        f"Fairness report: {title}",
        about,
        verdict or report_verdict(report, split),
        parts,
        discreet,
    )


def _without_patients(command: Sequence[str], discreet: Discretion) -> Iterable[str]:
    """Files by their names alone, and no flag that lists patients."""
    for before, word in zip(["", *command], command, strict=False):
        column, equals, values = word.partition("=")
        if before in ("--where", "--missing") and equals:
            rule = f"{column.rstrip('!')} is not {values.replace(',', ' or ')}"
            yield f"{column}{equals}{WITHHELD}" if WITHHELD in discreet.exclusion(rule, 0) else word
        else:
            yield PurePath(word).name if before in ("audit", "--join") else word
