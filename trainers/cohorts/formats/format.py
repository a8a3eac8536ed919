"""What a known cohort's file provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.image_paths import resolve_path
from trainers.cohorts.selection import Selection
from trainers.errors import InputError
from trainers.images.survey import Progress
from trainers.sheets.columns import SourceTable, TextColumn, find_columns, stack_tables
from trainers.sheets.table import read_table

PROTOCOL = {
    "weights": "pretrained",
    "epochs": 30,
    "batch_size": 64,
    "lr": 0.001,
    "augment": "flip-affine",
}
"""The training settings that the paper's two experiments share."""
FILE_COLUMN = "table's position"
"""With several tables: which of them a row is from."""


@dataclass(frozen=True)
class Source:
    """A download to read, and the columns that the dataset file asks of it."""

    spec: DatasetFile
    root: Path
    columns: tuple[str, ...]
    numbers: tuple[str, ...]
    progress: Progress | None

    def main(
        self, *required: str, patterns: tuple[str, ...] = (), also: tuple[str, ...] = ()
    ) -> Selection:
        """The rows of `table`, or else of the file that a format's `patterns` find.

        Each table gives the `required` columns and whichever of the others it has. Where there are
        several, the column `table` holds their names.
        """
        if not isinstance(self.spec.table, tuple | dict):
            return Selection(self._read(self.main_table(*patterns), required, also))
        paths = [resolve_path(self.root, path) for _, path in self.spec.tables]
        tables = []
        for index, ((name, _), path) in enumerate(zip(self.spec.tables, paths, strict=True)):
            table = self._read(path, required, also)
            for column, cell in ((FILE_COLUMN, str(index)), ("table", name)):
                if not find_columns(column, table.header):
                    table = table.adding(
                        TextColumn.of(column, path, [cell] * len(table), table.rows)
                    )
            tables.append(table)
        return Selection(stack_tables(tables), files=paths)

    def _read(self, path: Path, required: tuple[str, ...], also: tuple[str, ...]) -> SourceTable:
        return read_table(
            path,
            required,
            optional=(*also, *self.columns),
            optional_numbers=self.numbers,
            as_written=self.spec.as_written,
            encoding=self.spec.encoding,
            sheet=self.spec.sheet,
        )

    def main_table(self, *patterns: str) -> Path:
        if self.spec.table:
            return resolve_path(self.root, self.spec.tables[0][1])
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
    mark_array: str | None = None
    """What an `.npz` file among the marks must hold."""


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
