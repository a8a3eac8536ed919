"""The smallest change to one label's scores that closes its rate gaps, at a run of strengths.

With z the standardised distance from the threshold, and Δ linear in a basis, it minimises

    var(Δ) + strength · (gap + ANCHOR · log²(overall FPR / its value at Δ = 0))

where rates are means of sigmoid((z + Δ) / SOFTNESS), and the gap is the mean over groups of
n / (n + TRUST) · log²(group's rate / its attribute's rate), summed over TPR and FPR.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from trainers.metrics.gaps import Floats
from trainers.metrics.report import FEWEST_PATIENTS
from trainers.metrics.truth import Truth

SOFTNESS = 0.2
TRUST = 50
"""The patients at which a group's rate counts for half."""
ANCHOR = 10
MOST_ROWS = 30_000
"""Beyond this the largest cells are thinned, so that solving takes no longer on a large cohort."""
_LEAST_RATE = 1e-4


def solve(
    scores: NDArray[Any],
    threshold: float,
    truth: Truth,
    basis: NDArray[np.float32],
    rows: NDArray[np.intp],
    strengths: Sequence[float],
    attend: Callable[[], None],
) -> Floats:
    """(1 + strengths, columns + 1): weights on the basis, then a constant, in the scores' units.

    The first is no change. `truth` has one label, and only `rows` are read.
    """
    path = np.zeros((1 + len(strengths), basis.shape[1] + 1))
    truth, scores = truth.take(rows), scores[rows].astype(np.float64)
    positive = truth.labels[:, 0] == 1
    if positive.all() or not positive.any():
        return path
    within = scores - np.where(positive, scores[positive].mean(), scores[~positive].mean())
    spread = within.std() or 1.0
    cell = _cells(truth, positive)
    kept, weight = _thinned(cell, scores)
    first = np.flatnonzero(np.diff(cell[kept], prepend=-1))
    whitened, to_basis = _whitened(basis[rows[kept]], weight)
    z = (scores[kept] - threshold) / spread
    own, pooled, trust = _rates(truth, kept[first], np.add.reduceat(weight, first))
    cell = cell[kept]

    def calls(w: Floats) -> tuple[Floats, Floats]:
        call = expit((z + whitened @ w) / SOFTNESS)
        return call, np.add.reduceat(weight * call, first)

    w = np.zeros(whitened.shape[1])
    anchor = np.zeros(len(trust))
    anchor[-1] = own[-1] @ calls(w)[1]

    def objective(w: Floats, strength: float) -> tuple[float, Floats]:
        call, called = calls(w)
        rate, aim = own @ called + _LEAST_RATE, pooled @ called + anchor + _LEAST_RATE
        distance = np.log(rate / aim)
        pull = 2 * strength * trust * distance
        by_cell = (pull / rate) @ own - (pull / aim) @ pooled
        gradient = (by_cell[cell] * weight * call * (1 - call) / SOFTNESS) @ whitened
        gradient[:-1] += 2 * w[:-1]
        return w[:-1] @ w[:-1] + strength * trust @ distance**2, gradient

    for step, strength in enumerate(strengths, 1):
        attend()
        options = {"maxiter": 100, "ftol": 1e-6}
        w = minimize(objective, w, (strength,), "L-BFGS-B", jac=True, options=options).x
        path[step] = spread * to_basis @ w
    return path


def patients_by_group(truth: Truth, rows: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """For each attribute, how many patients each group has among `rows`."""
    counts = []
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        groups, at = max(len(attribute.groups), 1), rows & (codes >= 0)
        pairs = np.unique(truth.patients[at] * groups + codes[at])
        counts.append(np.bincount(pairs % groups, minlength=len(attribute.groups)))
    return counts


def _cells(truth: Truth, positive: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A number from 0 for each row, shared by the rows of one class and the same groups."""
    cell = positive.astype(np.intp)
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        cell = np.unique(cell * (len(attribute.groups) + 1) + codes, return_inverse=True)[1]
    return cell


def _thinned(cell: NDArray[np.intp], scores: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Rows cell by cell, evenly spaced in score, and how many rows each stands for."""
    sizes = np.bincount(cell)
    most = int(sizes.max())
    while most > 1 and np.minimum(sizes, most).sum() > MOST_ROWS:
        most = int(most * 0.9)
    taken = np.minimum(sizes, most)
    weight = np.repeat(sizes / taken, taken)
    return np.lexsort((scores, cell))[(weight.cumsum() - weight / 2).astype(np.intp)], weight


def _whitened(basis: NDArray[np.float32], weight: Floats) -> tuple[Floats, Floats]:
    """Uncorrelated columns of variance 1, then a constant; and the map from their weights back."""
    share = weight / weight.sum()
    mean = share @ basis
    centred = basis - mean
    variances, directions = np.linalg.eigh((centred.T * share) @ centred)
    real = variances > 1e-9 * variances.max(initial=1e-9)
    turn = directions[:, real] / np.sqrt(variances[real])
    back = np.block([[turn, np.zeros((len(turn), 1))], [-mean @ turn, np.ones(1)]])
    return np.asfortranarray(np.column_stack([centred @ turn, np.ones(len(basis))])), back


def _rates(truth: Truth, example: NDArray[np.intp], size: Floats) -> tuple[Floats, Floats, Floats]:
    """From each cell's calls to a rate and to the rate it should equal, and each pair's weight.

    `example` is a row of each cell. The last rate is the overall FPR, which has no partner here.
    """
    groups, label = truth.groups[example], truth.labels[:, 0]
    own, pooled, trust = [], [], []
    for value in (1, 0):
        in_class = label[example] == value
        for codes, counts in zip(groups.T, patients_by_group(truth, label == value), strict=True):
            measurable = np.flatnonzero(counts >= FEWEST_PATIENTS)
            for code in measurable if len(measurable) > 1 else ():
                own.append(in_class & (codes == code))
                pooled.append(in_class & np.isin(codes, measurable))
                trust.append(counts[code] / (counts[code] + TRUST))
    present = sum(int((n >= FEWEST_PATIENTS).sum()) for n in patients_by_group(truth, label >= 0))

    def means(members: list[NDArray[np.bool_]]) -> Floats:
        matrix = np.array(members, np.float64)
        return matrix / np.maximum(matrix @ size, 1)[:, None]

    negative = label[example] == 0
    weights = np.append(np.array(trust) / max(present, 1), ANCHOR)
    return means([*own, negative]), means([*pooled, np.zeros_like(negative)]), weights
