"""A study's results, completed from its runs' stored scores and events. It writes nothing."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from studies.results.arms import BASELINE, Arm, ReportedSplit, Results, arranged, gather
from studies.results.provenance import Provenance
from studies.results.reports import current_report
from studies.results.scores import NoScores, Scored, stored_scores
from studies.store import event_log
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError, did_you_mean
from trainers.events import Started
from trainers.metrics.change import paired_errors
from trainers.metrics.evaluate import evaluate, false_positive_rates, matched_thresholds
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.report import Report


def examine(
    store: Store,
    study: Study,
    split: ReportedSplit = "test",
    *,
    operating_point: OperatingPoint = YOUDEN,
    against: str | None = None,
) -> Results:
    """`gather`, with current reports, matched figures and provenance.

    At Youden's point, whatever needs scores that are gone is left out.
    """
    if against is not None and against not in study.arms:
        raise InputError(
            f"'{study.name}' has no row '{against}'.{did_you_mean(against, list(study.arms))} "
            f"--against takes {', '.join(study.arms)}."
        )
    runs = store.study_runs(study)

    def report_of(run: Run) -> Report | None:
        return current_report(store, run, split, operating_point, held_out=True, intervals=False)

    results = gather(store, study, split, report_of)
    arms = [
        replace(
            arm,
            provenance=Provenance.of(_starts(store, arm), _trials(study, arm)),
            held_out=split == "validation" and _held_out(store, arm, runs),
        )
        for arm in results.arms
    ]
    if baseline := next((arm for arm in arms if arm.name == BASELINE), None):
        matcher = _Matcher(store, runs, split, baseline)
        arms = [matcher.matched(arm) for arm in arms]
    return replace(arranged(study, split, arms), operating_point=operating_point, against=against)


def _judged_scores(store: Store, run: Run, split: ReportedSplit) -> tuple[Scored, Scored]:
    """The scores that a threshold is fitted on, and those that it is then judged on."""
    validation = stored_scores(store, run, "validation", held_out=split == "validation")
    return validation, validation if split == "validation" else stored_scores(store, run, split)


class _Matcher:
    """Gives each run the validation FPR of the same seed's baseline."""

    def __init__(
        self, store: Store, runs: dict[str, Run], split: ReportedSplit, baseline: Arm
    ) -> None:
        self._store, self._runs, self._split, self._baseline = store, runs, split, baseline
        self._fprs: dict[int, tuple[float, ...]] = {}
        self._answers: dict[int, NDArray[np.bool_]] = {}
        for seed, run in baseline.finished.items():
            try:
                validation, judged = _judged_scores(store, runs[run.run], split)
            except NoScores:
                continue
            thresholds = run.report.thresholds
            self._fprs[seed] = false_positive_rates(validation.logits, validation.truth, thresholds)
            self._answers[seed] = judged.logits >= np.array(thresholds)

    def matched(self, arm: Arm) -> Arm:
        """As it is, unless every seed that it shares with the baseline can be matched."""
        seeds = arm.shared_seeds(self._baseline)
        if not seeds or not self._fprs.keys() >= set(seeds):
            return arm
        if arm is self._baseline:
            return replace(arm, at_matched=arm)
        finished, moved = {}, np.zeros(self._answers[seeds[0]].shape)
        for seed in seeds:
            run = arm.finished[seed]
            try:
                validation, judged = _judged_scores(self._store, self._runs[run.run], self._split)
            except NoScores:
                return arm
            thresholds = matched_thresholds(validation.logits, validation.truth, self._fprs[seed])
            report = evaluate(judged.logits, judged.truth, thresholds, resamples=0)
            finished[seed] = replace(run, report=report)
            moved += (judged.logits >= np.array(thresholds)) * 1.0 - self._answers[seed]
        errors = paired_errors(moved / len(seeds), judged.truth).tolist()
        noise = dict(zip(judged.truth.label_names, errors, strict=True))
        return replace(arm, at_matched=replace(arm, finished=finished, noise=noise))


def _starts(store: Store, arm: Arm) -> Iterator[Started]:
    for run in arm.finished.values():
        events = event_log.read(store.folder(run.run).events)
        yield from (event for _, event in events if isinstance(event, Started))


def _trials(study: Study, arm: Arm) -> int:
    """A sweep's strengths were given, not tuned."""
    return 0 if arm.name.startswith("λ=") else study.tuned.get(arm.config.method, 0)


def _held_out(store: Store, arm: Arm, runs: dict[str, Run]) -> bool:
    own = (runs[run.run] for run in arm.finished.values())
    fitted = (run.config.parent or "" if run.config.external else run.id for run in own)
    return all(store.folder(run_id).held_out_scores.exists() for run_id in fitted)
