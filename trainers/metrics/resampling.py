"""Random weights on patients. Every resampled total is one matrix product, taken in blocks."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

RESAMPLES = 1000
_SEED = 0
_BLOCK = 512
"""Patients at a time: memory is then the same for any size of cohort."""

Weights = Callable[[np.random.PCG64, int], NDArray[np.float32]]
Tally = Callable[[NDArray[np.intp], NDArray[np.intp], int], NDArray[Any]]
"""(rows, each row's patient from 0, number of patients) -> (patients, ...) sums."""


def copies(source: np.random.PCG64, count: int) -> NDArray[np.float32]:
    """How often a patient is drawn: Poisson(1), which needs no knowledge of the other blocks."""
    return _poisson_quantiles().take(source.random_raw(count // 4 + 1).view(np.uint16)[:count])


@cache
def _poisson_quantiles() -> NDArray[np.float32]:
    cumulative = np.cumsum([math.exp(-1) / math.factorial(k) for k in range(12)])
    return np.searchsorted(cumulative, (np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def normal_quantile(probability: NDArray[np.float64]) -> NDArray[np.float64]:
    """The inverse of the normal distribution function, out to 6 standard deviations."""
    return np.asarray(np.interp(probability, *_normal_table()))


@cache
def _normal_table() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    scores = np.linspace(-6, 6, 601)
    return np.array([NormalDist().cdf(score) for score in scores]), scores


@cache
def _normal_weights(resamples: int) -> NDArray[np.float32]:
    """(_BLOCK, resamples)"""
    quantiles = normal_quantile((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
    raw = np.random.PCG64(_SEED).random_raw(_BLOCK * resamples // 4).view(np.uint16)
    return quantiles.take(raw).reshape(_BLOCK, resamples)


class NormalTotals:
    """Sums over patients who each have a standard normal weight, the same on every call."""

    def __init__(self, resamples: int, shape: tuple[int, ...]) -> None:
        self._totals = np.zeros((*shape, resamples), np.float32)
        self._source = np.random.PCG64(_SEED + 1)

    def add(self, block: NDArray[np.float32]) -> None:
        """(patients, ...). Blocks share their weights, and random signs keep them uncorrelated."""
        *shape, resamples = self._totals.shape
        flat = block.reshape(len(block), math.prod(shape))
        sums = flat.T @ _normal_weights(resamples)[: len(block)]
        sums *= (self._source.random_raw(resamples) & np.uint64(2)).astype(np.float32) - 1
        self._totals += sums.reshape(self._totals.shape)

    def scores(self) -> NDArray[np.float32]:
        """(..., resamples), each scaled to a variance of 1."""
        squares = np.einsum("...r,...r->...", self._totals, self._totals)[..., None]
        return self._totals * np.sqrt(self._totals.shape[-1] / np.maximum(squares, 1e-20))  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Clusters:
    order: NDArray[np.intp]
    """The rows, patient by patient."""
    owner: NDArray[np.intp]
    """The patient of each row in `order`, counting up from 0."""

    @classmethod
    def of(cls, ids: NDArray[np.int64], contents: Iterable[NDArray[Any]] = ()) -> Self:
        """Number the patients by a hash of their rows' `contents`, which are whole numbers.

        Each patient then gets the same weights however the table is sorted and the ids are spelled.
        """
        unique, patient = np.unique(ids, return_inverse=True)
        row_hash = np.zeros(len(ids), np.uint64)
        for column in contents:
            row_hash += column.astype(np.uint64)
            row_hash *= np.uint64(0x9E3779B97F4A7C15)
            row_hash ^= row_hash >> np.uint64(29)
        patient_hash = np.zeros(len(unique), np.uint64)
        np.add.at(patient_hash, patient, row_hash)
        number = np.empty(len(unique), np.intp)
        number[patient_hash.argsort(kind="stable")] = np.arange(len(unique))
        owner = number[patient]
        order = owner.argsort()
        return cls(order, owner[order])

    def __len__(self) -> int:
        return int(self.owner[-1]) + 1 if len(self.owner) else 0

    def count(self, tally: Tally) -> NDArray[np.intp]:
        """How many patients add to each of the tally's sums."""
        return sum(np.count_nonzero(block, axis=0) for block in self.blocks(tally))  # type: ignore[return-value]

    def resample(self, tally: Tally, weights: Weights, resamples: int) -> NDArray[np.float64]:
        """(resamples, ...): the tally's totals under random weights, the same on every call."""
        # A bit generator's raw stream, unlike Generator's methods, is fixed across numpy versions.
        source = np.random.PCG64(_SEED)
        totals = None
        for block in self.blocks(tally):
            if totals is None:
                totals = np.zeros((resamples, *block.shape[1:]))
            drawn = weights(source, resamples * len(block)).reshape(resamples, len(block))
            # Counts are whole numbers, so float32 sums them exactly, in any order.
            flat = block.reshape(len(block), totals[0].size).astype(np.float32)
            totals += (drawn @ flat).reshape(totals.shape)
        assert totals is not None
        return totals

    def blocks(self, tally: Tally) -> Iterable[NDArray[Any]]:
        for first in range(0, max(len(self), 1), _BLOCK):
            start, stop = np.searchsorted(self.owner, [first, first + _BLOCK])
            size = min(_BLOCK, len(self) - first)
            yield tally(self.order[start:stop], self.owner[start:stop] - first, size)
