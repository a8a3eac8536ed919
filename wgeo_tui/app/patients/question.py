"""Which patients to list."""

from typing import Literal

from msgspec import Struct

from studies.store.records import Run, Study
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.reading import standings
from trainers.metrics.report import LabelReport
from wgeo_tui.app.runs.history import Split


class Question(Struct, frozen=True, kw_only=True):
    target: Run | Study
    method: str | None = None
    """A study's row."""
    split: Split
    label: str
    group: tuple[str, str]
    """An attribute, and one of its groups."""
    kind: Literal["missed", "false-alarm"] = "missed"
    point: OperatingPoint = YOUDEN


def is_over_diagnosed(label: LabelReport, group: tuple[str, str]) -> bool:
    """Whether false alarms, more than missed cases, are what sets the group apart."""
    own = next(s for s in standings(label) if (s.group.attribute, s.group.group) == group)
    return own.mark.startswith("▲")
