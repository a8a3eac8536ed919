"""What the model is fed: cached images or features, a batch at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trainers.models.classifier import Classifier
from trainers.training.augment import warp
from trainers.training.hardware import Hardware

FEATURE_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Inputs:
    array: NDArray[Any]
    """uint8 (rows, size, size, 1 or 3) or float32 (rows, features). It may be memory-mapped."""
    hardware: Hardware

    @property
    def are_images(self) -> bool:
        return self.array.ndim == 4

    def batch(self, rows: NDArray[np.intp], warps: Tensor | None = None) -> Tensor:
        # Images cross to the device as bytes, at a quarter of their size as floats.
        values = self.hardware.send(torch.from_numpy(self.array[rows]))
        if not self.are_images:
            return values
        images = values.permute(0, 3, 1, 2).float().div_(255)
        if warps is not None:
            images = warp(images, warps)
        return images.expand(-1, 3, -1, -1).contiguous(memory_format=self.hardware.layout)

    def batches(self, rows: NDArray[np.intp], images_at_once: int) -> Iterator[Tensor]:
        size = images_at_once if self.are_images else FEATURE_ROWS_AT_ONCE
        return (self.batch(rows[start : start + size]) for start in range(0, len(rows), size))

    def moments(self, rows: NDArray[np.intp]) -> tuple[Tensor, Tensor]:
        """Each feature's mean and standard deviation. A constant feature is left unscaled."""
        chunks = np.array_split(rows, len(rows) // FEATURE_ROWS_AT_ONCE + 1)
        mean = sum(self.array[c].sum(0, dtype=np.float64) for c in chunks) / len(rows)
        variance = sum(np.square(self.array[c] - mean).sum(0) for c in chunks) / len(rows)
        std = torch.tensor(np.sqrt(variance), dtype=torch.float32)
        return torch.tensor(mean, dtype=torch.float32), std.masked_fill(std == 0, 1)


def score(
    model: Classifier,
    inputs: Inputs,
    rows: NDArray[np.intp],
    batch_size: int,
    advance: Callable[[int, int], None],
) -> NDArray[np.float32]:
    """Logits (rows, labels). Always in float32, so that thresholds carry between machines."""
    was_training = model.training
    model.eval()
    logits = torch.empty(len(rows), model.head.out_features, device=inputs.hardware.device)
    done = 0
    try:
        with torch.no_grad():
            for batch in inputs.batches(rows, batch_size):
                advance(done, len(rows))
                logits[done : done + len(batch)] = model(batch)
                done += len(batch)
    finally:
        model.train(was_training)
    return logits.cpu().numpy()
