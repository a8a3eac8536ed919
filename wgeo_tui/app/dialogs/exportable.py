"""The things that can be exported: studies, a subgroup report and a cohort table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

import msgspec

from studies.exports.cohort_export import export_cohort
from studies.exports.export import FIGURE_FORMATS, FORMATS, export
from studies.exports.options import FIGURES, TABLES, ExportOptions
from studies.exports.tables.render import TableFormat, render
from studies.exports.tables.report import report_tables
from studies.store.layout import safe_name
from studies.store.records import Study
from studies.store.store import Store
from trainers.cohorts.summary import CohortSummary
from trainers.metrics import operating_point
from wgeo_tui.app.runs.history import Shown
from wgeo_tui.app.snapshot import Entry
from wgeo_tui.app.widgets.form import Field

USUAL = "usual"
REPORT = "html"
_FORMATS = tuple(dict.fromkeys((REPORT, "latex", *FORMATS)))
_TEXT_FORMATS = tuple(format for format in _FORMATS if format not in (REPORT, *FIGURE_FORMATS))
_POINT_HELP = f"It says {operating_point.HELP}."
_SWITCHES = ("standalone", "changes", "attribute_methods")
_YES_NO = ("yes", "no")


class Exportable(Protocol):
    @property
    def name(self) -> str:
        """For the file, without a suffix."""

    @property
    def formats(self) -> tuple[str, ...]:
        """The first is the default."""

    @property
    def store(self) -> Store: ...

    def fields(self, format: str) -> list[Field]: ...

    def content(self, format: str, chosen: Mapping[str, str]) -> str | bytes:
        """`chosen` has a value for each of the format's fields."""


@dataclass(frozen=True)
class StudyExport:
    store: Store
    studies: Sequence[Study]
    view: Mapping[str, str] = field(default_factory=dict)
    """What is on the screen, which becomes the defaults."""
    formats: tuple[str, ...] = _FORMATS

    @property
    def name(self) -> str:
        return "+".join(safe_name(study.name) for study in self.studies)

    def fields(self, format: str) -> list[Field]:
        def choice(name: str, help: str, *choices: str) -> Field:
            return Field(name, help, self.view.get(name, choices[0]), choices)

        alone = choice("standalone", "A whole document, not only the table.", *_YES_NO[::-1])
        if self.studies[0].plan:
            return [alone] * (format == "latex")
        fields = []
        if format == "latex":
            about = "The paper's columns, to fit a journal's page; or every column."
            width = Field("paper_width", "The page's text width, in the paper style.", "122mm")
            fields += [choice("style", about, "paper", "full"), width, alone]
        if format in FIGURE_FORMATS:
            fields.append(choice("figure", "Which figure.", *(f for f in FIGURES if f != "pareto")))
        elif format not in (REPORT, "json"):
            fields.append(choice("table", "Which table.", USUAL, *TABLES))
        if format in (REPORT, "json"):
            about = "Whether the verdict may take a method that reads a patient's attributes."
            fields.append(choice("attribute_methods", about, *_YES_NO))
        point = self.view.get("operating_point", "youden")
        fields.append(Field("operating_point", _POINT_HELP, point))
        if format == REPORT:
            return fields
        return [
            *fields,
            choice("split", "The rows that figures come from.", "test", "validation"),
            choice("joint_se", "What Joint's ± is across.", "seeds", "attributes"),
            *[choice("changes", "Resample for each change from the baseline.", *_YES_NO)]
            * (format not in FIGURE_FORMATS),
        ]

    def content(self, format: str, chosen: Mapping[str, str]) -> str | bytes:
        table = chosen.get("table", USUAL)
        given: dict[str, Any] = {k: v for k, v in chosen.items() if k != "table"}
        given |= {name: chosen[name] == "yes" for name in _SWITCHES if name in chosen}
        if chosen.get("style") == "full":
            del given["paper_width"]
        options = ExportOptions(tables=() if table == USUAL else (table,), width=120, **given)
        return export(self.store, [study.name for study in self.studies], format, options)


@dataclass(frozen=True)
class ReportExport:
    store: Store
    entry: Entry
    shown: Shown

    @property
    def formats(self) -> tuple[str, ...]:
        """A whole report is of the epoch that the run kept."""
        return (REPORT,) * self.shown.kept + _TEXT_FORMATS

    @property
    def name(self) -> str:
        return f"{self.entry.run.id}-{self.shown.split}-epoch{self.shown.epoch}"

    def fields(self, format: str) -> list[Field]:
        table = Field("table", "A CSV file holds one table.", "groups", ("groups", "gaps"))
        point = Field("operating_point", _POINT_HELP, "youden")
        return [table] * (format == "csv") + [point] * self.shown.kept

    def content(self, format: str, chosen: Mapping[str, str]) -> str | bytes:
        run, shown = self.entry.run, self.shown
        if shown.kept:
            options = ExportOptions(
                tables=(chosen["table"],) if "table" in chosen else (),
                split=shown.split,
                operating_point=chosen["operating_point"],
                width=120,
            )
            return export(self.store, [run.id], format, options)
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
    store: Store
    summary: CohortSummary
    formats: tuple[str, ...] = _TEXT_FORMATS

    @property
    def name(self) -> str:
        return f"{safe_name(self.summary.name)}-cohort"

    def fields(self, format: str) -> list[Field]:
        return []

    def content(self, format: str, chosen: Mapping[str, str]) -> str:
        return export_cohort(self.summary, format)
