"""Which of a download's tables hold its rows, and which to join to them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trainers.cohorts.drafting.clues import Guesses
from trainers.cohorts.drafting.findings import guess_labels
from trainers.cohorts.drafting.people import guess_attributes
from trainers.cohorts.drafting.pictures import names_files
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import SPLIT_WORDS, id_keys
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn, stack_tables
from trainers.sheets.spelling import listed, quoted
from trainers.sheets.table import read_table

_TABLE = re.compile(
    r"([^/]*/){0,2}[^/~]+(\.(csv|tsv|tab|xlsx?|parquet|jsonl|json)(\.(gz|bz2|xz|zip))?|metadata)",
    re.IGNORECASE,
)
_SIDES = {"od": "OD", "os": "OS", "left": "left", "right": "right"}
_PEEK, _MOST = 500, 24

Tables = dict[str, str]
"""Paths from the root, by the names that the column `table` gives them."""


def find_tables(files: Sequence[str]) -> list[str]:
    return [name for name in files if _TABLE.fullmatch(name)][:_MOST]


def families(names: Sequence[str]) -> list[Tables]:
    """Tables whose names differ only in a split or a side, as train.csv and test.csv do."""
    found = defaultdict[str, Tables](dict)
    for name in names:
        for word in re.finditer(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name):
            if (part := word[0].lower()) in SPLIT_WORDS or part in _SIDES:
                found[name.replace(word[0], "*")][_SIDES.get(part, word[0])] = name
    return [
        dict(sorted(family.items(), key=lambda item: SPLIT_WORDS.get(item[0].lower(), 0)))
        for family in found.values()
        if len(family) > 1
    ]


def choose_tables(root: Path, names: Sequence[str]) -> Tables:
    """Those with labels, names of images and attributes, as far as their first rows show."""
    options = [*families(names), *({"": name} for name in names)]
    if len(options) == 1:
        return options[0]
    merits = []
    for tables in options:
        with suppress(InputError):
            table = read_tables(root, tables, _PEEK)
            roles, first = _roles(table), next(iter(tables.values()))
            pictures = any(map(names_files, table.columns.values()))
            named = bool(re.search("label|truth|meta", first, re.IGNORECASE))
            merit = bool(roles.labels), pictures, len(tables), bool(roles.attributes), named
            merits.append((merit, (root / first).stat().st_size, tables))
    if not merits:
        raise InputError(f"None of the tables in {root} can be read: {listed(names)}. Name one.")
    return max(merits, key=lambda entry: entry[:2])[2]


def read_tables(root: Path, tables: Tables, limit: int | None = None) -> SourceTable:
    """One under another, in the columns that all have."""
    read = {name: read_table(root / path, limit=limit) for name, path in tables.items()}
    if len(read) == 1:
        return next(iter(read.values()))
    return stack_tables(
        [
            replace(
                table,
                columns={
                    n: c for n, c in table.columns.items() if all(n in t for t in read.values())
                },
            ).adding(TextColumn.of("table", table.path, [name] * len(table), table.rows))
            for name, table in read.items()
        ]
    )


def with_joins(
    table: SourceTable, root: Path, others: Sequence[str], guesses: Guesses
) -> tuple[SourceTable, list[str]]:
    """Join the tables that bring labels or attributes which this one lacks, and name them."""
    selection, joins = Selection(table), []
    for name in others:
        ours = _roles(selection.table)

        def brings(theirs: Guesses, ours: Guesses = ours) -> bool:
            labels = bool(theirs.labels) and not ours.labels
            return labels or (bool(theirs.attributes) and not ours.attributes)

        if ours.labels and ours.attributes:
            break
        with suppress(InputError):
            if join := _join(selection, root, name, brings):
                joins.append(join)
    if joins:
        guesses.keys["join"] = joins if len(joins) > 1 else joins[0]
        keys = ", ".join(f"{join['table']} by {quoted(join['on'])}" for join in joins)
        guesses.doubts["join"] = f"The rows seem to match those of {keys}."
    return selection.table, [join["table"] for join in joins]


def _roles(table: SourceTable) -> Guesses:
    roles, columns = Guesses(), list(table.columns.values())
    guess_attributes(columns, roles)
    guess_labels(columns, roles)
    return roles


def _join(
    selection: Selection, root: Path, name: str, brings: Callable[[Guesses], bool]
) -> dict[str, str] | None:
    if not brings(_roles(read_table(root / name, limit=_PEEK))):
        return None
    table, other = selection.table, read_table(root / name)
    theirs = [c for c in other.columns.values() if len(c.values) == len(other)][:8]
    ours = sorted(table.columns.values(), key=lambda column: -len(column.values))[:8]
    for key in theirs:
        known = set(id_keys(key.values))
        for column in ours:
            # Any two columns of small numbers overlap, so those need one name too.
            alike = column.name.lower() == key.name.lower() or not column.values[0].isdigit()
            if alike and 2 * len(known.intersection(id_keys(column.values))) > len(column.values):
                fresh = {n: c for n, c in other.columns.items() if c is key or n not in table}
                selection.join(replace(other, columns=fresh), [column.name], [key.name])
                join = {"table": name, "on": column.name}
                return join if key.name == column.name else join | {"other_on": key.name}
    return None
