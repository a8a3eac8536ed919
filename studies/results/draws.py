"""A study's figures under resampled patients: on validation for the thresholds, then on test."""

from studies.results.arms import Arm, Results
from studies.results.scores import NoScores, Scored, stored_scores
from studies.store.layout import StoreError
from studies.store.store import Store
from trainers.metrics.change import resampled_figures
from trainers.metrics.gaps import Floats
from trainers.metrics.refitting import Refitter


class Draws:
    def __init__(self, store: Store, results: Results) -> None:
        self._store, self._results = store, results
        self._runs = store.study_runs(results.study)
        self._refitter: Refitter | None = None
        self._refitted: dict[tuple[str, bool], tuple[Floats, Floats]] = {}
        self._figures: dict[tuple[str, bool], dict[int, Floats]] = {}
        self.fixed: set[str] = set()
        """The arms whose validation scores are gone."""

    def of(self, arm: Arm, matched: bool) -> dict[int, Floats]:
        """By seed: (figures, resamples)."""
        key = arm.name, matched and arm is not self._results.baseline
        if key not in self._figures:
            self._figures[key] = self._drawn(arm, key[1])
        return self._figures[key]

    def _drawn(self, arm: Arm, matched: bool) -> dict[int, Floats]:
        at = arm.at_matched if matched and arm.at_matched else arm
        try:
            scored = [self._scored(run.run, judged=True) for run in at.finished.values()]
        except NoScores as error:
            raise StoreError(
                f"{error} Or export with --no-changes, which leaves out the intervals."
            ) from None
        try:
            refitted = [self._thresholds(at, seed, matched)[0] for seed in at.finished]
        except NoScores:
            self.fixed.add(arm.name)
            refitted = None
        draws = resampled_figures(
            [own.logits for own in scored],
            [run.report.thresholds for run in at.finished.values()],
            scored[0].truth,
            refitted=refitted,
            with_auc=not matched,
        )
        return {seed: draws[..., index] for index, seed in enumerate(at.finished)}

    def _thresholds(self, arm: Arm, seed: int, matched: bool) -> tuple[Floats, Floats]:
        """Each (draws, labels): the run's thresholds on resampled patients, and their FPRs."""
        run, baseline = arm.finished[seed], self._results.baseline
        if (run.run, matched) not in self._refitted:
            logits, truth, *_ = self._scored(run.run, judged=False)
            refitter = self._refitter = self._refitter or Refitter(truth)
            rule = (
                self._thresholds(baseline, seed, False)[1]
                if matched and baseline
                else self._results.operating_point
            )
            self._refitted[run.run, matched] = refitter.refit(logits, run.report.thresholds, rule)
        return self._refitted[run.run, matched]

    def _scored(self, run_id: str, *, judged: bool) -> Scored:
        split = self._results.split
        return stored_scores(
            self._store,
            self._runs[run_id],
            split if judged else "validation",
            held_out=split == "validation",
        )
