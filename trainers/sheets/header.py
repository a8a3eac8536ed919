"""Which rows of a table name its columns, and which at its foot are no data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from trainers.sheets.spelling import MISSING, name_key, tidy

Rows = Sequence[Sequence[str]]

TOTAL = re.compile(
    r"\b(?:(?:grand|sub|overall|column)[ -]?)?(?:totals?|totale|totaal|sum|summe|gesamt|count|mean"
    r"|average|avg|median|sd|std|stdev|min|max|合计|总计|合計)\b",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"(?:n ?= ?)?[(\[]?[-+−]?[.,]?[0-9][0-9.,:/eE+\-% ±()]*|#DIV/0!|#VALUE!")
_UNIT = re.compile(r"[(\[].*[)\]]|years?|yrs?|%|[mckµ]?[gm]|mmhg", re.IGNORECASE)
_DEEPEST = 3


@dataclass(frozen=True)
class Header:
    names: list[str]
    first: int
    last: int
    """The rows that it takes, counted from 0."""


def find_header(rows: Rows, wanted: frozenset[str]) -> Header:
    """Around the row that names most of the wanted columns, or else the first that is no title."""
    named = [len(wanted.intersection(map(name_key, row))) for row in rows]
    filled = [len(_filled(row)) for row in rows]
    if max(named) > 1:
        at = named.index(max(named))
    else:
        wide = [i for i, count in enumerate(filled) if count > max(filled) / 2 or count > 3] or [0]
        at = next((i for i in wide if named[i]), wide[0])
    first = last = at
    while last - at + 1 < _DEEPEST and _continues(rows[at : last + 1], rows[last + 1 :], wanted):
        last += 1
    while first and last - first + 1 < _DEEPEST:
        above = rows[first - 1]
        gaps = {i for row in rows[last + 1 :] for i in _filled(row)}
        gaps -= {i for row in rows[first : last + 1] for i in _filled(row)}
        supplied = [above[i] for i in gaps.intersection(_filled(above))]
        repeats = max(Counter(filter(None, rows[first])).values(), default=0) > 1
        spans = filled[first - 1] > 1 and (supplied or repeats) and not _figures(above)
        if not spans and wanted.isdisjoint(map(name_key, supplied)):
            break
        first -= 1
    return Header(_names(rows[first : last + 1], wanted), first, last)


def totals_rows(rows: Rows) -> dict[int, int]:
    """The rows at the foot that sum up those above, each with the column that says so."""
    found = {}
    for index in range(len(rows) - 1, 0, -1):
        cells = {i: tidy(rows[index][i]) for i in _filled(rows[index])}
        words = [i for i, cell in cells.items() if not _is_figure(cell)]
        title = cells[words[0]] if words else ""
        rest = re.sub(
            r"[\W\d]|\b(n|rows|patients|cases|images)\b", "", TOTAL.sub("", title.lower())
        )
        if TOTAL.search(title) and not rest and not title[-1].isdigit():
            above = (tidy(row[words[0]]).lower() for row in rows[:index] if len(row) > words[0])
            others = (cells[i] for i in words[1:] if not TOTAL.search(cells[i]))
            if title.lower() in above or any(cell.lower() not in MISSING for cell in others):
                break
            found[index] = words[0]
        elif len(cells) > 1:
            break
    return found


def _filled(row: Sequence[str]) -> list[int]:
    return [index for index, cell in enumerate(row) if cell.strip()]


def _is_figure(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell.strip()))


def _figures(row: Sequence[str]) -> int:
    return sum(map(_is_figure, row))


def _continues(header: Rows, below: Rows, wanted: frozenset[str]) -> bool:
    """Whether the first row below is more of the header: words that are like no data under them."""
    if len(below) < 3 or _figures(below[0]):
        return False
    row, body = below[0], below[_DEEPEST - len(header) :]
    cells = {i: tidy(row[i]) for i in _filled(row)}
    under = {i: {tidy(r[i]) for r in body if len(r) > i} for i in cells}
    if not cells or any(c in under[i] or c.lower() in MISSING for i, c in cells.items()):
        return False
    if any(list(row) == list(above) for above in header):
        return False
    named = {i for above in header for i in _filled(above)}
    known = {name_key(cell) for above in header for cell in above}
    if (wanted - known).intersection(map(name_key, cells.values())):
        return True
    data = {i: [c for c in column if c.lower() not in MISSING] for i, column in under.items()}
    over_numbers = sum(0 < _figures(column) == len(column) for column in data.values())
    fills_gaps = any(i not in named and data[i] for i in cells)
    sparse = len(named.intersection(cells)) <= len(named) / 2
    return over_numbers > 1 or (fills_gaps and (sparse or over_numbers > 0))


def _names(rows: Rows, wanted: frozenset[str]) -> list[str]:
    """A column goes by its lowest name, unless another is wanted or that one is not its alone."""
    if len(rows) == 1:
        return [tidy(cell) for cell in rows[0]]
    columns = [[tidy(cell) for cell in column] for column in zip_longest(*rows, fillvalue="")]
    described = all(column[0] for column in columns) and len({c[0] for c in columns}) == len(
        columns
    )
    group, options = "", []
    for column in columns:
        group = column[0] or group  # a merged cell is written in its first column only
        parts = [cell for cell in column if cell] or [""]
        lowest = next((c for c in reversed(parts) if not _UNIT.fullmatch(c)), parts[0])
        full = f"{group} {lowest}" if group != lowest and lowest else lowest
        options.append((parts[0] if described else lowest, full.strip(), parts))
    counts = Counter(name for _, _, parts in options for name in set(parts))
    names = []
    for usual, full, parts in options:
        own = [name for name in reversed(parts) if counts[name] == 1]
        asked = (name for name in (*own, full) if name_key(name) in wanted)
        names.append(next(asked, usual if usual in own else full))
    return names
