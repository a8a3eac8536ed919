"""FairBatch for equalized odds (Roh et al., 2021)."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from trainers.methods.method import Method, by_label_value, row_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig

PUBLISHED_EPOCHS = 400
FLOOR = 0.1
"""No cell falls below this part of its share in the data."""

_PREVALENCE_SWEEPS = 10


class FairBatch(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.epochs = config.epochs
        self.alpha = config.number("fairbatch_alpha") * PUBLISHED_EPOCHS / config.epochs
        self.values = by_label_value(torch.from_numpy(rows.labels)).numpy()  # (labels, 2, rows)
        self.sizes = self.values @ rows.membership.astype(float)  # (labels, 2, groups)
        self.natural = np.zeros_like(self.sizes)
        for span in rows.spans:
            sizes = self.sizes[..., span]
            self.natural[..., span] = sizes / sizes.sum(-1, keepdims=True).clip(min=1)
        self.shares = nn.Buffer(torch.tensor(self.natural, dtype=torch.float32))
        """(labels, 2, groups): within a label value, each attribute's shares sum to 1."""

    def end_epoch(self, epoch: int, training_logits: Callable[[], Tensor]) -> None:
        if epoch == self.epochs:
            return
        losses = row_bce(training_logits(), torch.from_numpy(self.rows.labels)).numpy()
        sums = (self.values * losses.T[:, None]) @ self.rows.membership.astype(float)
        means = sums / self.sizes.clip(min=1)
        shares = self.shares.cpu().double().numpy()
        for label, label_shares in enumerate(shares):
            self._move_share(label_shares, means[label], self.natural[label])
        self.shares.copy_(torch.from_numpy(shares))

    def _move_share(
        self, shares: NDArray[np.float64], losses: NDArray[np.float64], natural: NDArray[np.float64]
    ) -> None:
        """Across one label's widest gap whose better group has share to give. All (2, groups)."""
        spare = shares - FLOOR * natural
        widest, move = 0.0, None
        for value in (0, 1):
            for span in self.rows.spans:
                present = span.start + np.flatnonzero(natural[value, span])
                givers = present[spare[value, present] > 1e-6]
                if len(givers):
                    worse = present[losses[value, present].argmax()]
                    better = givers[losses[value, givers].argmin()]
                    if (gap := losses[value, worse] - losses[value, better]) > widest:
                        widest, move = gap, (value, better, worse)
        if move:
            value, better, worse = move
            amount = min(self.alpha, spare[value, better])
            shares[value, better] -= amount
            shares[value, worse] += amount

    def row_weights(self) -> NDArray[np.float64]:
        """The product, over a row's cells, of each cell's share relative to the data's."""
        shares = self.shares.cpu().double().numpy()
        ratios = np.divide(shares, self.natural, out=np.ones_like(shares), where=self.natural > 0)
        logs = np.einsum("lvr,lvg->rg", self.values, np.log(ratios), optimize=True)
        weights: NDArray[np.float64] = np.exp((logs * self.rows.membership).sum(1)).clip(min=FLOOR)
        # Share moves only between groups: each label keeps its prevalence.
        pools = [pool for pool in self.values.reshape(-1, len(weights)) > 0 if pool.any()]
        for _ in range(_PREVALENCE_SWEEPS):
            for pool in pools:
                weights[pool] /= weights[pool].mean()
        return weights

    def sample(self, steps: int, size: int, random: np.random.Generator) -> NDArray[np.int64]:
        """Every batch holds the shares, and not only the epoch, as in the authors' sampler.

        Rows are lined up cell by cell, drawn at even intervals of weight, and dealt out like cards.
        """
        labels = np.nan_to_num(self.rows.labels, nan=-1)
        lined_up = np.lexsort((random.random(len(labels)), *self.rows.membership.T, *labels.T))
        edges = self.row_weights()[lined_up].cumsum()
        points = (np.arange(steps * size) + random.random()) * edges[-1] / (steps * size)
        drawn = lined_up[edges[:-1].searchsorted(points, side="right")]
        return random.permutation(drawn.reshape(size, steps).T)


METHOD = FairBatch
