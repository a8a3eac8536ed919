"""Logit adjustment (Menon et al., 2021) by each group's prevalence.

Told during training how often a row's groups are ill, the model has no reason to learn it.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from trainers.methods.method import Batch, Method, Terms, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig

RIDGE = 4.0
_NEWTON_STEPS = 100


class Prior(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        odds = np.stack([group_log_odds(rows.membership, label) for label in rows.labels.T], 1)
        self.offsets = nn.Buffer(torch.from_numpy(config.number("prior_tau") * odds).float())
        """(groups, labels)"""

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        total = mean_bce(logits + batch.membership @ self.offsets, batch.labels)
        return {"total": total, "bce": mean_bce(logits.detach(), batch.labels)}


def group_log_odds(
    membership: NDArray[np.bool_], label: NDArray[np.float32]
) -> NDArray[np.float64]:
    """(groups,): b in a logistic regression that minimises Σ BCE + RIDGE · |b|² / 2.

    Its intercept is free, and is dropped.
    """
    known = label >= 0
    x, y = np.c_[membership[known], np.ones(known.sum())], label[known].astype(float)
    b = np.zeros(x.shape[1])
    if not 0 < y.sum() < len(y):
        return b[:-1]
    b[-1] = np.log(y.mean() / (1 - y.mean()))
    ridge = np.append(np.full(len(b) - 1, RIDGE), 0)
    for _ in range(_NEWTON_STEPS):
        p = (1 + np.tanh(x @ b / 2)) / 2
        step = np.linalg.solve(
            (x.T * (p * (1 - p))) @ x + np.diag(ridge), x.T @ (p - y) + ridge * b
        )
        # A full step overshoots for a group far from a rare label's prevalence.
        reach = np.abs(x @ step).max()
        b -= step / max(1, reach)
        if reach < 1e-9:
            break
    return b[:-1]


METHOD = Prior
