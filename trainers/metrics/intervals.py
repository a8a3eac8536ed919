"""95% intervals from resampled patients."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.gaps import Floats, share
from trainers.metrics.ranking import placements
from trainers.metrics.resampling import Clusters, copies

TAIL = 0.025


def percentiles(draws: Floats) -> Floats:
    """(resamples, ...) -> (..., 2), over the resamples in which the figure is defined."""
    ordered = np.sort(draws, axis=0)
    last = np.maximum((~np.isnan(draws)).sum(0) - 1, 0)
    low = np.floor(TAIL * last).astype(np.intp)
    return np.moveaxis(np.take_along_axis(ordered, np.stack([low, last - low]), axis=0), 0, -1)


def rate_intervals(rate: Floats, draws: Floats, patients: NDArray[np.intp]) -> Floats:
    """(..., 2). `patients` is how many stand behind each rate."""
    bounds = percentiles(draws)
    # Every resample of five hits in five is 100%, so the exact binomial bound takes over there.
    all_alike = TAIL ** share(np.ones(()), patients)
    bounds[..., 0] = np.where(rate == 1, all_alike, bounds[..., 0])
    bounds[..., 1] = np.where(rate == 0, 1 - all_alike, bounds[..., 1])
    return bounds


def resampled_auc(
    ranks: Sequence[NDArray[np.intp]],
    labels: Sequence[NDArray[np.float32]],
    patients: Clusters,
    resamples: int,
) -> Floats:
    """(resamples, labels): AUC in each resample, to first order in the patients' weights.

    Each row keeps its placement in the full sample (DeLong 1988), so nothing is sorted again.
    """
    placed = np.zeros((len(patients.order), len(labels)), np.float32)
    area = np.full(len(labels), np.nan)
    for index, (rank, label) in enumerate(zip(ranks, labels, strict=True)):
        known = ~np.isnan(label)
        own = placements(rank[known], label[known] == 1)
        if own is not None:
            area[index] = own[label[known] == 1].mean()
            placed[known, index] = own - area[index]

    def tally(rows: NDArray[np.intp], owner: NDArray[np.intp], owners: int) -> Floats:
        sums = np.empty((owners, len(labels), 2, 2))
        for index, label in enumerate(labels):
            for value in (0, 1):
                chosen = label[rows] == value
                sums[:, index, value, 0] = np.bincount(owner, chosen * placed[rows, index], owners)
                sums[:, index, value, 1] = np.bincount(owner, chosen, owners)
        return sums

    totals = patients.resample(tally, copies, resamples)
    draws: Floats = area + share(totals[..., 0], totals[..., 1]).sum(-1)
    return draws.clip(0, 1)
