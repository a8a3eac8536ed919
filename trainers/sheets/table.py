"""The one table reader. It keeps only the columns asked for, and retypes nothing."""

import codecs
import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.columns import (
    SourceTable,
    TextColumn,
    expand_pattern,
    find_columns,
    match_column,
)
from trainers.sheets.numbers import NumberParser
from trainers.sheets.records import HEADER_WITHIN, Records, TextRecords, find_header, open_records
from trainers.sheets.spelling import name_key, quoted, tidy
from trainers.text import counted

MAX_ROWS = 5_000_000
BLOCK = 1 << 22
"""Characters that are vetted and parsed at once in a large table."""
# Small enough to stay in the processor's cache, and below the garbage collector's first threshold.
_CHUNK = 512


def read_table(
    path: Path,
    columns: Iterable[str] | None = None,
    *,
    numbers: Iterable[str] = (),
    optional: Iterable[str] = (),
    optional_numbers: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> SourceTable:
    """Read `columns` (all, if None) as text and `numbers` as float64.

    Names match whatever their case and spacing, and a name in `numbers` may hold `*`. The optional
    ones are read if they are there.
    """
    request = _Request(columns, numbers, optional, optional_numbers)
    try:
        codecs.lookup(encoding or "utf-8")
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'There is no encoding {quoted(encoding)}. Try "cp1252".') from None
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            with open_records(path, request.keys, attempt, sheet) as records:
                table = _read(path, records, request)
        except UnicodeError:
            continue
        return table if attempt in (encoding, "utf-8") else _noting_code_page(table)
    raise InputError(
        f"{path} is not {encoding or 'UTF-8, UTF-16 or Windows-1252'} text. Save it as CSV UTF-8, "
        'or name its encoding in the dataset file, as in encoding = "shift_jis".'
    )


class _Request:
    def __init__(
        self,
        columns: Iterable[str] | None,
        numbers: Iterable[str],
        optional: Iterable[str],
        optional_numbers: Iterable[str],
    ) -> None:
        self.everything = columns is None
        self.columns, self.numbers = list(columns or ()), list(numbers)
        self.optional, self.optional_numbers = list(optional), list(optional_numbers)
        names = self.columns + self.numbers + self.optional + self.optional_numbers
        self.keys = frozenset(map(name_key, names)) - {""}

    def match(self, header: Sequence[str], path: Path) -> tuple[list[str], list[str]]:
        """The headers to read as text, and those to read as numbers."""
        numbers = [h for name in self.numbers for h in expand_pattern(name, header) or [name]]
        numbers += [h for name in self.optional_numbers for h in expand_pattern(name, header)]
        text = self.columns + [name for name in self.optional if find_columns(name, header)]
        if self.everything:
            text += [h for h in header if h and h not in numbers and header.count(h) == 1]
        text, numbers = (
            list(dict.fromkeys(match_column(name, header, path) for name in names))
            for names in (text, numbers)
        )
        return text, numbers


def _read(path: Path, records: Iterable[list[str]], request: _Request) -> SourceTable:
    rest = iter(records)
    top = _next_rows(path, rest, HEADER_WITHIN, 1)
    if not any("".join(row).strip() for row in top):
        raise InputError(f"{path} is empty. It needs a header and a row for each image or case.")
    at = find_header(top, request.keys)
    header = [tidy(cell) for cell in top[at]]
    while header and not header[-1]:
        header.pop()
    builder = _Builder(path, header, *request.match(header, path))
    body = _Body(path, header)
    for chunk, rows in body.chunks(iter(top[at + 1 :]), at + 2):
        builder.add_rows(chunk, rows)
    first = len(top) + 1
    if isinstance(records, TextRecords) and len(top) == HEADER_WITHIN:
        block = records.text.read(BLOCK) + records.text.readline()
        # Importing pandas costs more than it saves on a small table.
        if len(block) >= BLOCK and builder.positions:
            from trainers.sheets.bulk import parse_block

            wanted = sorted(builder.positions.values())
            while block and (cells := parse_block(block, records.delimiter, header, wanted)):
                rows = np.arange(first, first + len(cells[wanted[0]]), dtype=np.int32)
                builder.add_block(cells, rows)
                first += len(rows)
                block = records.text.read(BLOCK) + records.text.readline()
        rest = records.resume(block, first)
    for chunk, rows in body.chunks(rest, first):
        builder.add_rows(chunk, rows)
    return builder.table(body.warnings())


class _Builder:
    """Gathers the wanted columns, piece by piece."""

    def __init__(self, path: Path, header: list[str], text: list[str], numbers: list[str]) -> None:
        self.path, self.header = path, header
        self.positions = {name: header.index(name) for name in (*text, *numbers)}
        self.distinct = {name: defaultdict[str, int](count().__next__) for name in text}
        self.parsers = {name: NumberParser() for name in numbers}
        # Codes into `distinct` for rows, and the cells themselves for blocks.
        self.text: dict[str, list[NDArray[Any]]] = {name: [] for name in text}
        self.floats: dict[str, list[NDArray[np.float64]]] = {name: [] for name in numbers}
        self.rows: list[NDArray[np.int32]] = []
        self.total = 0

    def add_rows(self, chunk: list[list[str]], rows: NDArray[np.int32]) -> None:
        for name, seen in self.distinct.items():
            coded = map(seen.__getitem__, map(itemgetter(self.positions[name]), chunk))
            self.text[name].append(np.fromiter(coded, np.int32, len(chunk)))
        self._add_numbers(lambda position: list(map(itemgetter(position), chunk)), rows)

    def add_block(self, cells: Mapping[int, NDArray[Any]], rows: NDArray[np.int32]) -> None:
        for name, pieces in self.text.items():
            pieces.append(cells[self.positions[name]].copy())  # a view would keep the whole block
        self._add_numbers(lambda position: cells[position].tolist(), rows)

    def table(self, warnings: tuple[str, ...]) -> SourceTable:
        if not self.rows:
            raise InputError(f"{self.path} has a header and no rows.")
        for parser in self.parsers.values():
            parser.finish()
        rows = np.concatenate(self.rows)
        columns = {
            name: TextColumn(name, self.path, *self._coded(name), rows) for name in self.distinct
        }
        floats = {name: np.concatenate(self.floats.pop(name)) for name in self.parsers}
        return SourceTable(self.path, tuple(self.header), rows, columns, floats, warnings)

    def _add_numbers(self, cells: Callable[[int], list[str]], rows: NDArray[np.int32]) -> None:
        self.rows.append(rows)
        self.total += len(rows)
        if self.total > MAX_ROWS:
            raise InputError(f"{self.path} is over the limit of {MAX_ROWS:,} rows. Divide it.")
        for name, parser in self.parsers.items():

            def place(index: int, name: str = name) -> str:
                return f"{self.path}, row {rows[index]}, column {quoted(name)}"

            self.floats[name].append(parser.parse(cells(self.positions[name]), place))

    def _coded(self, name: str) -> tuple[list[str], NDArray[np.int32]]:
        values, pieces = list(self.distinct[name]), self.text.pop(name)
        if all(piece.dtype != object for piece in pieces):
            return values, np.concatenate(pieces)
        from trainers.sheets.bulk import factorize

        known = np.array(values, object)
        return factorize([piece if piece.dtype == object else known[piece] for piece in pieces])


class _Body:
    """The rows under the header, each made as wide as the header or refused."""

    def __init__(self, path: Path, header: list[str]) -> None:
        self.path, self.header, self.width = path, header, len(header)
        self.short: list[int] = []
        self.repeated: list[int] = []

    def chunks(
        self, records: Records, first: int
    ) -> Iterator[tuple[list[list[str]], NDArray[np.int32]]]:
        while chunk := _next_rows(self.path, records, _CHUNK, first):
            rows = np.arange(first, first + len(chunk), dtype=np.int32)
            first += len(chunk)
            if not self._is_regular(chunk):
                kept = [i for i, row in enumerate(chunk) if self._mend(row, int(rows[i]))]
                chunk, rows = [chunk[i] for i in kept], rows[kept]
            if chunk:
                yield chunk, rows

    def warnings(self) -> tuple[str, ...]:
        notes = (
            (self.short, "fewer cells than the header; the rest were read as blank"),
            (self.repeated, "the header again; skipped"),
        )
        return tuple(
            f"{self.path.name}: {counted(len(rows), 'row')} (first: row {rows[0]}) with {what}."
            for rows, what in notes
            if rows
        )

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
            raise InputError(
                f"{self.path}, row {number} has {len(row)} cells and the header names "
                f"{self.width}. Put quotes around a value that holds the delimiter, "
                "or give every column a name."
            )
        if len(row) < self.width:
            self.short.append(number)
            row += [""] * (self.width - len(row))
        return True


def _next_rows(path: Path, records: Records, limit: int, first: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(islice(records, limit))
    except csv.Error as error:
        raise InputError(
            f"{path}, row {first + len(rows)}: {error}. Look for a quote that is never closed."
        ) from None
    return rows


def _noting_code_page(table: SourceTable) -> SourceTable:
    cells = chain.from_iterable(column.values for column in table.columns.values())
    example = next((cell for cell in cells if not cell.isascii()), None)
    if example is None:
        return table
    note = (
        f"{table.path.name} is not UTF-8, and was read as Windows-1252. If {quoted(example)} looks "
        "wrong, save it as CSV UTF-8 or set `encoding` in the dataset file."
    )
    return replace(table, warnings=(*table.warnings, note))
