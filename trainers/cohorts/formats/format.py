"""What a known cohort's file provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.inputs import resolve_path
from trainers.cohorts.selection import Selection
from trainers.errors import InputError
from trainers.images.survey import Progress
from trainers.sheets.columns import SourceTable
from trainers.sheets.table import read_table

PROTOCOL = {
    "weights": "pretrained",
    "epochs": 30,
    "batch_size": 64,
    "lr": 0.001,
    "augment": "flip-affine",
}
"""The training settings that the paper's two experiments share."""


@dataclass(frozen=True)
class Source:
    """A download to read, and the columns that the dataset file asks of it."""

    spec: DatasetFile
    root: Path
    columns: tuple[str, ...]
    numbers: tuple[str, ...]
    progress: Progress | None

    def read(self, path: Path, *required: str, also: tuple[str, ...] = ()) -> SourceTable:
        """The `required` columns, and whichever of the others this table has."""
        return read_table(
            path,
            required,
            optional=(*also, *self.columns),
            optional_numbers=self.numbers,
            encoding=self.spec.encoding,
            sheet=self.spec.sheet,
        )

    def main_table(self, *patterns: str) -> Path:
        if self.spec.table:
            return resolve_path(self.root, self.spec.table)
        if found := find_file(self.root, *patterns):
            return found
        raise InputError(
            f"{self.root} has no {' or '.join(patterns)}, which the {self.spec.format} layout "
            'needs. Point `root` at the download, or name the file with table = "FILE".'
        )


@dataclass(frozen=True)
class Paper:
    """The counts that the paper gives for its copy of the cohort."""

    rows: int
    percent_positive: Mapping[str, float]
    groups: Mapping[str, Mapping[str, int]]


def _keep_all(selection: Selection, spec: DatasetFile) -> None:
    """Most formats have no rule that depends on the labels."""


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    defaults: Mapping[str, Any]
    """Keys of a dataset file, which the user's own keys override."""
    marks: tuple[str, ...]
    """Patterns of the files by which `wgeo data init` recognises the layout."""
    read: Callable[[Source], Selection]
    mark_columns: tuple[str, ...] = ()
    """What such a file must hold, where its name alone says little."""
    optional: tuple[str, ...] = ()
    """Columns from an optional download, without which the defaults that use them lapse."""
    refine: Callable[[Selection, DatasetFile], None] = field(default=_keep_all)
    """Rules that apply after the user's joins and `where`."""
    paper: Paper | None = None


def chest_findings() -> dict[str, dict[str, str]]:
    """The paper's three findings, in the CheXpert labeller's columns."""
    return {
        name: {"column": name, "uncertain": "negative", "blank": "negative"}
        for name in ("Pleural Effusion", "Cardiomegaly", "Atelectasis")
    }


def find_file(folder: Path, *patterns: str) -> Path | None:
    """The first pattern's match. Among several, the last by name is the newest release."""
    for pattern in patterns:
        if found := sorted(path for path in folder.glob(pattern) if path.is_file()):
            return found[-1]
    return None
