"""Joining tables and leaving rows out, with a count of what each rule removed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.dataset_file import Condition
from trainers.cohorts.groups import group_key
from trainers.cohorts.splits import id_keys
from trainers.cohorts.summary import Filter
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn, find_columns
from trainers.sheets.spelling import MISSING, listed, quoted
from trainers.text import counted


@dataclass
class Selection:
    """The rows of a table that are still in the cohort."""

    table: SourceTable
    kept: NDArray[np.bool_] = field(init=False)
    filters: list[Filter] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table), bool)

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
        for name in (*added.columns, *added.floats):
            if name in self.table:
                raise InputError(
                    f"{self.table.path} and {other.path} both have a column {quoted(name)}. "
                    "Rename one, or add it to the join's key."
                )
        header = [h for h in other.header if not find_columns(h, self.table.header)]
        self.table = replace(
            self.table,
            header=(*self.table.header, *header),
            columns={**self.table.columns, **added.columns},
            floats={**self.table.floats, **added.floats},
            warnings=self.table.warnings + other.warnings,
        )
        return matches >= 0


def _row_keys(columns: Sequence[TextColumn]) -> list[str]:
    parts = [c.spread(id_keys(c.values), object).tolist() for c in columns]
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
                f"({counted(len(rows), 'such row')}). A joined table needs one row for each key."
            )
    for key in MISSING:
        index.pop(key, None)
    return index
