"""A frozen backbone's features: computed once, and shared by every run that asks for them."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from trainers.atomic import PARTIAL, replacing
from trainers.errors import TrainingError
from trainers.images.location import cache_folder, private_folder
from trainers.models.classifier import image_classifier
from trainers.settings.config import RunConfig
from trainers.training.hardware import scoring_mode
from trainers.training.inputs import Inputs
from trainers.training.progress import Pacer

FEATURES_VERSION = 2
"""Raise it when the same images and weights would give other features."""

# Fixed, because kernels round differently at other sizes and every run shares the result.
_IMAGES_AT_ONCE = 16


def frozen_features(
    config: RunConfig, fingerprint: str, pixels: Callable[[], Inputs], pacer: Pacer, cores: int
) -> NDArray[np.float32]:
    """Memory-mapped (rows, width). `pixels` is called only if they have to be computed."""
    weights = config.weights_sha256 or config.weights
    key = f"{FEATURES_VERSION} {fingerprint} {config.image_size} {config.model} {weights}"
    if code := config.own("model"):
        key += f" {code.sha256} {code.name}"
    folder = private_folder(cache_folder() / "features")
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npy"
    waiting = pacer.preparing("waiting for features")
    while (features := _read(path)) is None:
        try:
            with FileLock(path.with_suffix(".lock"), timeout=0.25):
                if _read(path) is None:
                    _compute(path, config, pixels, pacer, cores)
        except Timeout:
            waiting(0, 1)
    return features


def _read(path: Path) -> NDArray[np.float32] | None:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except (FileNotFoundError, ValueError, EOFError):
        return None


def _compute(
    path: Path, config: RunConfig, pixels: Callable[[], Inputs], pacer: Pacer, cores: int
) -> None:
    for abandoned in path.parent.glob(f".{path.name}.*{PARTIAL}"):
        abandoned.unlink()
    model = image_classifier(config, labels=1)
    inputs = pixels()
    inputs.hardware.place(model)
    rows, done = len(inputs.array), 0
    advance = pacer.preparing("computing features")
    threads = torch.get_num_threads()
    torch.set_num_threads(cores)
    try:
        # Written, not mapped: on a full disk a mapped write kills the process.
        with replacing(path) as partial, partial.open("wb") as file, scoring_mode(model):
            header = {"descr": "<f4", "fortran_order": False}
            np.lib.format.write_array_header_1_0(
                file, {**header, "shape": (rows, model.head.in_features)}
            )
            for batch in inputs.batches(np.arange(rows), _IMAGES_AT_ONCE):
                advance(done, rows)
                features = model.features(batch).cpu().numpy()
                if not np.isfinite(features).all():
                    raise TrainingError(
                        f"{config.model} gives NaN or infinite features with the weights "
                        f"'{config.weights}'. Choose other --weights."
                    )
                file.write(features.tobytes())
                done += len(batch)
    finally:
        torch.set_num_threads(threads)
