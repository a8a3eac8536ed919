"""The share of time that training and scoring wait for images that are not in memory.

    python -m benchmarks.reading [--quick] [--folder FOLDER]

A pause stands in for a GPU's step. The synthetic cache is written to the image cache's disk, or to
FOLDER, and dropped from memory before each pass. It needs Linux.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from trainers.images.location import cache_folder
from trainers.models.classifier import Classifier
from trainers.training.hardware import Hardware
from trainers.training.inputs import Inputs, score

STEP_SECONDS = 0.08
BATCH_SIZE = 64
ROW = (224, 224, 1)
SHARE_READ = 0.2
"""Of the file, in a pass: what the disk fetches beside a row is then seldom of use."""


class Waited(Inputs):
    """Times the wait for each batch. Converting it is the device's work, and is left out."""

    waits: list[float]

    def read(self, batches):
        read = super().read(batches)
        while True:
            began = time.perf_counter()
            if (batch := next(read, None)) is None:
                return
            self.waits.append(time.perf_counter() - began)
            yield batch

    def on_device(self, batch, warps=None):
        return torch.zeros(len(batch), 1)


class Pause(nn.Module):
    def forward(self, inputs: Tensor) -> Tensor:
        time.sleep(STEP_SECONDS)
        return inputs


def unaided(inputs: Waited, rows: np.ndarray) -> None:
    for batch in rows.reshape(-1, BATCH_SIZE):
        began = time.perf_counter()
        inputs.array[batch]
        inputs.waits.append(time.perf_counter() - began)
        time.sleep(STEP_SECONDS)


def training(inputs: Waited, rows: np.ndarray) -> None:
    for _ in inputs.read(rows.reshape(-1, BATCH_SIZE)):
        time.sleep(STEP_SECONDS)


def scoring(inputs: Waited, rows: np.ndarray) -> None:
    model = Classifier(Pause(), 1, 1, torch.zeros(1), torch.ones(1))
    score(model, inputs, np.sort(rows), BATCH_SIZE, lambda done, total: None)


def waiting(path: Path, rows: np.ndarray, work: Callable, *, cold: bool = True) -> str:
    with path.open("rb") as file:
        if cold:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        pixels = np.asarray(np.memmap(file, np.uint8, "r")).reshape(-1, *ROW)
    inputs, waits = Waited(pixels, Hardware(torch.device("cpu"))), []
    object.__setattr__(inputs, "waits", waits)
    work(inputs, rows)
    wait = np.mean(waits)
    return f"{wait / (wait + STEP_SECONDS):.1%} waiting, {1000 * wait:.1f} ms a batch"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few batches")
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    read = BATCH_SIZE * (4 if arguments.quick else 120)
    random, stored = np.random.default_rng(0), int(read / SHARE_READ)
    with tempfile.TemporaryDirectory(dir=arguments.folder or cache_folder()) as folder:
        path = Path(folder, "pixels.u8")
        with path.open("wb") as file:
            for _ in range(stored):
                file.write(random.bytes(np.prod(ROW)))
            file.flush()
            os.fsync(file.fileno())
        rows = random.permutation(stored)[:read]
        print(f"{read:,} of {stored:,} images at {ROW[0]} px, and steps of {STEP_SECONDS} s")
        print(f"  cold, without reading ahead: {waiting(path, rows, unaided)}")
        print(f"  warm, without reading ahead: {waiting(path, rows, unaided, cold=False)}")
        for work in (training, scoring):
            print(f"  cold, {work.__name__}: {waiting(path, rows, work)} (target: under 5%)")


if __name__ == "__main__":
    main()
