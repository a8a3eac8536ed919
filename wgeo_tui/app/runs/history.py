"""A run's reports, and which of them is in view."""

from math import tanh
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.results.verdict import Verdict
from studies.store.store import Reports, Store
from trainers.events import Epoch
from trainers.metrics.reading import clear_gaps
from trainers.metrics.report import LabelReport, Report
from trainers.repairs.record import RepairRecord, read_record
from wgeo_tui.app.snapshot import Entry
from wgeo_tui.app.widgets.lettering import probability

Split = Literal["validation", "test"]


class Viewpoint(Struct, frozen=True):
    """What the user chose to see. Where a run lacks it, the nearest thing is shown and named."""

    split: Split = "test"
    epoch: int | None = None
    """None follows the run: its latest epoch, and then the one that it kept."""
    label: str = ""
    """Empty follows the clearest gap."""


class Shown(Struct, frozen=True):
    report: Report
    split: Split
    epoch: int
    kept: bool
    label_name: str

    @property
    def label(self) -> LabelReport:
        return self.report.labels[self.label_name]

    @property
    def next_label(self) -> str:
        names = list(self.report.labels)
        return names[(names.index(self.label_name) + 1) % len(names)]

    @property
    def threshold(self) -> str:
        return f"threshold {probability(sigmoid(self.label.threshold))}"


class History(Struct, frozen=True):
    entry: Entry
    epochs: list[Epoch]
    reports: Reports
    repair: RepairRecord | None = None
    parent: Reports = Reports()
    """Of the run that it applies to another cohort."""
    mended: Verdict | None = None
    """What a repair changed on test, once `updated`."""

    def at(self, view: Viewpoint) -> Shown | None:
        if not self.epochs:
            return None
        kept, by_number = self.entry.run.selected_epoch, {e.epoch: e for e in self.epochs}
        epoch = next(n for n in (view.epoch, kept, self.epochs[-1].epoch) if n and n in by_number)
        split: Split = "validation"
        report = by_number[epoch].validation
        if epoch == kept and view.split == "test" and view.epoch is None and self.reports.test:
            split, report = "test", self.reports.test
        elif epoch == kept:
            report = self.reports.validation or report
        if (label := view.label) not in report.labels:
            label = next((gap.label for gap in clear_gaps(report)), next(iter(report.labels)))
        return Shown(report, split, epoch, epoch == kept, label)

    @property
    def outdated(self) -> bool:
        """Whether its scores have more to say than its stored reports."""
        if self.repair and self.repair.changed and self.reports.test and not self.mended:
            return True
        return any(r and not r.current for r in (self.reports.validation, self.reports.test))

    @property
    def why_no_test(self) -> str:
        if not self.entry.test:
            return "A tuning trial is judged on validation alone, and never shows test figures."
        return "The test report comes when training has finished."


def read_history(store: Store, entry: Entry) -> History:
    store.require()
    run = entry.run

    def allowed(run_id: str) -> Reports:
        reports = store.reports(run_id)
        return reports if entry.test else Reports(reports.validation)

    repair = read_record(store.folder(run.id).repair) if run.config.parent else None
    parent = allowed(run.config.parent) if run.config.external and run.config.parent else Reports()
    return History(entry, store.epochs(run.id), allowed(run.id), repair, parent)


def updated(store: Store, history: History) -> History:
    """With the figures that its stored reports lack, from its scores."""
    from studies.results.reports import current_report
    from studies.results.study_verdict import against_parent
    from trainers.metrics.operating_point import YOUDEN

    run, stored = history.entry.run, history.reports
    validation = stored.validation and current_report(store, run, "validation")
    test = stored.test and current_report(store, run, "test")
    mended = against_parent(store, run, Verdict(), YOUDEN) if history.repair and test else None
    return replace(history, reports=Reports(validation, test), mended=mended)


def sigmoid(logit: float) -> float:
    return (1 + tanh(logit / 2)) / 2


def stage(entry: Entry) -> object:
    """Changes whenever the run's history does."""
    run = entry.run
    return entry.key, entry.test, run.created, run.epoch, run.auc, run.selected_epoch, run.tested
