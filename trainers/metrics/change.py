"""How far one method's figures are from another's, allowing for both seeds and patients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from trainers.metrics import gaps
from trainers.metrics.decisions import Decisions
from trainers.metrics.gaps import Floats, mean_defined, share
from trainers.metrics.intervals import TAIL, resampled_auc
from trainers.metrics.ranking import dense_ranks
from trainers.metrics.report import FEWEST_PATIENTS, Interval
from trainers.metrics.resampling import RESAMPLES, Clusters, copies
from trainers.metrics.truth import Truth


def resampled_figures(
    scores: Sequence[NDArray[Any]],
    thresholds: Sequence[Sequence[float]],
    truth: Truth,
    resamples: int = RESAMPLES,
    *,
    refitted: Sequence[Floats] | None = None,
    with_auc: bool = True,
) -> Floats:
    """(4, resamples, runs): Joint EOdds, Joint EOM, AUC and measurable Joint EOdds.

    Every call on these rows draws the same patients, so two methods' results are paired.
    `refitted` has each run's (draws, labels) thresholds from resampled validation patients.
    """
    # Side by side, the runs are one classifier with many labels.
    together = np.hstack(list(scores))
    wide = replace(truth, labels=np.tile(truth.labels, len(scores)))
    decisions = Decisions.at(together, wide, [value for run in thresholds for value in run])
    patients = Clusters.of(truth.patients)
    drawn = np.stack(gaps.rates(patients.resample(decisions.cells_by, copies, resamples)))
    if refitted is not None:
        # To first order, what other thresholds do adds to what other test patients do.
        moved = _rates_at(together, decisions, np.hstack(list(refitted)))
        moved -= np.stack(gaps.rates(decisions.cells()))[:, None]
        drawn = (drawn + moved[:, np.arange(resamples) % moved.shape[1]]).clip(0, 1)
    first = replace(decisions, outcomes=decisions.outcomes[:, : len(truth.label_names)])
    behind = patients.count(lambda *block: _by_class(first.cells_by(*block)))
    few = np.tile(np.moveaxis(behind < FEWEST_PATIENTS, -1, 0), (1, len(scores), 1))
    eodds = measurable = gaps.eodds(drawn[0], drawn[1], truth.attributes)[..., -1]
    if few.any():
        tpr, fpr = np.where(few[:, None], np.nan, drawn)
        measurable = gaps.eodds(tpr, fpr, truth.attributes)[..., -1]
    area = np.full(eodds.shape, np.nan)
    if with_auc:
        ranks = [dense_ranks(score) for score in together.T]
        area = resampled_auc(ranks, list(wide.labels.T), patients, resamples)
    eom = gaps.eom(drawn[0], drawn[1], truth.attributes)[..., -1]
    by_label = np.stack([eodds, eom, area, measurable])
    return mean_defined(by_label.reshape(4, resamples, len(scores), -1), -1)


def _by_class(cells: NDArray[np.intp]) -> NDArray[np.intp]:
    return cells[..., ::2] + cells[..., 1::2]


def _rates_at(scores: NDArray[Any], decisions: Decisions, thresholds: Floats) -> Floats:
    """(2, draws, labels, groups): TPR and FPR at each of the (draws, labels) thresholds."""
    rates = np.empty((2, *thresholds.shape, decisions.groups))
    for label, drawn in enumerate(thresholds.T):
        stops, stop = np.unique(drawn, return_inverse=True)
        passed = np.searchsorted(stops, scores[:, label], side="right")
        shape = (len(stops) + 1, 3, decisions.groups + 1)
        cell = (passed * 3 + decisions.outcomes[:, label] // 2) * shape[2]
        counts = np.bincount((cell[:, None] + decisions.members).ravel(), minlength=np.prod(shape))
        reached = counts.reshape(shape)[::-1, :2, :-1].cumsum(0)[::-1]
        rates[:, :, label] = share(reached[1:], reached[0])[stop].swapaxes(0, 1)
    return rates


def change_interval(
    differences: Sequence[float],
    resampled: Sequence[Floats],
    comparisons: int,
    fewest_seeds: int = 2,
) -> Interval | None:
    """The 95% interval of a mean difference, holding at once for all `comparisons` (Bonferroni).

    Each seed has a paired difference, and (resamples,) values of it under resampled patients.
    One seed says nothing about the spread of seeds, so by default it has no interval.
    """
    observed, draws = np.array(differences), np.stack(list(resampled), axis=1)
    seeds = len(observed)
    draws = draws[~np.isnan(draws).any(1)]
    if seeds < fewest_seeds or len(draws) < 2:
        return None
    spare = min(seeds - 1, 1)
    from_seeds = observed.var(ddof=spare) / seeds
    from_patients = draws.mean(1).var(ddof=1)
    # Seeds that err on different patients add to both variances, and must be counted once.
    from_both = (draws - draws.mean(0)).var(1, ddof=spare).mean() / seeds
    variance = from_patients + max(from_seeds - from_both, 0)
    # Satterthwaite's degrees of freedom: only the seeds' share is estimated from few values.
    uncertain = max(from_seeds, from_both)
    freedom = (seeds - 1) * max(variance / uncertain, 1) ** 2 if uncertain > 1e-30 else np.inf
    reach = stdtrit(freedom, 1 - TAIL / comparisons) * np.sqrt(variance)
    # Every figure lies between 0 and 1, and two seeds can reach far beyond that.
    return max(float(observed.mean() - reach), -1.0), min(float(observed.mean() + reach), 1.0)
