"""One classifier's report on one split."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from studies.exports.tables.table import Table
from studies.results.verdict import Verdict
from trainers.metrics import report as stored
from trainers.metrics.reading import gap_p, standings
from wgeo.showing import Page, Shown, as_json, flat

_GAPS = ("eodds", "eodds_measurable", "chance", "eom", "tpr_difference", "fpr_difference")


class Report(Shown):
    """Whom a classifier fails, and whether chance explains it."""

    def __init__(self, report: stored.Report, verdict: Verdict, tables: Sequence[Table]) -> None:
        self._report, self._verdict, self._tables = report, verdict, tables

    def __repr__(self) -> str:
        return str(self)

    @property
    def verdict(self) -> str:
        return self._verdict.text

    @property
    def warnings(self) -> list[str]:
        return list(self._report.warnings)

    @property
    def auc(self) -> float | None:
        """The mean over labels."""
        return self._report.auc

    @property
    def eodds(self) -> dict[str, float | None]:
        """By attribute, and `joint`. Each is the mean over labels."""
        return dict(self._report.eodds)

    @property
    def thresholds(self) -> dict[str, float]:
        return {name: label.threshold for name, label in self._report.labels.items()}

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each label and group: its counts, and its rates with their intervals."""
        return pd.DataFrame(
            {"label": name, **flat(as_json(standing.group)), "mark": standing.mark}
            for name, label in self._report.labels.items()
            for standing in standings(label)
        )

    @property
    def gaps(self) -> pd.DataFrame:
        """A row for each label and attribute, and for `joint`."""
        return pd.DataFrame(
            flat(
                {"label": name, "attribute": key}
                | {gap: getattr(label, gap).get(key) for gap in _GAPS}
                | {"p": gap_p(label, key)}
                | {f"{rate}_p": label.rate_p.get(key, {}).get(rate) for rate in ("tpr", "fpr")}
            )
            for name, label in self._report.labels.items()
            for key in label.eodds
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(as_json(self._report))

    def _page(self) -> Page:
        return self._verdict.paragraphs, self._tables
