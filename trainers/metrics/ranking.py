"""What follows from the order of the scores alone: AUC and thresholds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def youden_threshold(scores: NDArray[Any], positive: NDArray[np.bool_]) -> float:
    """The score that maximises TPR − FPR when `score >= threshold` is positive; ties go high."""
    if not len(scores):
        return 0.0
    values, rank = np.unique(scores, return_inverse=True)
    tp = np.bincount(rank[positive], minlength=len(values))[::-1].cumsum()
    fp = np.bincount(rank[~positive], minlength=len(values))[::-1].cumsum()
    # J times positives × negatives is a whole number, so rounding cannot break a tie.
    j = tp * max(fp[-1], 1) - fp * max(tp[-1], 1)
    return float(values[::-1][j.argmax()])


def threshold_at_tpr(scores: NDArray[Any], positive: NDArray[np.bool_], tpr: float) -> float:
    """The highest score that reaches this TPR."""
    falling = np.sort(scores[positive])[::-1]
    if not len(falling):
        return youden_threshold(scores, positive)
    return float(falling[max(math.ceil(tpr * len(falling) - 1e-9), 1) - 1])


def threshold_at_fpr(scores: NDArray[Any], positive: NDArray[np.bool_], fpr: float) -> float:
    """The lowest score that does not pass this FPR; if even the highest does, just above that."""
    falling = np.sort(scores[~positive])[::-1]
    if not len(falling) or math.isnan(fpr):
        return youden_threshold(scores, positive)
    allowed = math.floor(fpr * len(falling) + 1e-9)
    if allowed >= len(falling):
        return float(scores.min())
    above = scores[scores > falling[allowed]]
    return float(above.min() if len(above) else np.nextafter(falling[allowed], np.inf))


def dense_ranks(scores: NDArray[Any]) -> NDArray[np.intp]:
    """0 for the lowest score, and equal for equal scores."""
    return np.unique(scores, return_inverse=True)[1]


def placements(ranks: NDArray[np.intp], positive: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """The share of the other class that each row is rightly ordered against, ties counting half.

    Its mean over either class is the AUC. None unless both classes are present.
    """
    if positive.all() or not positive.any():
        return None
    positives = np.bincount(ranks[positive], minlength=ranks.max() + 1)
    negatives = np.bincount(ranks[~positive], minlength=ranks.max() + 1)
    negatives_below = (negatives.cumsum() - negatives / 2) / negatives.sum()
    positives_above = 1 - (positives.cumsum() - positives / 2) / positives.sum()
    placed = np.where(positive, negatives_below[ranks], positives_above[ranks])
    return np.asarray(placed, np.float64)


def auc(scores: NDArray[Any], positive: NDArray[np.bool_]) -> float | None:
    positives, negatives = np.sort(scores[positive]), np.sort(scores[~positive])
    if not len(positives) or not len(negatives):
        return None
    below = np.searchsorted(negatives, positives, side="left").sum()
    not_above = np.searchsorted(negatives, positives, side="right").sum()
    return float((below + not_above) / (2 * len(positives) * len(negatives)))
