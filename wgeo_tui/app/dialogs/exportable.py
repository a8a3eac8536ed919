"""The things that can be exported: studies, a subgroup report and a cohort table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

import msgspec

from studies.exports.cohort_export import export_cohort
from studies.exports.export import FIGURE_FORMATS, FIGURES, FORMATS, TABLES, ExportOptions, export
from studies.exports.tables.render import TableFormat, render
from studies.exports.tables.report import report_tables
from studies.store.layout import safe_name
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.cohorts.summary import CohortSummary
from wgeo_tui.app.runs.history import Shown
from wgeo_tui.app.widgets.form import Field

USUAL = "usual"
_TEXT_FORMATS = tuple(format for format in FORMATS if format not in FIGURE_FORMATS)
_YES_NO = ("yes", "no")


class Exportable(Protocol):
    @property
    def name(self) -> str:
        """For the file, without a suffix."""

    @property
    def formats(self) -> tuple[str, ...]: ...

    def fields(self, format: str) -> list[Field]: ...

    def content(self, format: str, chosen: Mapping[str, str]) -> str | bytes:
        """`chosen` has a value for each of the format's fields."""


@dataclass(frozen=True)
class StudyExport:
    store: Store
    studies: Sequence[Study]
    view: Mapping[str, str] = field(default_factory=dict)
    """The table and split on the screen, which become the defaults."""
    formats: tuple[str, ...] = FORMATS

    @property
    def name(self) -> str:
        return "+".join(safe_name(study.name) for study in self.studies)

    def fields(self, format: str) -> list[Field]:
        def choice(name: str, help: str, *choices: str) -> Field:
            return Field(name, help, self.view.get(name, choices[0]), choices)

        alone = choice("standalone", "A whole document, not only the table.", *_YES_NO[::-1])
        fields = [alone] * (format == "latex")
        if self.studies[0].plan:
            return fields
        if format in FIGURE_FORMATS:
            fields.append(choice("figure", "Which figure.", *(f for f in FIGURES if f != "pareto")))
        else:
            fields += [choice("table", "Which table.", USUAL, *TABLES)] * (format != "json")
            fields.append(
                choice("changes", "Resample for each change from the baseline.", *_YES_NO)
            )
        return [
            *fields,
            choice("split", "The rows that figures come from.", "test", "validation"),
            choice("joint_se", "What Joint's ± is across.", "seeds", "attributes"),
        ]

    def content(self, format: str, chosen: Mapping[str, str]) -> str | bytes:
        table = chosen.get("table", USUAL)
        given: dict[str, Any] = {k: v for k, v in chosen.items() if k != "table"}
        given |= {
            name: chosen[name] == "yes" for name in ("standalone", "changes") if name in chosen
        }
        options = ExportOptions(tables=() if table == USUAL else (table,), width=120, **given)
        return export(self.store, [study.name for study in self.studies], format, options)


@dataclass(frozen=True)
class ReportExport:
    run: Run
    shown: Shown
    formats: tuple[str, ...] = _TEXT_FORMATS

    @property
    def name(self) -> str:
        return f"{self.run.id}-{self.shown.split}-epoch{self.shown.epoch}"

    def fields(self, format: str) -> list[Field]:
        table = Field("table", "A CSV file holds one table.", "groups", ("groups", "gaps"))
        return [table] * (format == "csv")

    def content(self, format: str, chosen: Mapping[str, str]) -> str:
        run, shown = self.run, self.shown
        if format == "json":
            return msgspec.json.format(msgspec.json.encode(shown.report)).decode() + "\n"
        tables = report_tables(
            shown.report,
            title=f"{run.title}, epoch {shown.epoch}, {run.cohort.name}",
            split=shown.split,
            synthetic=run.cohort.synthetic,
            notes=["Thresholds are logits, and come from validation."],
        )
        wanted = [tables[chosen["table"] == "gaps"]] if format == "csv" else tables
        return render(wanted, cast(TableFormat, format), width=120)


@dataclass(frozen=True)
class CohortExport:
    summary: CohortSummary
    formats: tuple[str, ...] = _TEXT_FORMATS

    @property
    def name(self) -> str:
        return f"{safe_name(self.summary.name)}-cohort"

    def fields(self, format: str) -> list[Field]:
        return []

    def content(self, format: str, chosen: Mapping[str, str]) -> str:
        return export_cohort(self.summary, format)
