"""Cross-entropy plus the worst-group equalized-odds regularizer."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from trainers.events import Picked
from trainers.loss import WorstGroupEO
from trainers.methods.method import Batch, Method, Terms, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig


class Wgeo(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.regularizer = WorstGroupEO(config.number("lambda_pos"), config.number("lambda_neg"))
        # The first column counts the times that no group could be picked.
        self.columns = nn.Buffer(torch.arange(-1, rows.membership.shape[1]), persistent=False)
        self.picks = nn.Buffer(torch.zeros(2, len(self.columns), dtype=torch.int64))

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        bce = mean_bce(logits, batch.labels)
        penalty = self.regularizer(logits, batch.labels, batch.membership)
        worst = torch.stack((penalty.worst_pos, penalty.worst_neg))
        self.picks.add_((worst[..., None] == self.columns).sum(1))
        return {
            "total": bce + penalty.total,
            "bce": bce,
            "eo_pos": penalty.eo_pos,
            "eo_neg": penalty.eo_neg,
        }

    def picked(self) -> tuple[Picked, ...]:
        picks = self.picks.cpu().double()
        shares = (picks / picks.sum(1, keepdim=True).clamp(min=1)).T[1:].tolist()
        groups = [(a.name, group) for a in self.rows.attributes for group in a.groups]
        return tuple(Picked(*group, *share) for group, share in zip(groups, shares, strict=True))

    def end_epoch(self, epoch: int, training_logits: Callable[[], Tensor]) -> None:
        self.picks.zero_()


METHOD = Wgeo
