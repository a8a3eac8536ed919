"""The report on any model's predictions."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from studies.audit import audit as auditing
from studies.audit import writing
from studies.audit.request import AttributeColumn, AuditRequest
from studies.exports.tables.report import report_tables
from studies.results.verdict import report_verdict
from trainers.errors import InputError, did_you_mean
from trainers.metrics.calibration import Scale
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.resampling import RESAMPLES
from trainers.settings.options import Option
from wgeo.keywords import PathLike, as_list, as_pairs, as_path
from wgeo.reports import Report
from wgeo.showing import Page, as_json

Several = str | Iterable[str] | None
Values = object | Mapping[str, object]
"""One value, a list of them, or `{column: values}`."""

_FIRST_ROW = 2
"""A DataFrame's rows are numbered as in its CSV, under the header."""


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
        table = self._audit.request.table
        if not isinstance(table, pd.DataFrame):
            text = io.StringIO(writing.repaired_csv(self._audit))
            return pd.read_csv(text, float_precision="round_trip")
        columns = writing.repaired_columns(self._audit, list(map(str, table.columns)))
        assert self._audit.repair is not None
        rows = table.iloc[self._audit.repair.predictions.table.rows - _FIRST_ROW]
        return rows.assign(**{name: np.array(cells, float) for name, cells in columns.items()})

    def export(self, output: PathLike | None = None, format: str | None = None) -> str | None:
        """Write `report.html`, or .md, .tex, .json, .csv or .txt. With no file, return the text."""
        path = None if output is None else as_path(output)
        form = writing.format_of(path, format)
        if path is None:
            return writing.as_text(self._audit, form)
        writing.check_outputs(self._audit.request, path)
        writing.write(path, writing.as_text(self._audit, form))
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
    **synonyms: Any,
) -> Audit:
    """Whom a model fails, from a table of its scores, as `wgeo audit` reports it.

    A repeatable flag takes a list, under its singular or its plural name.
    """
    listed = {"labels": label, "scores": score, "attribute": attributes, "thresholds": threshold}
    for name in synonyms.keys() - listed.keys():
        known = [*listed, *(audit.__kwdefaults__ or ())]
        raise InputError(f"audit has no option '{name}'.{did_you_mean(name, known)}")
    labels, scores, groupings, thresholds = (
        [*as_list(value), *as_list(synonyms.get(name))] for name, value in listed.items()
    )
    request = AuditRequest(
        table=table.copy(deep=False) if isinstance(table, pd.DataFrame) else as_path(table),
        labels=tuple(map(str, labels)),
        scores=tuple(map(str, scores)),
        attributes=tuple(AttributeColumn.parse(str(each)) for each in groupings),
        patient=None if patient is None else str(patient),
        split=None if split is None else str(split),
        thresholds=tuple(_number("threshold", each) for each in thresholds),
        operating_point=OperatingPoint.parse(str(operating_point)),
        repair=bool(repair),
        max_auc_drop=None if max_auc_drop is None else _number("max_auc_drop", max_auc_drop),
        max_eodds=None if max_eodds is None else _number("max_eodds", max_eodds),
        scale=scale,
        resamples=int(Option("resamples", RESAMPLES, "").parse(resamples)),
        joins=tuple(map(str, as_list(join))),
        where=tuple(as_pairs(where)),
        positive=tuple(as_pairs(positive)),
        negative=tuple(as_pairs(negative)),
        separator=separator,
        missing=tuple(as_pairs(missing)),
        keep=tuple(as_pairs(keep)),
        encoding=encoding,
        sheet=sheet,
    )
    return Audit(auditing.audit(request))


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
