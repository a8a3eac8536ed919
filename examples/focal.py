"""A method of your own: `wgeo train dataset.toml --method focal.py:Focal --gamma 1`."""

import torch

from wgeo import Method, Option, Search, mean_bce, row_bce


class Focal(Method):
    """Focal loss (Lin et al., 2017): rows that are already easy count for less."""

    title = "Focal loss"
    # Declared once, each option becomes a flag, part of the run's id and a range for `wgeo tune`.
    options = (
        Option("gamma", 2.0, "How far easy rows fade.", minimum=0, search=Search(0, 4), symbol="γ"),
    )

    def __init__(self, config, rows, feature_width):
        super().__init__(config, rows, feature_width)
        # State that changes in training belongs in a buffer, so that a run resumes exactly.
        self.gamma = config.number("gamma")

    def loss(self, logits, features, batch):
        """logits and batch.labels are (rows, labels); batch.membership is (rows, groups)."""
        bce = row_bce(logits, batch.labels)  # 0 where a label is missing
        doubt = (1 - torch.exp(-bce)).clamp(min=1e-6)
        return {
            "total": (doubt**self.gamma * bce).mean(),
            "bce": mean_bce(logits.detach(), batch.labels),
        }
