"""`refit`: a change to the last layer, within the leading components of what it reads."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from trainers.metrics.gaps import Floats

STRENGTHS = tuple(2.0**power for power in range(-3, 6))
COMPONENTS = 32
SAMPLE_ROWS = 10_000
"""The components come from this many rows, so that no more features than theirs are ever held."""


@dataclass(frozen=True, eq=False)
class Components:
    mean: NDArray[np.float32]
    directions: NDArray[np.float32]
    """(width, components)"""
    values: NDArray[np.float32]
    """(rows, components)"""

    def head_change(self, weights: Floats) -> tuple[Floats, Floats]:
        """What (labels, components + 1) weights add to a linear head's weight and bias."""
        change = weights[:, :-1] @ self.directions.T
        return change, weights[:, -1] - change @ self.mean


def sample_first(rows: int) -> NDArray[np.intp]:
    """An order of the rows that starts with an even sample of them."""
    return np.argsort(np.arange(rows) % -(-rows // SAMPLE_ROWS), kind="stable")


def leading_components(
    batches: Iterable[NDArray[np.float32]], order: NDArray[np.intp]
) -> Components:
    """In one pass over (batch, width) features, which come in the `order` of `sample_first`."""
    batches, first, held = iter(batches), [], 0
    while held < SAMPLE_ROWS and (batch := next(batches, None)) is not None:
        first.append(batch)
        held += len(batch)
    sample = np.concatenate(first)
    mean, width = sample.mean(0, dtype=np.float64).astype(np.float32), sample.shape[1]
    sample -= mean
    leading = (max(width - COMPONENTS, 0), width - 1)
    variances, directions = eigh((sample.T @ sample).astype(np.float64), subset_by_index=leading)
    # Below this a direction is float32's rounding, which whitening would blow up.
    directions = directions[:, variances > 1e-6 * variances[-1]].astype(np.float32)
    values, done = np.empty((len(order), directions.shape[1]), np.float32), 0
    for batch in chain(first, batches):
        values[order[done : done + len(batch)]] = (batch - mean) @ directions
        done += len(batch)
    return Components(mean, directions, values)
