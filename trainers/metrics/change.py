"""How far one method's figures are from another's, allowing for both seeds and patients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from trainers.metrics import gaps
from trainers.metrics.decisions import Decisions
from trainers.metrics.gaps import Floats, mean_defined
from trainers.metrics.intervals import TAIL, resampled_auc
from trainers.metrics.ranking import dense_ranks
from trainers.metrics.report import Interval
from trainers.metrics.resampling import RESAMPLES, Clusters, copies
from trainers.metrics.truth import Truth


def resampled_figures(
    scores: Sequence[NDArray[Any]],
    thresholds: Sequence[Sequence[float]],
    truth: Truth,
    resamples: int = RESAMPLES,
) -> Floats:
    """(3, resamples, runs): Joint EOdds, Joint EOM and AUC of several runs on the same rows.

    Every call on these rows draws the same patients, so two methods' results are paired.
    """
    # Side by side, the runs are one classifier with many labels.
    together = np.hstack(list(scores))
    wide = replace(truth, labels=np.tile(truth.labels, len(scores)))
    decisions = Decisions.at(together, wide, [value for run in thresholds for value in run])
    patients = Clusters.of(truth.patients)
    tpr, fpr = gaps.rates(patients.resample(decisions.cells_by, copies, resamples))
    ranks = [dense_ranks(score) for score in together.T]
    by_label = np.stack(
        [
            gaps.eodds(tpr, fpr, truth.attributes)[..., -1],
            gaps.eom(tpr, fpr, truth.attributes)[..., -1],
            resampled_auc(ranks, list(wide.labels.T), patients, resamples),
        ]
    )
    return mean_defined(by_label.reshape(3, resamples, len(scores), -1), -1)


def change_interval(
    differences: Sequence[float], resampled: Sequence[Floats], comparisons: int
) -> Interval | None:
    """The 95% interval of a mean difference, holding at once for all `comparisons` (Bonferroni).

    Each seed has a paired difference, and (resamples,) values of it under resampled patients.
    One seed says nothing about the spread of seeds, so it has no interval.
    """
    observed, draws = np.array(differences), np.stack(list(resampled), axis=1)
    seeds = len(observed)
    draws = draws[~np.isnan(draws).any(1)]
    if seeds < 2 or len(draws) < 2:
        return None
    from_seeds = observed.var(ddof=1) / seeds
    from_patients = draws.mean(1).var(ddof=1)
    # Seeds that err on different patients add to both variances, and must be counted once.
    from_both = (draws - draws.mean(0)).var(1, ddof=1).mean() / seeds
    variance = from_patients + max(from_seeds - from_both, 0)
    # Satterthwaite's degrees of freedom: only the seeds' share is estimated from few values.
    uncertain = max(from_seeds, from_both)
    freedom = (seeds - 1) * max(variance / uncertain, 1) ** 2 if uncertain > 1e-30 else np.inf
    reach = stdtrit(freedom, 1 - TAIL / comparisons) * np.sqrt(variance)
    # Every figure lies between 0 and 1, and two seeds can reach far beyond that.
    return max(float(observed.mean() - reach), -1.0), min(float(observed.mean() + reach), 1.0)
