"""A finished run's report with today's figures, at any operating point. It writes nothing."""

from typing import TypeVar

from msgspec.structs import replace

from studies.results.arms import ReportedSplit
from studies.results.scores import NoScores, stored_scores
from studies.store.records import Run
from studies.store.store import Store
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.report import LabelReport, Report

_Figures = TypeVar("_Figures", Report, LabelReport)


def run_thresholds(store: Store, run: Run, point: OperatingPoint = YOUDEN) -> tuple[float, ...]:
    """Fitted on validation. A run has stored its Youden thresholds."""
    reports = store.reports(run.id)
    if point == YOUDEN and (stored := reports.test or reports.validation):
        return stored.thresholds
    scored = stored_scores(store, run, "validation")
    return fit_thresholds(scored.logits, scored.truth, point)


def current_report(
    store: Store,
    run: Run,
    split: ReportedSplit,
    point: OperatingPoint = YOUDEN,
    *,
    held_out: bool = False,
    intervals: bool = True,
) -> Report | None:
    """None if the run has not reached that split.

    `held_out` judges a repair's validation rows by fits that had not seen them. If the scores are
    gone, Youden's point falls back on the stored report, and any other raises NoScores.
    """
    if run.selected_epoch is None or (split == "test" and not run.tested):
        return None
    stored: Report | None = getattr(store.reports(run.id), split)
    crossed = held_out and split == "validation" and run.config.info.repair
    as_stored = point == YOUDEN and not crossed
    if as_stored and stored and stored.current:
        return stored
    try:
        logits, truth, *_ = stored_scores(store, run, split, held_out=crossed)
        thresholds = (
            fit_thresholds(logits, truth, point) if crossed else run_thresholds(store, run, point)
        )
    except NoScores:
        if point == YOUDEN:
            return stored
        raise
    report = evaluate(logits, truth, thresholds, intervals=intervals)
    if not (as_stored and stored):
        return report
    labels = {name: _keeping(own, stored.labels[name]) for name, own in report.labels.items()}
    return replace(_keeping(report, stored), labels=labels)


def _keeping(new: _Figures, stored: _Figures) -> _Figures:
    """The stored chance levels may have been published, and other draws would move them."""
    return replace(new, chance=stored.chance, p_value=stored.p_value)
