"""Other libraries' post-processing, given the rows and the overall FPR that our repairs get.

Each takes every row's logits, learns from the `seen` rows, and returns every row's new score.
"""

import logging
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trainers.metrics.truth import Truth


def fairlearn(
    logits: NDArray[Any], truth: Truth, seen: NDArray[np.bool_], thresholds: Sequence[float]
) -> NDArray[Any]:
    """`ThresholdOptimizer` on the attributes' intersections. It gives randomised decisions."""
    from fairlearn.postprocessing import ThresholdOptimizer, _threshold_optimizer
    from sklearn.base import BaseEstimator

    class Given(BaseEstimator):
        is_fitted_ = True

        def fit(self, *_: object) -> None: ...

        def __sklearn_is_fitted__(self) -> bool:
            return True

        def predict(self, scores: NDArray[Any]) -> NDArray[Any]:
            return scores[:, 0]

    decisions = np.empty(logits.shape)
    cell = np.unique(truth.groups, axis=0, return_inverse=True)[1].ravel()
    for index, (label, threshold) in enumerate(zip(truth.labels.T, thresholds, strict=True)):
        scores, rows = logits[:, [index]].astype(float), seen & (label >= 0)
        sizes = np.min([np.bincount(cell, rows & (label == value)) for value in (0, 1)], 0)
        # It refuses a group that lacks a class, so small ones join the largest.
        groups = np.where(sizes[cell] >= 10, cell, sizes.argmax())
        fpr = (scores[rows & (label == 0)] >= threshold).mean()

        def nearness(counts: Any, fpr: float = fpr) -> Any:
            return -pd.Series(counts.false_positives / counts.negatives - fpr).abs()

        # It has no setting for the operating point, so its objective becomes nearness to ours.
        with patch.dict(_threshold_optimizer.METRIC_DICT, accuracy_score=nearness):
            fitted = ThresholdOptimizer(
                estimator=Given(),
                constraints="equalized_odds",
                prefit=True,
                predict_method="predict",
            ).fit(scores[rows], label[rows].astype(int), sensitive_features=groups[rows])
        decisions[:, index] = fitted.predict(scores, sensitive_features=groups, random_state=0)
    return decisions


def oxonfair(
    logits: NDArray[Any], truth: Truth, seen: NDArray[np.bool_], thresholds: Sequence[float]
) -> NDArray[Any]:
    """The best balanced accuracy with equalized odds within 0.02, for each attribute in turn.

    Its grid grows exponentially with the groups, which rules out their intersections.
    """
    from oxonfair import DataDict, FairPredictor
    from oxonfair import group_metrics as metrics

    logging.getLogger("oxonfair").setLevel(logging.ERROR)
    moved = logits - np.array(thresholds)
    for scores, label in zip(moved.T, truth.labels.T, strict=True):
        for codes in truth.groups.T:
            known = codes >= 0
            rows, both = seen & known & (label >= 0), np.column_stack([-scores / 2, scores / 2])
            fpr = (scores[rows & (label == 0)] >= 0).mean()
            fitted = FairPredictor(None, DataDict(label[rows].astype(int), both[rows], codes[rows]))
            near = [
                (metrics.false_pos_rate, fpr * 1.1, "<"),
                (metrics.false_pos_rate, fpr / 1.1, ">"),
            ]
            fitted.fit(
                metrics.balanced_accuracy, metrics.equalized_odds, 0.02, additional_constraints=near
            )
            after = fitted.predict_proba(DataDict(label[known], both[known], codes[known]))
            scores[known] = after[:, 1] - after[:, 0]
    return moved


POST_PROCESSORS = {"fairlearn": fairlearn, "oxonfair": oxonfair}
