"""Joining tables and leaving rows out, with a count of what each rule removed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.dataset_file import Condition, JoinSpec
from trainers.cohorts.groups import group_key
from trainers.cohorts.splits import whole_ids
from trainers.cohorts.summary import Filter
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn, find_columns, match_column
from trainers.sheets.spelling import MISSING, listed, quoted, says_unknown
from trainers.sheets.table import TableSource, read_table
from trainers.text import counted


@dataclass
class Selection:
    """The rows of a table that are still in the cohort."""

    table: SourceTable
    kept: NDArray[np.bool_] = field(init=False)
    filters: list[Filter] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Every table that was read."""
    corrections: list[str] = field(default_factory=list)
    """What the first release misread here, so that its runs have another fingerprint."""

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table), bool)
        self.files = self.files or [self.table.path]

    def rows(self) -> SourceTable:
        return self.table if self.kept.all() else self.table.take(np.flatnonzero(self.kept))

    def notes(self) -> list[str]:
        """Every warning, and what each filter removed."""
        left_out = [f"Left out {counted(f.removed, 'row')} where {f.reason}." for f in self.filters]
        return [*self.table.warnings, *self.warnings, *left_out]

    def keep(self, wanted: NDArray[np.bool_], reason: str) -> None:
        """`wanted` covers all the table's rows; `reason` describes those that go."""
        self.filters.append(Filter(reason, int((self.kept & ~wanted).sum())))
        self.kept &= wanted
        if not self.kept.any():
            steps = "; ".join(f"{f.reason}: {f.removed:,}" for f in self.filters if f.removed)
            raise InputError(
                f"No row of {self.table.path} is left. Rows removed, by rule: {steps}."
            )

    def drop(self, rows: NDArray[np.intp], reason: str) -> None:
        wanted = np.ones(len(self.table), bool)
        wanted[rows] = False
        self.keep(wanted, reason)

    def where(self, name: str, condition: Condition, *, own: bool = True) -> None:
        """`own` is false for a format's default, whose values the user cannot have misspelt."""
        column = self.table[name]
        keys = [group_key(value) for value in column.values]
        for value in (*(condition.keep or ()), *condition.exclude):
            if own and group_key(value) not in keys:
                self.warnings.append(
                    f"where: column {quoted(column.name)} never holds {quoted(value)}."
                )
        if condition.keep is not None:
            wanted = set(map(group_key, condition.keep))
            if wanted.isdisjoint(keys):
                raise InputError(
                    f"{column.title} holds none of {listed(condition.keep)}, so `where` leaves no "
                    f"row. Its values are {listed(sorted(column.values))}."
                )
            reason = f"{name} is not {' or '.join(map(str, condition.keep))}"
            self.keep(column.spread([key in wanted for key in keys], bool), reason)
        if condition.exclude:
            unwanted = set(map(group_key, condition.exclude))
            reason = f"{name} is {' or '.join(str(v) or 'blank' for v in condition.exclude)}"
            self.keep(column.spread([key not in unwanted for key in keys], bool), reason)
        if condition.min is not None:
            reason = f"{name} is under {condition.min:g} or missing"
            self.keep(self.table.numbers(name) >= condition.min, reason)
        if condition.max is not None:
            reason = f"{name} is over {condition.max:g} or missing"
            self.keep(self.table.numbers(name) <= condition.max, reason)

    def join_file(
        self, path: Path, join: JoinSpec, columns: Sequence[str], numbers: Sequence[str]
    ) -> None:
        """Add whichever of these columns the table at `path` has."""
        keys = join.other_on or join.on
        other = read_table(
            path,
            keys,
            optional=columns,
            optional_numbers=numbers,
            encoding=join.encoding,
            sheet=join.sheet,
        )
        if unmatched := int((~self.join(other, join.on, keys)).sum()):
            self.warnings.append(
                f"{other.path.name} has no match for {counted(unmatched, 'row')}, "
                "whose cells from it are blank."
            )

    def join(
        self, other: SourceTable, on: Sequence[str], other_on: Sequence[str] | None = None
    ) -> NDArray[np.bool_]:
        """Add the other table's columns, blank where it has no match. Returns which rows match."""
        theirs = [other[name] for name in other_on or on]
        if len(theirs) != len(on):
            raise InputError(f"The join with {other.path} needs as many other_on columns as on.")
        ours, their_keys = _row_keys([self.table[name] for name in on]), _row_keys(theirs)
        index = _index(other, their_keys, {column.name for column in theirs})
        matches = np.fromiter(map(index.get, ours, repeat(-1)), np.intp, len(ours))
        if (matches < 0).all():
            raise InputError(
                f"No row of {self.table.path} has a match in {other.path}: its keys are like "
                f"{listed(ours[:3])}, and the other's like {listed(their_keys[:3])}. "
                "Keys are compared as text, so 007 is not 7."
            )
        # The key is not repeated, but a key with another name is a column like any other.
        fresh = {n: c for n, c in other.columns.items() if c not in theirs or n not in self.table}
        added = replace(other, columns=fresh).take(matches)
        twins = [name for name in (*added.columns, *added.floats) if name in self.table]
        for name in twins:
            if (differs := _differ(self.table, added, name) & (matches >= 0)).any():
                raise InputError(
                    f"{self.table.path} and {other.path} both have a column {quoted(name)}, and "
                    f"they differ in row {self.table.rows[differs.argmax()]} of the first. "
                    "Rename one, or add it to the join's key."
                )
        self.files.append(other.path)
        header = [h for h in other.header if not find_columns(h, self.table.header)]
        self.table = replace(
            self.table,
            header=(*self.table.header, *header),
            columns={
                **self.table.columns,
                **{n: c for n, c in added.columns.items() if n not in twins},
            },
            floats={
                **self.table.floats,
                **{n: c for n, c in added.floats.items() if n not in twins},
            },
            warnings=self.table.warnings + other.warnings,
        )
        return matches >= 0


def select_rows(
    table: TableSource,
    columns: Sequence[str],
    *,
    numbers: Sequence[str] = (),
    joins: Sequence[JoinSpec] = (),
    where: Mapping[str, Condition] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Selection:
    """What a dataset file's `table`, `join` and `where` do, for a table that has no such file."""
    text = [*columns, *(where or ()), *(name for join in joins for name in join.on)]
    selection = Selection(
        read_table(
            table, (), optional=text, optional_numbers=numbers, encoding=encoding, sheet=sheet
        )
    )
    for join in joins:
        selection.join_file(Path(join.table).expanduser(), join, text, numbers)
    found = selection.table
    for name in (*columns, *numbers):
        match_column(name, list({**found.columns, **found.floats}), found.path, found.header)
    for name, condition in (where or {}).items():
        selection.where(name, condition)
    return selection


def agreed(column: TextColumn, owners: NDArray[np.integer]) -> tuple[TextColumn, NDArray[np.intp]]:
    """In each row the one value that its owner's rows have, and the owners that have several.

    Blank cells do not count, and an owner with several values gets a blank.
    """
    keys = [group_key(value) for value in column.values]
    firsts: dict[str, int] = {}
    kinds = [-1 if says_unknown(key) else firsts.setdefault(key, i) for i, key in enumerate(keys)]
    cells = column.spread(kinds, np.intp)
    known = np.flatnonzero(cells >= 0)
    source = np.empty(int(owners.max()) + 1, np.intp)
    source[owners] = np.arange(len(owners))
    source[owners[known]] = known
    several = np.unique(owners[known][cells[known] != cells[source[owners[known]]]])
    source[several] = -1
    return replace(column.take(source[owners]), rows=column.rows), several.astype(np.intp)


def _differ(ours: SourceTable, theirs: SourceTable, name: str) -> NDArray[np.bool_]:
    if find_columns(name, list(theirs.floats)):
        return ~np.isclose(ours.numbers(name), theirs.numbers(name), 0, 0, equal_nan=True)
    one, other = (
        column.spread([group_key(value) for value in column.values], object)
        for column in (ours[name], theirs[name])
    )
    return np.asarray(one != other)


def _row_keys(columns: Sequence[TextColumn]) -> list[str]:
    parts = [c.spread(whole_ids(c), object).tolist() for c in columns]
    return parts[0] if len(parts) == 1 else list(map("\t".join, zip(*parts, strict=True)))


def _index(table: SourceTable, keys: list[str], key_names: set[str]) -> dict[str, int]:
    """Each key's row. A repeated key is harmless only if its rows agree in all that was read."""
    index = dict(zip(keys, range(len(keys)), strict=True))
    if len(index) < len(keys):
        last = np.array([index[key] for key in keys])
        differs = np.zeros(len(keys), bool)
        for name, column in table.columns.items():
            if name not in key_names:
                cells = column.spread(list(map(group_key, column.values)), object)
                differs |= cells != cells[last]
        for numbers in table.floats.values():
            differs |= ~np.isclose(numbers, numbers[last], rtol=0, atol=0, equal_nan=True)
        if rows := [row for row in np.flatnonzero(differs) if keys[row] not in MISSING]:
            raise InputError(
                f"{table.path}: rows {table.rows[rows[0]]} and {table.rows[last[rows[0]]]} have "
                f"the same key, {quoted(keys[rows[0]])}, and different values "
                f"({counted(len(rows), 'such row')}). A joined table needs one row for each key; "
                "one with a row for each box goes in `table`, with one_row_per_image = true."
            )
    for key in MISSING:
        index.pop(key, None)
    return index
