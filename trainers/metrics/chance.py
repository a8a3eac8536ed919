"""The rates that these patients would show if every group's true rates were equal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.decisions import Decisions
from trainers.metrics.gaps import Floats, share, spans
from trainers.metrics.report import FEWEST_PATIENTS
from trainers.metrics.resampling import Clusters, NormalTotals, normal_quantile
from trainers.metrics.truth import Attribute

FEWEST_EXPECTED = 3


@dataclass(frozen=True, eq=False)
class Rates:
    """Arrays of (labels, groups, 2): for the TPR, then the FPR."""

    observed: Floats
    patients: NDArray[np.intp]
    pooled: Floats
    """The rate of the attribute's groups together."""
    size: Floats
    """How many independent rows the group's rows are worth."""
    fair: NDArray[np.float32]
    """(labels, groups, 2, resamples): draws of `observed`, were `pooled` every group's rate."""

    @classmethod
    def of(
        cls,
        decisions: Decisions,
        cells: NDArray[np.intp],
        patients: Clusters,
        attributes: Sequence[Attribute],
        resamples: int,
    ) -> Self:
        """Each group draws a binomial count, which is right however small it is.

        A patient's one random weight, on all their residuals, drives the draws. These so carry
        the correlation among labels and attributes, and a mean over them can be tested too.
        """
        yes, no = cells[..., ::2], cells[..., 1::2]
        rows = yes + no
        rate = np.nan_to_num(share(_together(yes, attributes), _together(rows, attributes)))
        behind, pairs, agreement = np.zeros_like(rows), np.zeros(rows.shape), np.zeros(rows.shape)
        totals = NormalTotals(resamples, rows.shape)
        for block in patients.blocks(decisions.cells_by):
            own_yes = block[..., ::2].astype(np.float32)
            own_rows = own_yes + block[..., 1::2].astype(np.float32)
            residuals = own_yes - own_rows * rate.astype(np.float32)
            behind += (own_rows > 0).sum(0)
            pairs += np.einsum("p...,p...->...", own_rows, own_rows)
            agreement += np.einsum("p...,p...->...", residuals, residuals)
            totals.add(residuals)
        # What is left is over the pairs of different rows of one patient.
        pairs -= rows
        agreement -= yes * (1 - rate) ** 2 + no * rate**2
        most = pairs * rate * (1 - rate)
        # A small group says little about its own correlation, so it has at least the attribute's.
        shared = share(_together(agreement, attributes), _together(most, attributes))
        correlation = np.nan_to_num(np.fmax(share(agreement, most), shared), nan=1).clip(0, 1)
        size = rows**2 / np.maximum(rows + correlation * pairs, 1)
        return cls(share(yes, rows), behind, rate, size, _binomial(totals.scores(), size, rate))

    @property
    def measurable(self) -> Floats:
        return np.where(self.patients < FEWEST_PATIENTS, np.nan, self.observed)

    @property
    def too_small(self) -> NDArray[np.bool_]:
        """(labels, groups): a patient or two, on either side of the threshold, set its rate."""
        expected = self.patients * np.minimum(self.pooled, 1 - self.pooled)
        few = (self.patients < FEWEST_PATIENTS) | ((expected > 0) & (expected < FEWEST_EXPECTED))
        return np.asarray(few.any(-1))


def p_value(observed: Floats, fair: NDArray[Any]) -> Floats:
    """How often the (..., resamples) draws reach the (...) observed value."""
    # The margin keeps a draw that equals the observed value from being lost to rounding.
    as_large = (fair >= (observed - 1e-4 * np.abs(observed) - 1e-6)[..., None]).sum(-1)
    resamples = fair.shape[-1]
    return np.where(np.isnan(observed) | (resamples == 0), np.nan, (1 + as_large) / (1 + resamples))


def _together(values: NDArray[Any], attributes: Sequence[Attribute]) -> Floats:
    """(labels, groups, ...): for each group, the sum over its attribute's groups."""
    sums = np.empty(values.shape)
    for span in spans(attributes):
        sums[:, span] = values[:, span].sum(1, keepdims=True)
    return sums


def _binomial(normal: NDArray[np.float32], size: Floats, rate: Floats) -> NDArray[np.float32]:
    """The binomial rate at each standard normal score's quantile. NaN where the size is 0.

    It counts the rarer outcome by Cornish and Fisher's expansion, with the exact chance of none.
    """

    def each(values: NDArray[Any]) -> NDArray[np.float32]:
        return values.astype(np.float32)[..., None]

    rare, flipped = np.minimum(rate, 1 - rate), rate > 0.5
    side = each(1 - 2.0 * flipped)
    # Rounding to whole counts adds a twelfth to the variance.
    spread = np.sqrt(np.maximum(size * rare * (1 - rare) - 1 / 12, 0))
    skew = (1 - 2 * rare) / 6
    z = normal * side
    count = np.rint((z * each(skew) + each(spread)) * z + each(size * rare - skew))
    np.maximum(count, 1, out=count)
    count *= z > each(normal_quantile((1 - rare) ** size))
    count *= each(share(np.ones(()), size))
    np.minimum(count, 1, out=count)
    return np.asarray(count * side + each(flipped), np.float32)
