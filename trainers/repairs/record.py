"""What a repair tried and chose. Light enough for the app: no numpy."""

from pathlib import Path

import msgspec
from msgspec import Struct

from trainers.metrics.report import Report


class PathPoint(Struct, frozen=True, kw_only=True):
    """Means over labels, on the rows that the repair was fitted on, at the parent's FPR."""

    strength: float
    auc: float
    joint_eodds: float | None
    """Over the attributes that train, and the groups large enough to measure."""
    tpr: float
    worst_tpr: float | None
    worst_fpr: float | None
    calibration_error: float
    held_out_auc: float | None = None
    """On the validation rows instead, each scored by a fit that had not seen it."""
    chosen: bool = False


class RepairRecord(Struct, frozen=True, kw_only=True):
    max_auc_drop: float
    rows: int
    """How many it was fitted on."""
    notes: tuple[str, ...] = ()
    """If nothing changed, the first says why."""
    path: tuple[PathPoint, ...] = ()
    """By strength, from the parent at 0. Empty if there was nothing to repair."""
    before: Report | None = None
    after: Report | None = None
    """The parent and the chosen point in full, measured as the path is."""

    @property
    def chosen(self) -> PathPoint | None:
        return next((point for point in self.path if point.chosen), None)

    @property
    def changed(self) -> bool:
        return self.chosen is not None and self.chosen.strength > 0


def read_record(path: Path) -> RepairRecord | None:
    """None for a run that is no repair, or has not finished."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=RepairRecord)
    except (OSError, msgspec.DecodeError):
        return None
