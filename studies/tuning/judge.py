"""A run's figures as its tuning study sees them: by its objective, at its operating point."""

from functools import cached_property, lru_cache
from statistics import fmean
from typing import Literal, NamedTuple

from studies.store.records import Run, Study, TuningPlan
from studies.store.store import Store
from studies.tuning.doubts import patients_error
from trainers.metrics.measurable import joint_eodds
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.report import JOINT, Report

Split = Literal["validation", "test"]


class Figures(NamedTuple):
    auc: float | None
    joint_eodds: float | None
    objective: float | None
    constant: bool


class Judge:
    def __init__(self, store: Store, study: Study, plan: TuningPlan) -> None:
        self._store, self.study, self.plan = store, study, plan
        self.runs = store.study_runs(study)
        self._point = OperatingPoint.parse(plan.operating_point)

    def report(self, run_id: str, split: Split) -> Report | None:
        run = self.runs.get(run_id)
        if run is None or run.selected_epoch is None:
            return None
        return _report(self._store, run.id, split, self._point, (run.created, run.offset))

    def figures(self, run: Run) -> Figures:
        """On validation, of a trained run."""
        as_listed = self.plan.objective == "eodds" and self._point == YOUDEN
        report = None if as_listed else self.report(run.id, "validation")
        if report is None:
            return Figures(run.auc, run.joint_eodds, run.joint_eodds, run.constant)
        return Figures(report.auc, report.eodds[JOINT], self._objective(report), report.constant)

    def error(self, run_id: str) -> float:
        """The standard error that the validation patients give this run's objective."""
        report = self.report(run_id, "validation")
        return patients_error(report, self._attributes(report)) if report else 0.0

    def unmeasurable(self, run_id: str) -> bool:
        """Whether the objective must make do with groups that are too small."""
        report = self.report(run_id, "validation") if self.plan.objective != "eodds" else None
        return report is not None and joint_eodds(report, self._attributes(report)) is None

    def _objective(self, report: Report) -> float | None:
        if self.plan.objective == "eodds":
            return report.eodds[JOINT]
        attributes = self._attributes(report)
        if (measurable := joint_eodds(report, attributes)) is not None:
            return measurable
        rough = [gap for name in attributes if (gap := report.eodds[name]) is not None]
        return fmean(rough) if rough else None

    def _attributes(self, report: Report) -> list[str]:
        return [name for name in report.eodds if name not in (JOINT, *self._hidden)]

    @cached_property
    def _hidden(self) -> tuple[str, ...]:
        if self.plan.objective == "eodds":
            return ()
        return self._store.cohort_summary(self.study.cohort.fingerprint).evaluation_only


@lru_cache(maxsize=512)
def _report(
    store: Store, run_id: str, split: Split, point: OperatingPoint, version: object
) -> Report | None:
    """The tuner and the app ask at every change in the store. `version` changes with the run."""
    if point == YOUDEN:
        reports = store.reports(run_id)
        return reports.test if split == "test" else reports.validation
    from studies.results.reports import current_report

    return current_report(store, store.run(run_id), split, point)
