"""The standard errors, over patients, of what changes for each group between two models."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.gaps import Floats
from trainers.metrics.ranking import dense_ranks, placements
from trainers.metrics.truth import Truth


def group_placements(scores: NDArray[Any], truth: Truth) -> Floats:
    """(rows, labels, attributes): within the row's group, so their mean is the group's AUC."""
    placed = np.zeros((*scores.shape, len(truth.attributes)))
    for label, attribute, rows in _groups(truth):
        own = placements(dense_ranks(scores[rows, label]), truth.labels[rows, label] == 1)
        if own is not None:
            placed[rows, label, attribute] = own
    return placed


def paired_errors(said_yes: Floats, placed: Floats, truth: Truth) -> Floats:
    """(labels, groups, 3): of each change in TPR, in FPR and in AUC (DeLong 1988).

    Both arrays hold one model minus the other: in answers, and in `group_placements`.
    """
    patient = np.unique(truth.patients, return_inverse=True)[1]
    errors = []
    for label, attribute, rows in _groups(truth):
        positive = truth.labels[rows, label] == 1
        answers, order = said_yes[rows, label], placed[rows, label, attribute]
        terms = (
            _influence(answers, positive),
            _influence(answers, ~positive),
            _influence(order, positive) + _influence(order, ~positive),
        )
        errors.append([np.linalg.norm(np.bincount(patient[rows], term)) for term in terms])
    return np.reshape(errors, (len(truth.label_names), -1, 3))


def _influence(values: Floats, chosen: NDArray[np.bool_]) -> Floats:
    """What each row adds to the error of the chosen rows' mean."""
    count = max(int(chosen.sum()), 1)
    return np.where(chosen, values - values[chosen].sum() / count, 0) / count


def _groups(truth: Truth) -> Iterator[tuple[int, int, NDArray[np.intp]]]:
    """Label, attribute and labelled rows, for each label and group."""
    for label, known in enumerate(~np.isnan(truth.labels.T)):
        for index, attribute in enumerate(truth.attributes):
            for code in range(len(attribute.groups)):
                yield label, index, np.flatnonzero(known & (truth.groups[:, index] == code))
