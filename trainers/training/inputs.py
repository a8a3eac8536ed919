"""What the model is fed: cached images or features, a batch at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trainers.models.classifier import Classifier
from trainers.training.augment import warp
from trainers.training.hardware import Hardware, scoring_mode

FEATURE_ROWS_AT_ONCE = 4096
BATCHES_AHEAD = 4


@dataclass(frozen=True, eq=False)
class Inputs:
    array: NDArray[Any]
    """uint8 (rows, size, size, 1 or 3) or float32 (rows, features). It may be memory-mapped."""
    hardware: Hardware

    @property
    def are_images(self) -> bool:
        return self.array.ndim == 4

    def read(self, batches: Iterable[NDArray[np.intp]]) -> Iterator[NDArray[Any]]:
        """Each batch's rows, in order. Threads read images ahead, as they may be on disk."""
        if not self.are_images:
            yield from (self.array[rows] for rows in batches)
            return
        with ThreadPoolExecutor(BATCHES_AHEAD) as threads:
            pending: deque[Future[NDArray[Any]]] = deque()
            for rows in batches:
                pending.append(threads.submit(self.array.__getitem__, rows))
                if len(pending) > BATCHES_AHEAD:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def on_device(self, batch: NDArray[Any], warps: Tensor | None = None) -> Tensor:
        # Images cross to the device as bytes, at a quarter of their size as floats.
        values = self.hardware.send(torch.from_numpy(batch))
        if not self.are_images:
            return values
        images = values.permute(0, 3, 1, 2).float().div_(255)
        if warps is not None:
            images = warp(images, warps)
        return images.expand(-1, 3, -1, -1).contiguous(memory_format=self.hardware.layout)

    def batches(self, rows: NDArray[np.intp], images_at_once: int) -> Iterator[Tensor]:
        size = images_at_once if self.are_images else FEATURE_ROWS_AT_ONCE
        batches = (rows[start : start + size] for start in range(0, len(rows), size))
        return map(self.on_device, self.read(batches))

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
    logits = torch.empty(len(rows), model.head.out_features, device=inputs.hardware.device)
    done = 0
    with scoring_mode(model):
        for batch in inputs.batches(rows, batch_size):
            advance(done, len(rows))
            logits[done : done + len(batch)] = model(batch)
            done += len(batch)
    return logits.cpu().numpy()
