"""Just Train Twice (Liu et al., 2021)."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from trainers.methods.method import Batch, Method, Terms, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig


class Jtt(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.error_weight = config.number("jtt_weight")
        self.first_stage_epochs = max(1, int(config.number("jtt_fraction") * config.epochs + 0.5))
        self.weights = nn.Buffer(torch.ones(rows.labels.shape))

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        # A weighted mean has the scale that repeating the rows, as the authors do, would give.
        total = mean_bce(logits, batch.labels, self.weights[batch.rows])
        return {"total": total, "bce": mean_bce(logits.detach(), batch.labels)}

    def end_epoch(self, epoch: int, training_logits: Callable[[], Tensor]) -> None:
        if epoch == 0:
            labels = torch.from_numpy(self.rows.labels)
            wrong = torch.where(training_logits() >= 0, labels == 0, labels == 1)
            self.weights.copy_(torch.where(wrong, self.error_weight, 1.0))


METHOD = Jtt
