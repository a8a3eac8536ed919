"""The interface between a method and the training loop."""

from collections.abc import Callable
from importlib import import_module
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from trainers.events import Picked
from trainers.methods.rows import TrainingRows
from trainers.own_code.loading import load
from trainers.settings.config import RunConfig
from trainers.settings.options import Option

Terms = dict[str, Tensor]
"""Scalars by name. `total` is minimised; all are recorded."""


class Batch(NamedTuple):
    rows: Tensor
    """(rows,): positions among the training rows."""
    labels: Tensor
    """(rows, labels): 0, 1, or NaN where missing."""
    membership: Tensor
    """(rows, groups): 1.0 or 0.0."""
    progress: float
    """The share of training that is done, from 0 to 1."""


class Method(nn.Module):
    """Override what differs from plain training.

    State belongs in buffers and parameters, which the loop moves to the device and checkpoints.
    Parameters are trained along with the model's.
    """

    title: ClassVar[str] = ""
    """For a user's own method: its row in tables, if not the class's name."""
    options: ClassVar[tuple[Option, ...]] = ()
    """For a user's own method. Read them with `config.number(name)` or `config.options[name]`."""
    first_stage_epochs = 0
    """Epochs to train a model that is then thrown away, before the one that is kept."""

    def __init__(self, config: RunConfig, rows: TrainingRows, feature_width: int) -> None:
        super().__init__()
        self.rows = rows

    def sample(self, steps: int, size: int, random: np.random.Generator) -> NDArray[np.int64]:
        """(steps, size): an epoch's batches. Asked again on resuming, so it changes no state."""
        return np.resize(random.permutation(len(self.rows)), (steps, size))

    def loss(self, logits: Tensor, features: Tensor, batch: Batch) -> Terms:
        """logits: float32 (rows, labels); features: (rows, width). Never waits for the host."""
        bce = mean_bce(logits, batch.labels)
        return {"total": bce, "bce": bce}

    def picked(self) -> tuple[Picked, ...]:
        """How often each group was the worst in this epoch."""
        return ()

    def end_epoch(self, epoch: int, training_logits: Callable[[], Tensor]) -> None:
        """`epoch` counts from 1, and a first stage ends with 0.

        `training_logits()` scores every training row, unaugmented, and returns them on the CPU.
        """


def build_method(config: RunConfig, rows: TrainingRows, feature_width: int) -> Method:
    method: type[Method]
    if code := config.own("method"):
        method = load(code)
    else:
        method = import_module(f"trainers.methods.{config.method}").METHOD
    built: Method = method(config, rows, feature_width)
    return built


def row_bce(logits: Tensor, labels: Tensor) -> Tensor:
    """(rows, labels): each row's cross-entropy, and 0 where the label is missing."""
    return functional.binary_cross_entropy_with_logits(
        logits, labels.nan_to_num(), (labels >= 0).to(logits.dtype), reduction="none"
    )


def mean_bce(logits: Tensor, labels: Tensor, weights: Tensor | None = None) -> Tensor:
    """The mean over labels of the (weighted) mean over the rows that have that label."""
    known = (labels >= 0).to(logits.dtype)
    if weights is not None:
        known = known * weights
    shares = known / (known.sum(0).clamp(min=1) * labels.shape[1])
    return functional.binary_cross_entropy_with_logits(
        logits, labels.nan_to_num(), shares, reduction="sum"
    )


def by_label_value(labels: Tensor) -> Tensor:
    """(rows, labels) to (labels, 2, rows): 1.0 where the row's label is 0, then where it is 1."""
    return torch.stack((labels.T == 0, labels.T == 1), dim=1).to(labels.dtype)
