"""FaMI: a penalty on the mutual information of attributes and logits (Sadri et al., 2025).

Only its gradient is estimated. For a row, that is ∇log p(logit | group) − ∇log p(logit).
"""

import torch
from torch import Tensor, nn

from trainers.methods.method import Batch, Method, Terms, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.settings.config import RunConfig

MOMENTUM = 0.95
RIDGE = 1e-3
PRIOR_ROWS = 4.0
"""Each group borrows this many rows' worth of everyone's moments, so a tiny one is left alone."""
_REACH = 4.0
"""In standard deviations. Beyond it a cubic extrapolates wildly."""


class Fami(Method):
    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__(config, rows, feature_width)
        self.mu = config.number("fami_mu")
        groups = rows.membership.shape[1]
        attribute_of = torch.zeros(groups, len(rows.attributes))
        for attribute, span in enumerate(rows.spans):
            attribute_of[span, attribute] = 1
        # A pool is a group, or all the rows that have an attribute. The second kind is subtracted.
        self.signs = nn.Buffer(torch.cat((torch.eye(groups), -attribute_of), 1), persistent=False)
        self.sums = nn.Buffer(torch.zeros(self.signs.shape[1], rows.labels.shape[1], 7))
        """(pools, labels, 7): decaying sums of v⁰ to v⁶."""
        self.all_sums = nn.Buffer(torch.zeros(rows.labels.shape[1], 7))

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        bce = mean_bce(logits, batch.labels)
        surrogate = (self.score_gap(logits.detach(), batch.membership) * logits).mean()
        return {"total": bce + self.mu * surrogate, "bce": bce, "surrogate": surrogate}

    def score_gap(self, logits: Tensor, membership: Tensor) -> Tensor:
        """(rows, labels): ∇log p(logit | group) − ∇log p(logit), summed over attributes."""
        # Mutual information ignores shift and scale. Removing them keeps the running moments
        # valid while the logits drift, and their sixth powers within float32.
        centred = logits - logits.mean(0)
        scale = (centred.square().mean(0) + 1e-4).sqrt()
        v = (centred / scale).clamp(-_REACH, _REACH)
        powers = torch.stack((torch.ones_like(v), *[v] * 6), -1).cumprod(-1)  # (rows, labels, 7)
        signs = membership @ self.signs  # (rows, pools)

        self.sums.mul_(MOMENTUM).add_((signs.abs().T @ powers.flatten(1)).view_as(self.sums))
        self.all_sums.mul_(MOMENTUM).add_(powers.sum(0))
        sums = self.sums + PRIOR_ROWS * self.all_sums / self.all_sums[:, :1]
        w = score_coefficients(sums / sums[..., :1])  # (pools, labels, 4)

        row_w = (signs @ w.flatten(1)).view(*logits.shape, 4)
        return -(row_w * powers[..., :4]).sum(-1) / scale


def score_coefficients(moments: Tensor) -> Tensor:
    """From E[v⁰..v⁶], solve E[kkᵀ]w = E[k′] for k = (1, v, v², v³). The score is −wᵀk."""
    gram = moments.unfold(-1, 4, 1) + RIDGE * torch.eye(4, device=moments.device)
    slopes = nn.functional.pad(moments[..., :3], (1, 0)) * torch.arange(4, device=moments.device)
    # Unlike solve, solve_ex does not wait for the device to say whether it succeeded.
    w: Tensor = torch.linalg.solve_ex(gram, slopes[..., None]).result
    return w[..., 0]


METHOD = Fami
