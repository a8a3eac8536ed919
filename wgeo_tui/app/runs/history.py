"""A run's reports, and which of them is in view."""

from typing import Literal

from msgspec import Struct

from studies.exports.tables.table import decimal
from studies.store.store import Reports, Store
from trainers.events import Epoch
from trainers.metrics.report import LabelReport, Report
from wgeo_tui.app.snapshot import Entry

Split = Literal["validation", "test"]


class Viewpoint(Struct, frozen=True):
    """What the user chose to see. Where a run lacks it, the nearest thing is shown and named."""

    split: Split = "test"
    epoch: int | None = None
    """None follows the run: its latest epoch, and then the one that it kept."""
    label: str = ""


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
        return f"threshold {decimal(self.label.threshold)}"


class History(Struct, frozen=True):
    entry: Entry
    epochs: list[Epoch]
    reports: Reports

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
        label = view.label if view.label in report.labels else next(iter(report.labels))
        return Shown(report, split, epoch, epoch == kept, label)

    @property
    def why_no_test(self) -> str:
        if not self.entry.test:
            return "A tuning trial is judged on validation alone, and never shows test figures."
        return "The test report comes when training has finished."


def read_history(store: Store, entry: Entry) -> History:
    store.require()
    reports = store.reports(entry.run.id)
    allowed = reports if entry.test else Reports(reports.validation)
    return History(entry, store.epochs(entry.run.id), allowed)


def stage(entry: Entry) -> object:
    """Changes whenever the run's history does."""
    run = entry.run
    return entry.key, entry.test, run.created, run.epoch, run.auc, run.selected_epoch, run.tested
