"""Each run at the validation FPR of the same seed's baseline, where no threshold can flatter it."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from studies.results.arms import BASELINE, Arm
from studies.results.scores import NoScores, Scored
from trainers.metrics.evaluate import evaluate, false_positive_rates, matched_thresholds
from trainers.metrics.gaps import Floats
from trainers.metrics.paired import group_placements, paired_errors

ScoresOf = Callable[[str], tuple[Scored, Scored]]
"""From a run's id: the scores that its thresholds are fitted on, and those they are judged on."""


def with_matched(arms: Sequence[Arm], scores_of: ScoresOf) -> list[Arm]:
    """An arm stays as it is unless every seed that it shares with the baseline has its scores."""
    baseline = next((arm for arm in arms if arm.name == BASELINE), None)
    if baseline is None:
        return list(arms)
    fprs: dict[int, tuple[float, ...]] = {}
    answers: dict[int, NDArray[np.bool_]] = {}
    placed: dict[int, Floats] = {}
    for seed, run in baseline.finished.items():
        try:
            validation, judged = scores_of(run.run)
        except NoScores:
            continue
        fprs[seed] = false_positive_rates(
            validation.logits, validation.truth, run.report.thresholds
        )
        answers[seed] = judged.logits >= np.array(run.report.thresholds)
        placed[seed] = group_placements(judged.logits, judged.truth)

    def matched(arm: Arm, seeds: list[int]) -> Arm | None:
        if not seeds or not fprs.keys() >= set(seeds):
            return None
        if arm is baseline:
            return arm
        finished, moved = {}, np.zeros(answers[seeds[0]].shape)
        reordered = np.zeros(placed[seeds[0]].shape)
        for seed in seeds:
            try:
                validation, judged = scores_of(arm.finished[seed].run)
            except NoScores:
                return None
            thresholds = matched_thresholds(validation.logits, validation.truth, fprs[seed])
            report = evaluate(judged.logits, judged.truth, thresholds, resamples=0)
            finished[seed] = replace(arm.finished[seed], report=report)
            moved += (judged.logits >= np.array(thresholds)) * 1.0 - answers[seed]
            reordered += group_placements(judged.logits, judged.truth) - placed[seed]
        errors = paired_errors(moved / len(seeds), reordered / len(seeds), judged.truth)
        noise = dict(zip(judged.truth.label_names, errors.tolist(), strict=True))
        return replace(arm, finished=finished, noise=noise)

    return [replace(arm, at_matched=matched(arm, arm.shared_seeds(baseline))) for arm in arms]
