"""The EOdds that chance alone gives when true rates are equal: a wild cluster bootstrap."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.decisions import Decisions
from trainers.metrics.gaps import FN, FP, TN, TP, Floats, eodds, mean_defined, share, spans
from trainers.metrics.resampling import Clusters, signs
from trainers.metrics.truth import Attribute

FEWEST_PATIENTS = 10
FEWEST_EXPECTED = 3


def fair_eodds(
    decisions: Decisions,
    cells: NDArray[np.intp],
    patients: Clusters,
    attributes: Sequence[Attribute],
    resamples: int,
) -> Floats:
    """(resamples, labels, attributes + 1): EOdds of equally treated groups of these patients.

    A patient keeps one sign for all their rows, labels and attributes, so the draws carry the
    correlation among them, and a mean over labels or attributes can be tested like one figure.
    """
    flipped = patients.resample(decisions.cells_by, signs, resamples)

    def fair_rate(yes: int, no: int) -> Floats:
        rows = cells[..., yes] + cells[..., no]
        pooled = _pooled(cells[..., yes], rows, attributes)
        residuals = flipped[..., yes] * (1 - pooled) - flipped[..., no] * pooled
        return np.clip(pooled + share(residuals, rows), 0, 1)

    return eodds(fair_rate(TP, FN), fair_rate(FP, TN), attributes)


def too_small(
    cells: NDArray[np.intp], behind: NDArray[np.intp], attributes: Sequence[Attribute]
) -> NDArray[np.bool_]:
    """(labels, groups), given the (labels, groups, 2) positive and negative patients of each.

    In simulation, false alarms pass 8% when a group expects only a patient or two on one side of
    the threshold: its residuals then say too little about its variance.
    """
    said_yes = cells[..., [TP, FP]]
    pooled = _pooled(said_yes, said_yes + cells[..., [FN, TN]], attributes)
    expected = behind * np.minimum(pooled, 1 - pooled)
    small = (behind < FEWEST_PATIENTS) | ((expected > 0) & (expected < FEWEST_EXPECTED))
    return np.asarray(small.any(-1))


def _pooled(
    part: NDArray[np.intp], whole: NDArray[np.intp], attributes: Sequence[Attribute]
) -> Floats:
    """(labels, groups, ...): for each group, the rate of its attribute's groups together."""
    pooled = np.empty(whole.shape)
    for span in spans(attributes):
        pooled[:, span] = share(part[:, span].sum(1), whole[:, span].sum(1))[:, None]
    return pooled


def chance_level(fair: Floats) -> Floats:
    return mean_defined(fair, 0)


def p_value(observed: Floats, fair: Floats) -> Floats:
    # The margin keeps a draw that equals the observed gap from being lost to rounding.
    as_large = (fair >= observed - 1e-12).sum(0)
    return np.where(np.isnan(observed), np.nan, (1 + as_large) / (1 + len(fair)))
