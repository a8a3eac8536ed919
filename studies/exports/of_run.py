"""What one run exports."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from studies.exports.descriptions import run_json
from studies.exports.options import RUN_FIGURES, RUN_TABLES, ExportOptions, check_choice
from studies.exports.tables.repair import repair_sentence, repair_tables
from studies.exports.tables.report import report_tables
from studies.exports.tables.table import Table
from studies.results.arms import ReportedSplit, marked
from studies.results.verdict import Verdict, report_verdict
from studies.store.records import CohortRef, Run
from studies.store.store import Store
from trainers.errors import InputError
from trainers.metrics.reading import SYNTHETIC
from trainers.metrics.report import Report
from trainers.repairs.record import RepairRecord, read_record

if TYPE_CHECKING:
    from studies.exports.figures.canvas import Plate


class OfRun:
    """Of its selected checkpoint."""

    def __init__(self, store: Store, run: Run, options: ExportOptions) -> None:
        self.store, self.run, self.options = store, run, options
        self.split: ReportedSplit = options.split or ("test" if run.tested else "validation")
        if options.against or options.method:
            raise InputError(f"--against and --method name a study's rows, and {run.id} is a run.")

    @cached_property
    def report(self) -> Report:
        from studies.results.reports import current_report

        run = self.run
        if run.selected_epoch is None:
            raise InputError(
                f"Run {run.id} is {run.status}, and has no result yet. "
                f"Use `wgeo {'wait' if run.active else 'resume'} {run.id}` first."
            )
        if not (report := current_report(self.store, run, self.split, self.options.point)):
            raise InputError(f"Run {run.id} has no {self.split} report. Use the other --split.")
        return report

    @cached_property
    def repair(self) -> RepairRecord | None:
        return read_record(self.store.folder(self.run.id).repair)

    @property
    def where(self) -> str:
        return (
            "the external cohort"
            if self.run.config.external and self.split == "test"
            else self.split
        )

    def verdicts(self) -> dict[str, Verdict]:
        run = self.run
        verdict = report_verdict(self.report, self.where)
        caveats = [*verdict.caveats, *[SYNTHETIC] * run.cohort.synthetic]
        if run.config.info.reads_attributes:
            caveats.insert(0, "It reads a patient's attributes when it decides.")
        if run.config.external:
            caveats[:0] = differences(self.store, run.cohort)
        if self.repair:
            from studies.results.study_verdict import against_parent

            verdict = replace(verdict, advice=(repair_sentence(self.repair),))
            if self.split == "validation":
                caveats.insert(0, "The repair has seen these rows, which flatters it.")
            elif self.repair.changed:
                verdict = against_parent(self.store, run, verdict, self.options.point)
        return {run.id: replace(verdict, caveats=tuple(caveats))}

    def json(self) -> dict[str, Any]:
        described = run_json(self.store, self.run, self.options.point)
        finished = self.run.selected_epoch is not None
        return described | {"verdict": self.verdicts()[self.run.id].to_json() if finished else None}

    def tables(self, *, single: bool = False, title: str | None = None) -> list[Table]:
        run, point = self.run, self.options.point
        for name in self.options.tables:
            check_choice("table", name, RUN_TABLES)
        rule = f", for {point.description}" * (point.target is not None)
        *groups, gaps = report_tables(
            self.report,
            title=marked(title or f"{run.title}, {run.cohort.name}", run.config),
            split=self.split,
            synthetic=run.cohort.synthetic,
            notes=[f"Thresholds are logits, and come from validation{rule}."],
        )
        wanted = dict.fromkeys(self.options.tables or RUN_TABLES[: 3 if self.repair else 2])
        mending = repair_tables(self._mended()) if "repair" in wanted else []
        repair = [replace(table, title=marked(table.title, run.config)) for table in mending]
        named = {"groups": groups, "gaps": [gaps], "repair": repair}
        tables = [
            replace(table, label=f"{run.id} {name} {index or ''}")
            for name in wanted
            for index, table in enumerate(named[name])
        ]
        return tables[: 1 if single else None]

    def plates(self) -> list["Plate"]:
        from studies.exports.figures.groups import calibration_curves, group_rates, stored_model
        from studies.exports.figures.repair import repair_figure

        name = self.options.figure or "groups"
        check_choice("figure", name, RUN_FIGURES)
        run, title = self.run, marked(self.run.title, self.run.config)
        if name == "repair":
            return [repair_figure(self._mended(), f"{title}, {run.cohort.title}")]
        model, truth = stored_model(self.store, title, [run], self.split, self.options.point)
        where = f"{self.split} rows of {run.cohort.title}, {title}"
        return [
            group_rates([model], where)
            if name == "groups"
            else calibration_curves([model], truth, where)
        ]

    def _mended(self) -> RepairRecord:
        if self.repair is None:
            raise InputError(
                f"Run {self.run.id} is no repair. `wgeo repair {self.run.id}` makes one."
            )
        return self.repair


def differences(store: Store, cohort: CohortRef) -> list[str]:
    """How an external cohort overlaps with, or differs from, the one that was trained on."""
    warnings = store.cohort_summary(cohort.fingerprint).warnings
    openings = ("The cohorts overlap", "The labels differ", "The groups differ")
    return [warning for warning in warnings if warning.startswith(openings)]
