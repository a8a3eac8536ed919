"""The one table reader. It keeps only the columns asked for, and retypes nothing."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.body import Body, next_rows
from trainers.sheets.columns import (
    SourceTable,
    TextColumn,
    expand_pattern,
    find_columns,
    match_column,
)
from trainers.sheets.header import find_header
from trainers.sheets.limits import HEADER_WITHIN, MAX_COLUMNS, check_width
from trainers.sheets.numbers import NumberParser
from trainers.sheets.records import Records, TextRecords, open_records
from trainers.sheets.spelling import name_key, quoted, tidy, value_key
from trainers.sheets.typed import Typed, frame_cells

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = "Path | DataFrame"
FRAME = Path("the DataFrame")
"""What messages call a table that is in memory."""
MAX_ROWS = 5_000_000
BLOCK = 1 << 22
"""Characters that are vetted and parsed at once in a large table."""


def read_table(
    path: TableSource,
    columns: Iterable[str] | None = None,
    *,
    numbers: Iterable[str] = (),
    optional: Iterable[str] = (),
    optional_numbers: Iterable[str] = (),
    as_written: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    limit: int | None = None,
) -> SourceTable:
    """Read `columns` (all, if None) as text and `numbers` as float64.

    Names match whatever their case and spacing, and a name in `numbers` may hold `*`. The optional
    ones are read if they are there. No cell of an `as_written` column marks a totals row. With a
    `limit`, reading stops some time after that many rows.
    """
    request = _Request(columns, numbers, optional, optional_numbers, as_written, limit)
    if not isinstance(path, Path):
        return _read_typed(FRAME, frame_cells(path), request)
    try:
        codecs.lookup(encoding or "utf-8")
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'There is no encoding {quoted(encoding)}. Try "cp1252".') from None
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            with open_records(path, request.keys, attempt, sheet) as records:
                if isinstance(records, Typed):
                    table = _read_typed(path, records, request)
                else:
                    table = _read(path, records, request)
        except MemoryError:
            raise InputError(
                f"There is too little memory to read {path}. Ask for more, or divide the table; "
                "many features can go in a .npy file."
            ) from None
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
        as_written: Iterable[str],
        limit: int | None,
    ) -> None:
        self.limit = limit
        self.literal = frozenset(map(name_key, as_written))
        self.everything = columns is None
        self.columns, self.numbers = list(columns or ()), list(numbers)
        self.optional, self.optional_numbers = list(optional), list(optional_numbers)
        names = self.columns + self.numbers + self.optional + self.optional_numbers
        self.keys = frozenset(map(name_key, names)) - {""}

    def match(self, header: Sequence[str], path: Path) -> tuple[list[str], list[str]]:
        """The headers to read as text, and those to read as numbers."""
        once = {name for name, times in Counter(header).items() if times == 1}
        header = list(dict.fromkeys(header))  # the builder sees that twins agree
        numbers = [h for name in self.numbers for h in expand_pattern(name, header) or [name]]
        numbers += [h for name in self.optional_numbers for h in expand_pattern(name, header)]
        text = self.columns + [name for name in self.optional if find_columns(name, header)]
        if self.everything:
            text += [h for h in header if h and h not in numbers and h in once]
        text, numbers = (
            list(dict.fromkeys(match_column(name, header, path) for name in names))
            for names in (text, numbers)
        )
        return text, numbers


def _read_typed(path: Path, typed: Typed, request: _Request) -> SourceTable:
    check_width(path, len(typed.header))
    builder = _Builder(path, [tidy(name) for name in typed.header], request)
    if builder.header:
        for cells in islice(typed.blocks(builder.wanted or [0]), request.limit and 1):
            rows = np.arange(1, len(next(iter(cells.values()))) + 1, dtype=np.int32)
            builder.add_block(cells, rows + builder.total)
    return builder.table(())


def _read(path: Path, records: Iterable[list[str]], request: _Request) -> SourceTable:
    rest = iter(records)
    top = next_rows(path, rest, HEADER_WITHIN, 1)
    if not any("".join(row).strip() for row in top):
        _check_header_is_near(path, rest, request.keys)
        raise InputError(f"{path} is empty. It needs a header and a row for each image or case.")
    found = find_header(top, request.keys)
    header, start, notes = found.names, found.last + 1, []
    if found.last > found.first:
        notes.append(f"{path.name}: rows {found.first + 1} to {start} were read as its header.")
    if isinstance(records, TextRecords) and _has_row_names(records, header, top[start:]):
        header = ["row.names", *header]
        notes.append(f"{path.name}: each row starts with its name, as R's write.table puts it.")
    room = len(header) if isinstance(records, TextRecords) else MAX_COLUMNS
    while header and not header[-1]:
        header.pop()
    if request.keys.isdisjoint(map(name_key, header)) and len(top) == HEADER_WITHIN:
        rest = _check_header_is_near(path, rest, request.keys)
    builder, body = _Builder(path, header, request), Body(path, header, room, request.literal)
    pending, first = top[start:], start + 1
    if request.limit:
        rest = islice(rest, request.limit)
    elif isinstance(records, TextRecords) and len(top) == HEADER_WITHIN and builder.wanted:
        block = records.block(BLOCK)
        # Importing pandas costs more than it saves on a small table.
        if len(block) >= BLOCK and records.delimiter != " ":
            from trainers.sheets.bulk import parse_block

            for chunk, rows in body.chunks(iter(pending), first, last=False):
                builder.add_rows(chunk, rows)
            pending, first, wanted = [], len(top) + 1, builder.wanted
            while block and (cells := parse_block(block, records.delimiter, header, wanted)):
                rows = np.arange(first, first + len(cells[wanted[0]]), dtype=np.int32)
                builder.add_block(cells, rows)
                first += len(rows)
                block = records.block(BLOCK)
        rest = records.resume(block, first + len(pending))
    for chunk, rows in body.chunks(chain(pending, rest), first):
        builder.add_rows(chunk, rows)
    return replace(builder.table((*notes, *body.warnings())), had_totals=bool(body.totals))


def _check_header_is_near(path: Path, rest: Records, wanted: frozenset[str]) -> Records:
    """Refuse a header that lies too far down to be found. Returns the same records."""
    ahead = next_rows(path, rest, 20 * HEADER_WITHIN * bool(wanted), HEADER_WITHIN + 1)
    for number, row in enumerate(ahead, HEADER_WITHIN + 1):
        cells = re.split(r"[,;|\t]", ",".join(row))
        if len(wanted.intersection(name_key(cell.strip('"')) for cell in cells)) > 1:
            raise InputError(
                f"{path} has its header in row {number}, and the limit is {HEADER_WITHIN - 1} rows "
                f"above the header: it must be in the first {HEADER_WITHIN}. Delete those above it."
            )
    return chain(ahead, rest)


def _has_row_names(records: TextRecords, header: list[str], body: list[list[str]]) -> bool:
    """R leaves its first column out of the header, and quotes or numbers the names in it."""
    rows = [row for row in body if row]
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not all(header):
        return False
    names = [row[0] for row in rows]
    quotes = all(line.startswith('"') for line in records.sample[:2])
    numbered = records.delimiter != "," and names == [str(n + 1) for n in range(len(rows))]
    distinct = len(set(names)) == len(names)
    return (quotes or numbered) and distinct and any(row[-1].strip() for row in rows)


class _Builder:
    """Gathers the wanted columns, piece by piece."""

    def __init__(self, path: Path, header: list[str], request: _Request) -> None:
        self.path, self.header = path, header
        text, numbers = request.match(header, path)
        self.positions = {name: header.index(name) for name in (*text, *numbers)}
        self.twins = [i for i, name in enumerate(header) if self.positions.get(name, i) != i]
        self.wanted = sorted((*self.positions.values(), *self.twins))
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
        header = tuple(dict.fromkeys(self.header))
        return SourceTable(self.path, header, rows, columns, floats, warnings)

    def _add_numbers(self, cells: Callable[[int], list[str]], rows: NDArray[np.int32]) -> None:
        self.rows.append(rows)
        self.total += len(rows)
        if self.total > MAX_ROWS:
            raise InputError(f"{self.path} is over the limit of {MAX_ROWS:,} rows. Divide it.")
        for twin in self.twins:
            name = self.header[twin]
            for row, one, other in zip(rows, cells(self.positions[name]), cells(twin), strict=True):
                if one != other and value_key(one) != value_key(other):
                    raise InputError(
                        f"{self.path} has {self.header.count(name)} columns that could be "
                        f"{quoted(name)}, and they differ in row {row}. "
                        "Rename or remove all but one."
                    )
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
