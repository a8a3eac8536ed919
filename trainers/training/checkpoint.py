"""The `last` checkpoint: where a run has got to, and the state it needs to go on."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import torch
from msgspec import Struct

from trainers.atomic import write_bytes
from trainers.errors import TrainingError
from trainers.events import Epoch
from trainers.failures import is_out_of_memory


class Position(Struct, frozen=True):
    """The next step to take. The epoch's rows and augmentation follow from the seed."""

    epoch: int
    """From 1. A first stage counts up to 0."""
    step: int = 0
    seconds: float = 0.0
    """Spent on this epoch's steps so far."""
    history: tuple[Epoch, ...] = ()


class Checkpoint(NamedTuple):
    position: Position
    learner: dict[str, Any]


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    position = msgspec.json.encode(checkpoint.position).decode()
    # Through memory, because torch's own writer hides a full disk behind another error.
    content = io.BytesIO()
    torch.save({"position": position, "learner": checkpoint.learner}, content)
    write_bytes(path, content.getvalue())


def load_checkpoint(path: Path) -> Checkpoint | None:
    if not path.exists():
        return None
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        return Checkpoint(msgspec.json.decode(saved["position"], type=Position), saved["learner"])
    except Exception as error:  # A damaged file can raise nearly anything.
        if is_out_of_memory(error):
            raise
        raise TrainingError(
            f"{path} is damaged or is not a wgeo checkpoint ({type(error).__name__}). "
            "Delete it and resume, to train this run from the start."
        ) from error
