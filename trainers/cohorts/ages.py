"""Ages as registries write them: with units, as bands, or as two dates."""

import re
from bisect import bisect_left, bisect_right
from calendar import month_abbr
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from math import inf

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import quoted, says_unknown, tidy, value_key

_WITH_UNIT = re.compile(
    r"([0-9]+(?:[.,][0-9]+)?) ?(y|yo|y/o|yrs?|years?(?: old)?|m|mos?|months?|w|weeks?|d|days?)"
)
_PER_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}

_N = r"([0-9]+(?:\.[0-9]+)?)"
_FILLER = re.compile(r"\baged?\b|(?<![a-z])(?:years?(?: old)?|yrs?|y)\b")
_BETWEEN = re.compile(rf"{_N}(?:-|to|_|\.\.){_N}()|[(\[]{_N}(?:-|,){_N}([)\]])")
_FROM = re.compile(
    rf"(?:>=?|≥|over|above){_N}|{_N}(?:\+|plus|(?:and|or)(?:over|older|above|more|up))"
)
_BELOW = re.compile(rf"(?:<|under|below){_N}")
_UP_TO = re.compile(rf"(?:<=|≤){_N}|{_N}(?:and|or)(?:under|younger|below|less)")
_DECADE = re.compile(r"([1-9]0)'?s")

_TIME = re.compile(r"[ t][0-9]{1,2}:[0-9]{2}.*")
_YEAR_FIRST = re.compile(r"([0-9]{4})(?:([0-9]{2})([0-9]{2})(?:[0-9]{6}(?:\.[0-9]+)?)?)?")
_MONTHS = {name.lower(): number for number, name in enumerate(month_abbr) if name}
_TICKS = 12 * 31
"""In a year. Every month has 31, so that an age is whole exactly on a birthday."""


def in_years(cell: str) -> str:
    """`013M` as a number of years. Anything else stays as it is."""
    if age := _WITH_UNIT.fullmatch(tidy(cell).casefold()):
        return repr(float(age[1].replace(",", ".")) / _PER_YEAR[age[2][0]])
    return "" if cell.strip() in ("Y", "M", "W", "D") else cell  # DICOM's unit, without its number


def band_as_number(
    cells: list[str], bins: Sequence[float], place: Callable[[int], str]
) -> list[str]:
    """With each band, such as `60-69` or `>89`, replaced by a number of the bin that holds it."""
    bands = {index: band for index, cell in enumerate(cells) if (band := _band(cell))}
    starts = {low for low, _, _ in bands.values()}
    numbers = list(cells)
    for index, (low, high, holds_high) in bands.items():
        if holds_high is None:  # 50-60 beside 60-70 ends before 60
            holds_high = high not in starts
        first, last = (
            bisect_right(bins, low),
            (bisect_right if holds_high else bisect_left)(bins, high),
        )
        if first < last:
            edges = ", ".join(f"{start:g}" for start in sorted(starts) if start > 0)
            raise InputError(
                f"{place(index)}: the band {quoted(cells[index])} lies across the edge "
                f"{bins[first]:g}, so its group is unknown. Cut where a band starts"
                f"{f' ({edges})' if edges else ''}, or leave the bins out."
            )
        numbers[index] = f"{low:f}"
    return numbers


def _band(cell: str) -> tuple[float, float, bool | None] | None:
    """Its lowest and highest value, and whether it holds the highest, if that is said."""
    if cell.replace(".", "").isdigit():
        return None
    text = _FILLER.sub("", value_key(cell)).replace(" ", "")
    if found := _BETWEEN.fullmatch(text):
        low, high, end = (part for part in found.groups() if part is not None)
        holds = end == "]" if end else None
        return (float(low), float(high), holds) if float(low) <= float(high) else None
    if found := _FROM.fullmatch(text):
        return float(found[1] or found[2]), inf, True
    if found := _BELOW.fullmatch(text):
        return 0, float(found[1]), False
    if found := _UP_TO.fullmatch(text):
        return 0, float(found[1] or found[2]), True
    found = _DECADE.fullmatch(text)
    return (float(found[1]), float(found[1]) + 10, False) if found else None


def ages_between(born: TextColumn, at: TextColumn, day_first: bool | None) -> list[TextColumn]:
    """The ages, once for each order of day and month that the dates allow.

    Where either is only a year, the age is the difference of the years.
    """
    readings = []
    for start in _readings(born, day_first):
        for end in _readings(at, day_first):
            within = np.nan_to_num(end[:, 1] - start[:, 1]) / _TICKS
            ages, codes = np.unique(end[:, 0] - start[:, 0] + within, return_inverse=True)
            values = ["" if np.isnan(age) else f"{age:.4f}" for age in ages]
            readings.append(TextColumn("age", born.path, values, codes.astype(np.int32), born.rows))
    return readings


def _readings(column: TextColumn, day_first: bool | None) -> list[NDArray[np.float64]]:
    """(rows, 2): the year and the ticks into it."""
    orders = (True, False) if day_first is None else (day_first,)
    tried = [[_date(cell, order) for cell in column.values] for order in orders]
    valid = [dates for dates in tried if None not in dates]
    if not valid:
        index = min(tried, key=lambda dates: dates.count(None)).index(None)
        raise InputError(
            f"{column.place(index)}: {quoted(column.values[index])} is not a year or a date like "
            "the column's others. Write it with a four-digit year, as in 1955-03-21."
        )
    distinct = valid[:1] if valid[0] == valid[-1] else valid
    return [column.spread(dates, np.float64) for dates in distinct]


def _date(cell: str, day_first: bool) -> tuple[float, float] | None:
    text = _TIME.sub("", value_key(cell))
    if says_unknown(text) or text == "nat" or not text.strip("0-/."):
        return np.nan, np.nan
    parts = re.findall(r"[0-9]+|[a-z]{3,}", text)
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            parts = [part for part in found.groups() if part]
        elif len(text) == 5 and text.isdigit():  # a spreadsheet's count of days
            parts = str(date(1899, 12, 30) + timedelta(int(text))).split("-")
        if len(parts) == 1 and len(parts[0]) == 4:
            return int(parts[0]), np.nan
        if len(parts[0]) == 4 and parts[0].isdigit():
            year, month, day = parts
        else:
            month, day, year = parts
            if day.isalpha() or (day_first and not month.isalpha()):
                month, day = day, month
        when = date(int(year), _MONTHS.get(month[:3]) or int(month), int(day))
    except (ValueError, IndexError, OverflowError):
        return None
    return (when.year, (when.month - 1) * 31 + when.day) if len(year) == 4 else None
