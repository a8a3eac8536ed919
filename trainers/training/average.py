"""A moving average of a model's weights (Izmailov et al., 2018), with about an epoch's memory."""

from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from trainers.models.classifier import Classifier


class Average:
    def __init__(self, live: Classifier, least_rate: float) -> None:
        """`least_rate` is the share of the training rows that a batch holds."""
        self.model = deepcopy(live).requires_grad_(False)
        self._least_rate = min(least_rate, 1.0)
        self._steps = 0
        self._ours, self._live = _moving(self.model), _moving(live)

    @torch.no_grad()
    def follow(self) -> None:
        """After each step. Early on it forgets faster, so that the starting weights fade."""
        rate = max(self._least_rate, 9 / (self._steps + 9))
        torch._foreach_lerp_(self._ours, self._live, rate)
        self._steps += 1

    def state(self) -> dict[str, Any]:
        return {"model": self.model.state_dict(), "steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.load_state_dict(state["model"])
        self._steps = state["steps"]


def _moving(model: Classifier) -> list[Tensor]:
    """Each tensor once, though layers may share it. An attention mask's -inf would become NaN."""
    buffers = [b for b in model.buffers() if b.is_floating_point()]
    return [*model.parameters(), *(b for b in buffers if b.is_meta or b.isfinite().all())]
