"""The report on any model's predictions."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from studies.audit import audit as auditing
from studies.audit import writing
from studies.audit.request import parse_audit
from studies.exports.tables.report import report_tables
from studies.results.verdict import report_verdict
from trainers.errors import InputError, did_you_mean
from trainers.metrics.calibration import Scale
from trainers.metrics.resampling import RESAMPLES
from wgeo.keywords import PathLike, as_list, as_pairs, as_path
from wgeo.reports import Report
from wgeo.showing import Page, as_json

Several = str | Iterable[str] | None
Values = object | Mapping[str, object]
"""One value, a list of them, or `{column: values}`."""

_SYNONYMS = {
    "labels": "label",
    "scores": "score",
    "attribute": "attribute",
    "thresholds": "threshold",
    "joins": "join",
}
_PAIRS = ("where", "positive", "negative", "missing", "keep")


class Audit(Report):
    def __init__(self, made: auditing.Audit) -> None:
        super().__init__(made.report, made.verdict(), made.tables())
        self._audit = made

    @property
    def failure(self) -> str | None:
        """Why the model does not pass `max_eodds`, where the command would exit with 1."""
        return self._audit.failure

    @property
    def repaired(self) -> Report | None:
        """With `repair=True`: the report on the repaired scores."""
        if not (repair := self._audit.repair):
            return None
        tables = report_tables(repair.report, title="With group thresholds", split="test")
        return Report(repair.report, report_verdict(repair.report), tables)

    @property
    def offsets(self) -> pd.DataFrame:
        """With `repair=True`: a row for each label and group."""
        repair = self._audit.repair
        rows = (
            (label, attribute, group, offset)
            for index, label in enumerate(self._report.labels)
            for attribute, groups in (repair.offsets_of(index) if repair else {}).items()
            for group, offset in groups.items()
        )
        return pd.DataFrame(rows, columns=["label", "attribute", "group", "offset"])

    def repaired_scores(self) -> pd.DataFrame:
        """With `repair=True`: the audited rows, with their repaired scores and decisions."""
        request = self._audit.request
        if not isinstance(request.table, pd.DataFrame):
            text = io.StringIO(writing.repaired_csv(self._audit))
            return pd.read_csv(text, dtype={request.patient: str})
        columns = writing.repaired_columns(self._audit, list(map(str, request.table.columns)))
        rows = request.table.iloc[writing.repair_of(self._audit).predictions.table.rows - 1]
        return rows.assign(**{name: np.array(cells, float) for name, cells in columns.items()})

    def export(self, output: PathLike | None = None, format: str | None = None) -> str | None:
        """Write `report.html`, or .md, .tex, .json, .csv or .txt. With no file, return the text."""
        path = None if output is None else as_path(output)
        text = writing.as_text(self._audit, writing.format_of(path, format))
        if path is None:
            return text
        writing.write(self._audit, path, text)
        return None

    def to_dict(self) -> dict[str, Any]:
        return dict(as_json(self._audit.to_json()))

    def _page(self) -> Page:
        return [*self._verdict.paragraphs, *filter(None, [self.failure])], self._tables


def audit(
    table: pd.DataFrame | PathLike,
    *,
    label: Several = None,
    score: Several = None,
    attributes: Several = None,
    patient: str | None = None,
    split: str | None = None,
    threshold: float | Iterable[float] | None = None,
    operating_point: str = "youden",
    repair: bool = False,
    max_auc_drop: float | None = None,
    max_eodds: float | None = None,
    join: Several = None,
    where: Values = None,
    positive: Values = None,
    negative: Values = None,
    separator: str | None = None,
    missing: Values = None,
    keep: Values = None,
    scale: Scale | None = None,
    resamples: int = RESAMPLES,
    encoding: str | None = None,
    sheet: str | None = None,
    output: PathLike | None = None,
    format: str | None = None,
    repaired_scores: PathLike | None = None,
    **synonyms: Any,
) -> Audit:
    """Whom a model fails, from a table of its scores, as `wgeo audit` reports it.

    A repeatable flag takes a list, under its singular or its plural name.
    """
    flags = dict(locals())
    for name in synonyms:
        if name not in _SYNONYMS:
            known = [*_SYNONYMS, *(audit.__kwdefaults__ or ())]
            raise InputError(f"audit has no option '{name}'.{did_you_mean(name, known)}")
    flags["attribute"] = attributes
    for name, flag in _SYNONYMS.items():
        flags[flag] = [*as_list(flags[flag]), *as_list(synonyms.get(name))]
    flags |= {name: as_pairs(flags[name]) for name in _PAIRS}
    source = table.copy(deep=False) if isinstance(table, pd.DataFrame) else as_path(table)
    report, scores = (None if path is None else as_path(path) for path in (output, repaired_scores))
    form = writing.format_of(report, format)
    return Audit(writing.audit_to(parse_audit(source, flags), report, form, scores))
