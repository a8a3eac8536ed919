"""The thresholds that other validation patients would have given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from trainers.metrics.gaps import Floats, share
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.resampling import copies
from trainers.metrics.truth import Truth

DRAWS = 250
_SEED = 2
_STEPS = np.unique(np.rint(1.1 ** np.arange(200))).astype(np.intp)
"""Candidates lie this many scores from the fitted threshold: close together where it matters."""


class Refitter:
    """Every run on these rows meets the same resamples, so their thresholds move together."""

    def __init__(self, truth: Truth) -> None:
        unique, patient = np.unique(truth.patients, return_inverse=True)
        weights = copies(np.random.PCG64(_SEED), len(unique) * DRAWS)
        self._weights = weights.reshape(len(unique), DRAWS)
        self._labels = []
        for label in truth.labels.T:
            known = np.flatnonzero(~np.isnan(label))
            rows = known[patient[known].argsort(kind="stable")]
            starts = np.searchsorted(patient[rows], np.arange(len(unique) + 1))
            self._labels.append((rows, label[rows] == 1, starts))

    def refit(
        self, scores: NDArray[Any], thresholds: Sequence[float], rule: OperatingPoint | Floats
    ) -> tuple[Floats, Floats]:
        """Each (DRAWS, labels): the threshold, and its FPR in that resample.

        `thresholds` are those of the full sample. `rule` may be another run's FPRs, to match.
        """
        found = np.empty((2, DRAWS, len(thresholds)))
        for label, fitted in enumerate(thresholds):
            candidates, tpr, fpr = self._curve(label, scores[:, label], fitted)
            if not isinstance(rule, OperatingPoint):
                merit = -np.abs(fpr - rule[:, label])
            elif rule.target is None:
                merit = tpr - fpr
            else:
                merit = -np.abs((tpr if rule.rule == "sensitivity" else 1 - fpr) - rule.target)
            # Among equals, the one that is better in the other rate.
            merit += 1e-9 * (tpr - fpr)
            best = np.nan_to_num(merit, nan=-np.inf).argmax(0)
            found[0, :, label] = np.where(np.isnan(merit).all(0), fitted, candidates[best])
            found[1, :, label] = fpr[best, np.arange(DRAWS)]
        return found[0], found[1]

    def _curve(
        self, label: int, scores: NDArray[Any], fitted: float
    ) -> tuple[Floats, Floats, Floats]:
        """Rising candidates, and the (candidates, DRAWS) TPR and FPR at each."""
        rows, positive, starts = self._labels[label]
        own = scores[rows].astype(np.float64)
        ordered = np.sort(np.append(own, fitted))
        places = np.searchsorted(ordered, fitted) + np.concatenate([-_STEPS, [0], _STEPS])
        candidates = np.unique(ordered[places.clip(0, len(own))])
        cell = 2 * np.searchsorted(candidates, own, side="right") + positive
        shape = 2 * len(candidates) + 2, len(self._weights)
        counts = csc_array((np.ones(len(own), np.float32), cell, starts), shape) @ self._weights
        reached = counts.reshape(-1, 2, DRAWS)[::-1].cumsum(0, np.float64)[::-1]
        rates = share(reached[1:], reached[0])
        return candidates, rates[:, 1], rates[:, 0]
