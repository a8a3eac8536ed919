"""What to audit, checked before any file is read."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from msgspec import Struct

from trainers.errors import InputError
from trainers.metrics.calibration import Scale
from trainers.metrics.resampling import RESAMPLES
from trainers.sheets.spelling import name_key, quoted, tidy


class AttributeColumn(Struct, frozen=True):
    name: str
    bins: tuple[float, ...] | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """`sex`, or `age:36,50,65`. A colon that no numbers follow is part of the name."""
        name, _, edges = text.rpartition(":")
        try:
            bins = tuple(float(edge) for edge in edges.split(","))
        except ValueError:
            return cls(tidy(text))
        return cls(tidy(name), bins) if name else cls(tidy(text))


class AuditRequest(Struct, frozen=True, kw_only=True):
    table: Path
    labels: tuple[str, ...]
    scores: tuple[str, ...]
    attributes: tuple[AttributeColumn, ...] = ()
    patient: str | None = None
    split: str | None = None
    thresholds: tuple[float, ...] = ()
    """One for each label, or one for all."""
    scale: Scale | None = None
    """None judges by the scores' range."""
    max_eodds: float | None = None
    resamples: int = RESAMPLES
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if not self.labels or len(self.labels) != len(self.scores):
            raise InputError(
                f"--label and --score come in pairs, and there are {len(self.labels)} and "
                f"{len(self.scores)}. For example: --label effusion --score prob_effusion."
            )
        _check_distinct("--label", self.labels)
        _check_distinct("--attribute", (attribute.name for attribute in self.attributes))
        if self.split and self.thresholds:
            raise InputError(
                "Give --split, which fits thresholds on the validation rows, or --threshold, "
                "which applies yours to all rows, but not both."
            )
        if len(self.thresholds) not in (0, 1, len(self.labels)):
            raise InputError(
                f"Give one --threshold, or one for each --label ({len(self.labels)}), "
                f"not {len(self.thresholds)}."
            )
        if not all(map(math.isfinite, self.thresholds)):
            raise InputError("--threshold must be a finite number, in the scores' own units.")
        if self.max_eodds is not None and not 0 <= self.max_eodds <= 1:
            raise InputError(f"--max-eodds must be from 0 to 1, not {self.max_eodds:g}.")
        if self.max_eodds is not None and not self.attributes:
            raise InputError("--max-eodds needs at least one --attribute to compare groups by.")


def _check_distinct(flag: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name_key(name) in seen:
            raise InputError(f"{flag} {quoted(name)} is given twice. Give each column once.")
        seen.add(name_key(name))
