"""Adversarial debiasing (Zhang et al., 2018) through a gradient reversal (Ganin et al., 2016)."""

import math

import torch
from torch import Tensor, nn

from trainers.methods.method import Batch, Method, Terms, by_label_value, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig

HIDDEN_UNITS = 256


def reverse_gradient(values: Tensor, strength: float) -> Tensor:
    """The same values, whose gradient is multiplied by −strength on its way back."""
    fixed = values.detach()
    return fixed - strength * (values - fixed)


class Adversarial(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.final_strength = config.number("adv_strength")
        self.sees_features = config.options["adv_input"] == "features"
        self.spans = rows.spans
        width = feature_width if self.sees_features else 4 * rows.labels.shape[1]
        self.heads = nn.ModuleList(
            nn.Sequential(
                nn.Linear(width, HIDDEN_UNITS),
                nn.ReLU(),
                nn.Linear(HIDDEN_UNITS, len(attribute.groups)),
            )
            for attribute in rows.attributes
        )

    def strength(self, progress: float) -> float:
        """Ganin's schedule spares the classifier while the adversary still knows nothing."""
        return self.final_strength * (2 / (1 + math.exp(-10 * progress)) - 1)

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        seen = features if self.sees_features else _logits_by_label(logits, batch.labels)
        seen = reverse_gradient(seen, self.strength(batch.progress))
        adversary = logits.new_zeros(())
        for head, span in zip(self.heads, self.spans, strict=True):
            groups = batch.membership[:, span]  # All zero where the attribute is missing.
            entropy = -(head(seen).log_softmax(1) * groups).sum()
            adversary = adversary + entropy / groups.sum().clamp(min=1)
        bce = mean_bce(logits, batch.labels)
        return {"total": bce + adversary, "bce": bce, "adversary": adversary}


def _logits_by_label(logits: Tensor, labels: Tensor) -> Tensor:
    """(rows, 4 · labels). Given the label, the adversary aims at equalized odds, not parity."""
    values = by_label_value(labels)
    return torch.cat((values * logits.T[:, None], values), dim=1).flatten(0, 1).T


METHOD = Adversarial
