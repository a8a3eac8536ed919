"""The disk that a run will take, known before it is queued. Needs no torch."""

from typing import NamedTuple

from trainers.settings.config import RunConfig
from trainers.training.vetting import vetted

_SMALL_MODEL = 500_000
_REPORT = 4_000
"""Bytes of an epoch's report, for each label."""
_ROW, _LABEL = 80, 25
"""Bytes of a row in a table of predictions, and of each label in it."""


class Need(NamedTuple):
    """In bytes, roughly."""

    training: int
    """At its peak."""
    finished: int


def disk_needed(config: RunConfig, labels: int, validation_rows: int, test_rows: int) -> Need:
    trains = not (config.info.repair or config.external)
    epochs = config.epochs if trains else 1
    weights = 0
    if not config.external:
        large = config.image_size and not config.freeze
        weights = max(vetted(config).bytes if large else 0, _SMALL_MODEL)
    scores = 4 * labels * (epochs * validation_rows + test_rows)
    tables = (validation_rows + test_rows) * (_ROW + _LABEL * labels)
    finished = weights + scores + tables + (epochs + 2) * labels * _REPORT
    if not trains:
        return Need(finished, finished)
    # The checkpoint holds Adam's two moments too, and is written beside the one that it replaces.
    checkpoints = 2 * (3 + config.average)
    contenders = max(1, epochs // 2) if config.select == "fair" else 1
    return Need(finished + weights * (checkpoints + contenders), finished)
