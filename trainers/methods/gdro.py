"""Group distributionally robust optimisation (Sagawa et al., 2020)."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from trainers.methods.method import Batch, Method, Terms, by_label_value, row_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig

SMALL_CELL = 50
"""A cell below this and the median cell is drawn by its size: a few rows must not fill batches."""
_LOG_ZERO = -1e30


class Gdro(Method):
    """Cells are label value × group, and each label has its own weights q over them."""

    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.eta = config.number("gdro_eta")
        membership = _with_ungrouped_rows(rows.membership)
        values = by_label_value(torch.from_numpy(rows.labels))
        sizes = values @ membership  # (labels, 2, groups)
        exists = values @ membership.floor() > 0
        self.membership = nn.Buffer(membership, persistent=False)
        # Logarithms, so that a long run cannot round a weight to zero for good.
        self.log_q = nn.Buffer(torch.where(exists, 0.0, _LOG_ZERO).flatten(1).log_softmax(1))

        # Draw a cell, then one of its rows.
        if config.results_version > 1 and exists.any():
            sizes = sizes.clamp(min=min(SMALL_CELL, sizes[exists].median().item()))
        chances = (values * (torch.where(exists, 1 / sizes, 0) @ membership.T)).sum((0, 1))
        balanced = config.options["gdro_balanced"] and chances.any()
        self.chances = chances.double().numpy() if balanced else None

    def sample(self, steps: int, size: int, random: np.random.Generator) -> NDArray[np.int64]:
        if self.chances is None:
            return super().sample(steps, size, random)
        return random.choice(len(self.rows), (steps, size), p=self.chances / self.chances.sum())

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        losses, values = row_bce(logits, batch.labels), by_label_value(batch.labels)
        membership = self.membership[batch.rows]
        sums = (values * losses.T[:, None]) @ membership
        cell_losses = (sums / (values @ membership).clamp(min=1)).flatten(1)
        with torch.no_grad():
            self.log_q.copy_((self.log_q + self.eta * cell_losses).log_softmax(1))
            bce = (losses.sum(0) / values.sum((1, 2)).clamp(min=1)).mean()
        return {"total": (self.log_q.exp() * cell_losses).sum(1).mean(), "bce": bce}


def _with_ungrouped_rows(membership: NDArray[np.bool_]) -> Tensor:
    """A row in no group would never train, so it counts in each by that group's share of rows."""
    grouped = membership.sum(1) > 0
    if not grouped.any():
        return torch.ones(len(membership), 1)
    shared = np.where(grouped[:, None], membership, membership[grouped].mean(0))
    return torch.from_numpy(shared).float()


METHOD = Gdro
