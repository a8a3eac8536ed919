"""What a run reports as it goes. Light enough for the app: no numpy, no torch."""

from msgspec import Struct

from trainers.metrics.report import Report


class Started(Struct, frozen=True, tag="started"):
    device: str
    precision: str
    threads: int
    versions: dict[str, str]


class Progress(Struct, frozen=True, tag="progress"):
    phase: str
    """A few words, such as `caching images`, `first stage` or `epoch 3/30`."""
    fraction: float
    """Of the whole training; of the phase while `preparing`."""
    seconds_left: float | None = None
    preparing: bool = False


class Picked(Struct, frozen=True):
    """The share of an epoch's batches and labels in which a group was the worst."""

    attribute: str
    group: str
    eo_pos: float
    eo_neg: float


class Epoch(Struct, frozen=True, tag="epoch"):
    epoch: int
    """From 1. It is reported again if the run resumes from before its checkpoint."""
    losses: dict[str, float]
    """Mean training terms: `total`, `bce`, and the method's own."""
    validation_loss: float
    validation: Report
    rows_per_second: float
    seconds: float
    picked: tuple[Picked, ...] = ()


class Checkpointed(Struct, frozen=True, tag="checkpointed"):
    """A new `last` checkpoint is whole on disk."""


class Trained(Struct, frozen=True, tag="trained"):
    epoch: int
    """The epoch that the checkpoint rule selected."""
    validation: Report


class Tested(Struct, frozen=True, tag="tested"):
    test: Report


class Paused(Struct, frozen=True, tag="paused"):
    """Asked to stop, the run saved its state and left."""


class Failed(Struct, frozen=True, tag="failed"):
    reason: str
    device_fault: bool = False
    """The device failed, and not the run."""


Event = Started | Progress | Epoch | Checkpointed | Trained | Tested | Paused | Failed
