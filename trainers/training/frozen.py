"""A frozen backbone's features: computed once, and shared by every run that asks for them."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from trainers.atomic import PARTIAL, replacing
from trainers.errors import TrainingError
from trainers.images.image_set import ImageSet
from trainers.images.location import cache_folder, private_folder, taking_turn
from trainers.models.classifier import image_classifier
from trainers.settings.config import RunConfig
from trainers.training.hardware import scoring_mode
from trainers.training.inputs import Inputs
from trainers.training.progress import Pacer

FEATURES_VERSION = 2
"""Raise it when the same images and weights would give other features."""

# Fixed, because kernels round differently at other sizes and every run shares the result.
_IMAGES_AT_ONCE = 16
_ABANDONED_SECONDS = 3600


def frozen_features(
    config: RunConfig, images: ImageSet, pixels: Callable[[], Inputs], pacer: Pacer, cores: int
) -> NDArray[np.float32]:
    """Memory-mapped (rows, width). `pixels` is called only if they have to be computed."""
    weights = config.weights_sha256 or config.weights
    key = f"{FEATURES_VERSION} {images.fingerprint} {config.image_size} {config.model} {weights}"
    if code := config.own("model"):
        key += f" {code.sha256} {code.name}"
    folder = private_folder(cache_folder() / "features")
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npy"
    rows, waiting = len(images.paths), pacer.preparing("waiting for features")
    while (features := _read(path, rows)) is None:
        with taking_turn(path, lambda: waiting(0, 1)):
            if _read(path, rows) is None:
                with suppress(_Overtaken):
                    _compute(path, config, pixels, pacer, cores)
    return features


class _Overtaken(Exception):
    """The lock did not keep out another process, which has finished first or cleared up."""


def _read(path: Path, rows: int) -> NDArray[np.float32] | None:
    try:
        features = np.load(path, mmap_mode="r", allow_pickle=False)
        whole = path.stat().st_size == features.offset + features.nbytes
    except (FileNotFoundError, ValueError, EOFError):
        return None
    return np.asarray(features) if whole and len(features) == rows else None


def _compute(
    path: Path, config: RunConfig, pixels: Callable[[], Inputs], pacer: Pacer, cores: int
) -> None:
    """Into a file of its own, which takes the entry's name only when it is whole."""
    for other in path.parent.glob(f".{path.name}.*{PARTIAL}"):
        with suppress(FileNotFoundError):
            if time.time() - other.stat().st_mtime > _ABANDONED_SECONDS:
                other.unlink()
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
                # Its file is left in place: a network disk would take it from under its run.
                if _read(path, rows) is not None or not partial.exists():
                    raise _Overtaken
    finally:
        torch.set_num_threads(threads)
