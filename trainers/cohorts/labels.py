"""A column as a binary label."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError, did_you_mean
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import MISSING, listed, quoted, value_key
from trainers.text import counted

Policy = Literal["missing", "negative", "positive"]

YES = frozenset(("1", "yes", "y", "true", "t", "positive", "pos"))
NO = frozenset(("0", "no", "n", "false", "f", "negative", "neg"))
_OUTCOME = {"missing": np.nan, "negative": 0.0, "positive": 1.0}


@dataclass(frozen=True, eq=False)
class Labels:
    values: NDArray[np.float32]
    """(rows,): 0, 1, or NaN where missing."""
    warnings: tuple[str, ...]


def parse_labels(
    column: TextColumn,
    *,
    positive: Sequence[object] | None = None,
    negative: Sequence[object] | None = None,
    separator: str | None = None,
    uncertain: Policy | None = None,
    blank: Policy | None = None,
    must_occur: bool = True,
) -> Labels:
    """`uncertain` is the policy for −1. A policy left unstated is `missing`, with a warning.

    With a `positive` list every other value is negative, unless there is a `negative` list too:
    then a value in neither is missing.
    """
    cells = _cells(column, separator)
    yes = YES if positive is None else _keys(positive)
    no = _keys(negative) if negative is not None else NO if positive is None else None
    if positive is not None and negative is not None and (both := yes & _keys(negative)):
        raise InputError(f"{column.title}: {listed(sorted(both))} is both positive and negative.")
    if must_occur:
        check_listed_values(column, [*(positive or ()), *(negative or ())], separator)
    outcomes = []
    unstated = {"blank": 0, "uncertain": 0, "unlisted": 0}
    for index, (keys, rows) in enumerate(zip(cells, column.counts().tolist(), strict=True)):
        if keys & yes:
            outcomes.append(1.0)
        elif no is not None and keys & no:
            outcomes.append(0.0)
        elif keys <= MISSING:
            outcomes.append(_OUTCOME[blank or "missing"])
            unstated["blank"] += rows * (blank is None)
        elif keys == {"-1"}:
            outcomes.append(_OUTCOME[uncertain or "missing"])
            unstated["uncertain"] += rows * (uncertain is None)
        elif positive is None:
            raise InputError(
                f"{column.place(index)}: {quoted(column.values[index])} is not 0/1, yes/no or "
                f"true/false. The column holds {listed(_distinct(column), 12)}. Say which values "
                "are positive, with `positive = [...]` in a dataset file, or recode the column."
            )
        else:
            outcomes.append(0.0 if no is None else np.nan)
            unstated["unlisted"] += rows * (no is not None)
    causes = {
        "blank": 'blank or unknown (in a dataset file, blank = "negative" changes this)',
        "uncertain": '−1 (in a dataset file, uncertain = "negative" or "positive" changes this)',
        "unlisted": "in neither the positive nor the negative list",
    }
    warnings = tuple(
        f"Column {quoted(column.name)}: no label for {counted(rows, 'row')}, being {causes[kind]}."
        for kind, rows in unstated.items()
        if rows
    )
    return Labels(column.spread(outcomes, np.float32), warnings)


def _keys(values: Sequence[object]) -> frozenset[str]:
    """A listed `yes` also takes in `1` and `true`, which spreadsheets swap freely."""
    keys = frozenset(map(value_key, values))
    for same in ({"1", "yes", "true"}, {"0", "no", "false"}):
        if keys & same:
            keys |= same
    return keys


def _distinct(column: TextColumn) -> list[str]:
    return sorted(set(map(value_key, column.values)) - MISSING)


def _cells(column: TextColumn, separator: str | None) -> list[set[str]]:
    return [
        {value_key(part) for part in (cell.split(separator) if separator else [cell])}
        for cell in column.values
    ]


def check_listed_values(
    column: TextColumn, wanted: Sequence[object], separator: str | None
) -> None:
    """Refuse a listed value that never occurs, which is most likely misspelt."""
    present = set[str]().union(*_cells(column, separator))
    for value in wanted:
        if not _keys([value]) & present:
            inside = any(value_key(value) in key for key in present)
            hint = ' If a cell lists several, add separator = "|".' if inside else ""
            raise InputError(
                f"{column.title} never holds {quoted(value)}."
                f"{did_you_mean(str(value), present)} "
                f"Its values are {listed(sorted(present - MISSING), 16)}.{hint}"
            )
