"""A table in memory. Text is kept once per distinct value, so parsing costs little per row."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from trainers.errors import InputError, did_you_mean
from trainers.sheets.numbers import NumberParser
from trainers.sheets.spelling import listed, name_key, quoted, tidy


@dataclass(frozen=True, eq=False)
class TextColumn:
    name: str
    path: Path
    values: Sequence[str]
    """The distinct cells, as written. Each occurs in some row."""
    codes: NDArray[np.int32]
    """(rows,): an index into `values`."""
    rows: NDArray[np.int32]
    """(rows,): each row's number as a spreadsheet shows it, or 0 if it is from no table."""

    @classmethod
    def of(cls, name: str, path: Path, cells: Iterable[str], rows: NDArray[np.int32]) -> Self:
        seen = defaultdict[str, int](count().__next__)
        codes = np.fromiter(map(seen.__getitem__, cells), np.int32)
        return cls(name, path, list(seen), codes, rows)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def title(self) -> str:
        return f"{self.path}, column {quoted(self.name)}"

    def place(self, value: int) -> str:
        """Where one of `values` first occurs."""
        row = self.rows[np.argmax(self.codes == value)]
        return f"{self.path}, row {row}, column {quoted(self.name)}" if row else self.title

    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.codes, minlength=len(self.values))

    def spread(self, per_value: Sequence[Any] | NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
        """One result per row, from one per distinct value."""
        return np.asarray(per_value, dtype)[self.codes]

    def text(self) -> list[str]:
        """Each row's cell, trimmed."""
        return list(self.spread([value.strip() for value in self.values], object))

    def mapped(self, name: str, rule: Callable[[str], str]) -> Self:
        """A column derived from this one's trimmed cells."""
        derived = self.of(name, self.path, map(rule, map(str.strip, self.values)), self.rows)
        return replace(derived, codes=derived.codes[self.codes])

    def take(self, rows: NDArray[np.intp]) -> Self:
        """These rows, where -1 gives a blank cell."""
        codes = np.append(self.codes, np.int32(len(self.values)))[rows]
        used = np.bincount(codes, minlength=len(self.values) + 1) > 0
        values = np.array([*self.values, ""], object)[used].tolist()
        renumbered = (np.cumsum(used) - 1).astype(np.int32)[codes]
        numbers = np.append(self.rows, np.int32(0))[rows]
        return replace(self, values=values, codes=renumbered, rows=numbers)


@dataclass(frozen=True, eq=False)
class SourceTable:
    path: Path
    header: tuple[str, ...]
    """Every column of the file, read or not."""
    rows: NDArray[np.int32]
    """(rows,): each row's number as a spreadsheet shows it."""
    columns: Mapping[str, TextColumn]
    floats: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    had_totals: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(find_columns(name, [*self.columns, *self.floats]))

    def __getitem__(self, name: str) -> TextColumn:
        """A column that was read as text, whatever the case and spacing of its name."""
        return self.columns[match_column(name, list(self.columns), self.path, self.header)]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column as numbers, NaN where missing."""
        names = list({**self.floats, **self.columns})
        found = match_column(name, names, self.path, self.header)
        return self.floats[found] if found in self.floats else parse_numbers(self.columns[found])

    def take(self, rows: NDArray[np.intp]) -> Self:
        """These rows, where -1 gives a blank one."""
        return replace(
            self,
            rows=np.append(self.rows, np.int32(0))[rows],
            columns={name: column.take(rows) for name, column in self.columns.items()},
            floats={name: np.append(cells, np.nan)[rows] for name, cells in self.floats.items()},
        )

    def adding(self, *columns: TextColumn) -> Self:
        """With these columns, in place of any of the same names."""
        new = {name_key(column.name) for column in columns}
        kept = {name: c for name, c in self.columns.items() if name_key(name) not in new}
        return replace(
            self,
            header=tuple(dict.fromkeys((*self.header, *(column.name for column in columns)))),
            columns=kept | {column.name: column for column in columns},
        )


def stack_tables(tables: Sequence[SourceTable]) -> SourceTable:
    """One table under another. Its rows are numbered as if each were pasted under the last."""
    for table in tables:
        for other in tables:
            for name in (*other.columns, *other.floats):
                if name not in table:
                    raise InputError(
                        f"{table.path} has no column {quoted(name)}, which {other.path.name} has. "
                        "Tables that are listed together need the same columns."
                    )
    first = tables[0]
    path = first.path.with_name(" + ".join(table.path.name for table in tables))
    starts = np.cumsum([0, *(table.rows[-1] for table in tables)], dtype=np.int32)
    rows = np.concatenate([t.rows + start for t, start in zip(tables, starts, strict=False)])

    def stacked(name: str) -> TextColumn:
        cells = (table[name].spread(table[name].values, object) for table in tables)
        return TextColumn.of(name, path, chain.from_iterable(cells), rows)

    return SourceTable(
        path,
        first.header,
        rows,
        {name: stacked(name) for name in first.columns},
        {name: np.concatenate([table.numbers(name) for table in tables]) for name in first.floats},
        tuple(warning for table in tables for warning in table.warnings),
        any(table.had_totals for table in tables),
    )


def parse_numbers(column: TextColumn) -> NDArray[np.float64]:
    """NaN where missing."""
    parser = NumberParser()
    numbers = parser.parse(column.values, column.place)
    parser.finish()
    return numbers[column.codes]


def find_columns(name: str, header: Sequence[str]) -> list[str]:
    """The headers that a name could mean: exact ones, or else those differing in case or spaces."""
    exact, key = tidy(name), name_key(name)
    return [exact] * header.count(exact) or [h for h in header if h and name_key(h) == key]


def match_column(name: str, header: Sequence[str], path: Path, known: Sequence[str] = ()) -> str:
    found = find_columns(name, header)
    if len(found) > 1:
        raise InputError(
            f"{path} has {len(found)} columns that could be {quoted(name)}: {listed(found)}. "
            "Rename or remove all but one."
        )
    if not found:
        names = [h for h in known or header if h]
        raise InputError(
            f"{path} has no column {quoted(name)}.{did_you_mean(name, names)} "
            f"Its columns are {listed(names, 30)}."
        )
    return found[0]


def expand_pattern(pattern: str, header: Sequence[str]) -> list[str]:
    """The headers that match a name in which `*` stands for any text, in the file's order."""
    if "*" not in pattern:
        return find_columns(pattern, header)
    parts = (re.escape(part) for part in _loosely(pattern).split("*"))
    expression = re.compile(".*".join(parts))
    return [h for h in header if h and expression.fullmatch(_loosely(h))]


def _loosely(name: str) -> str:
    # Unlike `name_key` this keeps the gap, so that `f_*` does not take in `female`.
    return re.sub(r"[ _-]+", "_", tidy(name).casefold())
