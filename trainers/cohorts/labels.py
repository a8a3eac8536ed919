"""A column as a binary label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError, did_you_mean
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import MISSING, listed, quoted, says_unknown, value_key
from trainers.text import counted

Policy = Literal["missing", "negative", "positive"]

YES = frozenset(("1", "yes", "y", "true", "t", "positive", "pos"))
NO = frozenset(("0", "no", "n", "false", "f", "negative", "neg"))
_OUTCOME = {"missing": np.nan, "negative": 0.0, "positive": 1.0}
_LIST = re.compile(r"""\s*(?:\[(.*)\]|[({](\s*['"].*)[)}])\s*""", re.DOTALL)
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,;][^,;]*)""")
_SEPARATOR = re.compile(r"[|;,/+&]| and ")


@dataclass(frozen=True, eq=False)
class Labels:
    values: NDArray[np.float32]
    """(rows,): 0, 1, or NaN where missing."""
    warnings: tuple[str, ...]
    corrected: bool = False
    """Whether a list, or a phrase for no answer, gave a row another label than its bare text."""


def parse_labels(
    column: TextColumn,
    *,
    positive: Sequence[object] | None = None,
    negative: Sequence[object] | None = None,
    separator: str | None = None,
    uncertain: Policy | None = None,
    blank: Policy | None = None,
    missing: Sequence[object] = (),
    must_occur: bool = True,
    lenient: bool = False,
) -> Labels:
    """`uncertain` is the policy for −1. A policy left unstated is `missing`, with a warning.

    With a `positive` list every other value is negative, unless there is a `negative` list too:
    then a value in neither is missing. With `negative` alone every other value is positive.
    `lenient` is for rows that are only to be scored.
    """
    named = (*(positive or ()), *(negative or ()))
    cells, counts = _cells(column, separator, named), column.counts().tolist()
    usual = positive is None and negative is None
    yes = YES if usual else _keys(positive or ())
    no = NO if usual else _keys(negative or ())
    if both := yes & no:
        raise InputError(f"{column.title}: {listed(sorted(both))} is both positive and negative.")
    if must_occur:
        check_listed_values(column, named, separator)
    stated = _keys(missing)
    kinds = []
    for index, keys in enumerate(cells):
        known = {key for key in keys if key not in stated and not says_unknown(key)}
        if keys & yes:
            kinds.append("positive")
        elif keys & no and (positive is not None or known <= no or usual):
            kinds.append("negative")
        elif keys <= stated:
            kinds.append("missing")
        elif not known:
            kinds.append("blank")
        elif keys == {"-1"}:
            kinds.append("uncertain")
        elif usual:
            raise InputError(
                f"{column.place(index)}: {quoted(column.values[index])} is not 0/1, yes/no or "
                f"true/false. The column holds {listed(_distinct(column), 12)}. Say which values "
                "are positive, with `positive = [...]` in a dataset file or --positive in an audit."
            )
        else:
            kinds.append("positive" if not yes else "unlisted" if no else "negative")
    notes = _hidden_positives(column, cells, kinds, yes) if positive else []
    if uncertain is None and "uncertain" in kinds and blank != "negative":
        if set(kinds) == {"positive", "uncertain"} and positive and not negative:
            uncertain = "negative"
            notes.append(f"Column {quoted(column.name)}: −1 is its only other value, so negative.")
        elif "negative" not in kinds and "positive" in kinds and not lenient:
            raise InputError(
                f"{column.title} has no negatives: its −1 was read as uncertain. To make −1 "
                'negative, add uncertain = "negative" to the label, or --positive 1 to an audit.'
            )
    policies = {"blank": blank, "uncertain": uncertain, "unlisted": None, "missing": None}
    outcomes = [_OUTCOME[policies.get(kind, kind) or "missing"] for kind in kinds]
    unstated = {
        cause: sum(rows for kind, rows in zip(kinds, counts, strict=True) if kind == cause)
        for cause, policy in policies.items()
        if policy is None
    }
    causes = {
        "blank": 'blank or unknown (in a dataset file, blank = "negative" changes this)',
        "uncertain": '−1 (in a dataset file, uncertain = "negative" or "positive" changes this)',
        "unlisted": "in neither the positive nor the negative list",
        "missing": "listed as missing",
    }
    warnings = tuple(
        f"Column {quoted(column.name)}: no label for {counted(rows, 'row')}, being {causes[kind]}."
        for kind, rows in unstated.items()
        if rows
    )
    plain = _cells(column, separator, ())
    corrected = (
        positive is not None
        and any(yes & bare for bare in plain)
        and any(
            not yes & bare
            if kind == "positive"
            else outcome != 0 and not bare <= MISSING and not no
            for kind, outcome, bare in zip(kinds, outcomes, plain, strict=True)
            if kind in ("positive", "blank")
        )
    )
    return Labels(column.spread(outcomes, np.float32), (*notes, *warnings), corrected)


def _hidden_positives(
    column: TextColumn, cells: list[set[str]], kinds: list[str], yes: frozenset[str]
) -> list[str]:
    """A warning of cells that list a positive value among others, and so did not match."""
    found = [
        (index, mark[0])
        for index, keys in enumerate(cells)
        if kinds[index] in ("negative", "unlisted")
        for key in keys
        if (mark := _SEPARATOR.search(key)) and yes & set(map(value_key, _SEPARATOR.split(key)))
    ]
    if not found:
        return []
    rows = int(column.counts()[list(dict(found))].sum())
    index, separator = found[0]
    return [
        f"Column {quoted(column.name)}: {counted(rows, 'negative row')} with a positive value "
        f"among others, such as {quoted(column.values[index])}. If a cell lists several findings, "
        f'add separator = "{separator}" to the label.'
    ]


def _keys(values: Sequence[object]) -> frozenset[str]:
    """A listed `yes` also takes in `1` and `true`, which spreadsheets swap freely."""
    keys = frozenset(map(value_key, values))
    for same in ({"1", "yes", "true"}, {"0", "no", "false"}):
        if keys & same:
            keys |= same
    return keys


def _distinct(column: TextColumn) -> list[str]:
    return sorted(set(map(value_key, column.values)) - MISSING)


def list_items(cell: str) -> list[str] | None:
    """The items of a list as Python or JSON writes it, such as `['edema', 'effusion']`."""
    found = _LIST.fullmatch(cell)
    return found and ["".join(item) for item in _ITEM.findall(found[1] or found[2] or "")]


def _cells(column: TextColumn, separator: str | None, named: Sequence[object]) -> list[set[str]]:
    """Each value's keys. A list is taken apart, unless the dataset file names whole lists."""
    whole = any(mark in str(value) for value in named for mark in "[]") or not named

    def parts(cell: str) -> list[str]:
        items = None if whole else list_items(cell)
        return items or (cell.split(separator) if separator else [cell])

    return [set(map(value_key, parts(cell))) for cell in column.values]


def check_listed_values(
    column: TextColumn, wanted: Sequence[object], separator: str | None
) -> None:
    """Refuse a listed value that never occurs, which is most likely misspelt."""
    present = set[str]().union(*_cells(column, separator, wanted))
    for value in wanted:
        if not _keys([value]) & present:
            inside = any(value_key(value) in key for key in present)
            hint = ' If a cell lists several, add separator = "|".' if inside else ""
            raise InputError(
                f"{column.title} never holds {quoted(value)}."
                f"{did_you_mean(str(value), present)} "
                f"Its values are {listed(sorted(present - MISSING), 16)}.{hint}"
            )
