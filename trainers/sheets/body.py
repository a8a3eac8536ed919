"""The rows under a header, each made as wide as the header, skipped with a count, or refused."""

import csv
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.header import totals_rows
from trainers.sheets.limits import MAX_COLUMNS
from trainers.sheets.records import Records
from trainers.sheets.spelling import name_key, quoted, tidy
from trainers.text import counted

# Small enough to stay in the processor's cache, and below the garbage collector's first threshold.
_CHUNK = 512
_CHUNK_CELLS = 1 << 20


class Body:
    def __init__(self, path: Path, header: list[str], room: int, literal: frozenset[str]) -> None:
        """A row may have `room` cells, if the header ends in unnamed ones.

        No cell of the `literal` columns marks a row of totals.
        """
        self.path, self.header, self.width = path, header, len(header)
        self.room, self.literal = room, literal
        self.short: list[int] = []
        self.repeated: list[int] = []
        self.unnamed: list[int] = []
        self.totals: list[str] = []

    def chunks(
        self, records: Records, first: int, *, last: bool = True
    ) -> Iterator[tuple[list[list[str]], NDArray[np.int32]]]:
        """Rows and their numbers. `last` says that the table ends with these records."""
        size = min(_CHUNK, _CHUNK_CELLS // (self.width + 1))
        chunk = next_rows(self.path, records, size, first)
        while chunk:
            following = next_rows(self.path, records, size, first + len(chunk))
            if len(following) < size:
                chunk, following = chunk + following, []
                if last:
                    self._blank_totals(chunk, first)
            rows = np.arange(first, first + len(chunk), dtype=np.int32)
            first += len(chunk)
            if not self._is_regular(chunk):
                kept = [i for i, row in enumerate(chunk) if self._mend(row, int(rows[i]))]
                chunk, rows = [chunk[i] for i in kept], rows[kept]
            if chunk:
                yield chunk, rows
            chunk = following

    def warnings(self) -> tuple[str, ...]:
        notes = (
            (self.short, "fewer cells than the header; the rest were read as blank"),
            (self.repeated, "the header again; skipped"),
            (self.unnamed, "text in a last column that has no name; that text was not read"),
        )
        return *self.totals, *(
            f"{self.path.name}: {counted(len(rows), 'row')} (first: row {rows[0]}) with {what}."
            for rows, what in notes
            if rows
        )

    def _blank_totals(self, chunk: list[list[str]], first: int) -> None:
        for index, column in sorted(totals_rows(chunk).items()):
            name = self.header[column] if column < self.width else ""
            if name_key(name) not in self.literal:
                self.totals.append(
                    f"{self.path.name}: skipped row {first + index}, a totals row "
                    f"({quoted(tidy(chunk[index][column]))}). If it is data, add "
                    f'as_written = ["{name}"] to the dataset file.'
                )
                chunk[index] = []

    def _is_regular(self, chunk: list[list[str]]) -> bool:
        if set(map(len, chunk)) != {self.width}:
            return False
        starts = set(map(str.strip, map(itemgetter(0), chunk)))
        return starts.isdisjoint(("", "\x1a", self.header[0].strip()))

    def _mend(self, row: list[str], number: int) -> bool:
        if not "".join(row).strip().strip("\x1a"):
            return False
        if [tidy(cell) for cell in row[: self.width]] == self.header:
            self.repeated.append(number)
            return False
        if "".join(row[self.width :]).strip():
            if len(row) > self.room:
                raise InputError(
                    f"{self.path}, row {number} has {len(row)} cells and the header names "
                    f"{self.width}. Put quotes around a value that holds the delimiter, "
                    "or give every column a name."
                )
            self.unnamed.append(number)
            del row[self.width :]
            return bool("".join(row).strip())
        if len(row) < self.width:
            if self.room < MAX_COLUMNS:  # a workbook does not store a row's last, empty cells
                self.short.append(number)
            row += [""] * (self.width - len(row))
        return True


def next_rows(path: Path, records: Records, limit: int, first: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(islice(records, limit))
    except csv.Error as error:
        cause = str(error)
        if "field limit" in cause:
            cause = f"a cell is over the limit of {csv.field_size_limit():,} characters"
        raise InputError(
            f"{path}, row {first + len(rows)}: {cause}. Look for a quote that is never closed."
        ) from None
    return rows
