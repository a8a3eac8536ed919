"""Which columns are labels, and which are measurements to learn from."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.drafting.clues import (
    HISTORY,
    Entry,
    Guesses,
    frequencies,
    keys,
    numbers,
    words,
)
from trainers.cohorts.groups import MAX_UNBINNED_NUMBERS
from trainers.cohorts.labels import NO, YES, list_items, parse_labels
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn, expand_pattern
from trainers.sheets.spelling import listed, value_key

_DIAGNOSIS = re.compile(
    r"dx|diagnos\w*|labels?|findings?|class|target|diseases?|outcome|grade|pathology|condition"
    r"|subtype|truth|gt|category"
)
_ABOUT_IT = {"type", "method", "confirm", "source", "date", "by", "cuis", "id", "idx"}
_NO_LABEL = HISTORY | {"smoke", "smoker", "smoking", "drink", "alcohol", "biopsed", "biopsy"}
_NO_LABEL |= {"pred", "predicted", "prediction", "fold", "train", "test", "left", "right", "eye"}
_HEALTHY = re.compile(
    r"no[ ._-].*|non[ ._-].*|normal.*|healthy|none|negative|benign|control|nev|nv|nevus|n|0"
)
_ENOUGH = 30
"""Positives, below which a drawn validation split may well have none."""


def guess_labels(columns: Sequence[TextColumn], guesses: Guesses) -> None:
    """Columns named as labels; else one finding of a diagnosis; else every yes-or-no column."""
    free = [c for c in columns if c.name not in guesses.used and _is_whole(c.name)]
    binary = [column for column in free if _is_binary(column)]
    possible = [column for column in free if not words(column.name) & _NO_LABEL]
    flags = [c for c in binary if c in possible and not _HEALTHY.fullmatch(c.name.lower())]
    named = [column for column in flags if _is_named(column)]
    diagnoses = {
        column.name: label
        for column in sorted((c for c in possible if c not in binary), key=_rank)
        if (_is_named(column) or _has_health(column)) and (label := _finding(column))
    }
    chosen = {}
    if diagnoses and not named:
        chosen = next(iter(diagnoses.values()))
    elif flags:
        positives = {c.name: _positives(c) for c in named or flags}
        least = min(_ENOUGH, max(positives.values()) / 2)
        common = [column for column in named or flags if positives[column.name] >= least]
        chosen = {column.name.removeprefix("npz:"): _flag(column) for column in common}
    taken = {str(entry["column"]) for entry in chosen.values()}
    spare = [*diagnoses.values(), *({c.name: _flag(c)} for c in binary if c in possible)]
    guesses.labels |= chosen
    guesses.spare_labels |= {
        name: entry
        for label in spare
        for name, entry in label.items()
        if entry["column"] not in taken and name not in chosen
    }
    guesses.used |= taken | diagnoses.keys() | {column.name for column in binary}
    others = [entry["column"] for entry in guesses.spare_labels.values()]
    rivals = f" The label could also come from {listed(others, 4)}." if others else ""
    for name, entry in chosen.items():
        if entry.keys() & {"positive", "negative"}:
            guesses.doubts[f"labels.{name}"] = f"Choose the values that are positive.{rivals}"
    if chosen and not diagnoses and not named:
        guesses.doubts["labels"] = "Any yes-or-no column was taken: keep only the findings."
    elif named and others:
        guesses.doubts["labels"] = rivals.strip()


def feature_families(table: SourceTable) -> dict[str, list[str]]:
    """Patterns such as `prob_*`, all of whose columns are numbers and several measurements."""
    patterns = {re.sub(r"(?<=_).*|[0-9]+$", "*", name, count=1) for name in table.columns}
    families = {p: expand_pattern(p, table.header) for p in sorted(patterns) if "*" in p[1:]}
    return {
        pattern: names
        for pattern, names in families.items()
        if len(names) > 2
        and all(name in table and len(numbers(table[name])) == len(table) for name in names)
        and sum(len(table[name].values) > MAX_UNBINNED_NUMBERS for name in names) > 2
    }


def guess_features(table: SourceTable, families: dict[str, list[str]], guesses: Guesses) -> None:
    """The families and the numeric columns with no role, but for those that give a label away."""
    single = {
        name: [name]
        for name, column in table.columns.items()
        if name not in guesses.used and _is_whole(name) and _is_measurement(column)
    }
    labels = [_values(table[str(entry["column"])], entry) for entry in guesses.labels.values()]
    features, leaks = list[str](), list[str]()
    for pattern, names in (families | single).items():
        bad = [n for n in names if any(_separates(numbers(table[n]), label) for label in labels)]
        features += [name for name in names if name not in bad] if bad else [pattern]
        leaks += bad
    if features:
        guesses.keys["features"] = features
        guesses.doubts["features"] = (
            "No column names an image, so these are the numeric columns. Remove any that is "
            "known only after the diagnosis."
            + (f" Left out, for giving a label away: {listed(leaks, 4)}." if leaks else "")
        )


def _is_whole(name: str) -> bool:
    """False for a piece of a header that its own comma split, as in `Spacing[x,y]`."""
    return name.count("[") == name.count("]") and name.count("(") == name.count(")")


def _is_named(column: TextColumn) -> bool:
    is_y = re.fullmatch(r"(npz:)?y(_.+)?", column.name.lower())
    return bool(is_y) or any(map(_DIAGNOSIS.fullmatch, words(column.name)))


def _is_binary(column: TextColumn) -> bool:
    found = keys(column) - {"-1"}
    return bool(found & YES) and found <= YES | NO and bool(found & NO or len(column.values) > 1)


def _has_health(column: TextColumn) -> bool:
    healthy = {"normal", "healthy", "benign", "no finding", "control"}
    return len(column.values) <= 40 and bool(keys(column) & healthy)


def _rank(column: TextColumn) -> tuple[bool, bool, bool, int]:
    """The shortest name is the diagnosis itself: `dx` before `dx_type`."""
    about = bool(words(column.name) & _ABOUT_IT)
    return about, "malignant" not in keys(column), not _is_named(column), len(column.name)


def _flag(column: TextColumn) -> Entry:
    found, entry = keys(column), Entry(column=column.name)
    if found & NO:
        return entry
    return entry | ({"uncertain": "negative"} if "-1" in found else {"blank": "negative"})


def _positives(column: TextColumn) -> int:
    return sum(rows for value, rows in frequencies(column).items() if value_key(value) in YES)


def _separator(column: TextColumn) -> str | None:
    """A mark between findings that also occur apart, unlike the one in `Nodule/Mass`."""
    cells = {value_key(cell) for cell in column.values[:2000] if not list_items(cell)}
    for mark in "|;,/+&":
        parts = Counter(part for cell in cells for part in set(map(str.strip, cell.split(mark))))
        divided = (cell.split(mark) for cell in cells if mark in cell)
        if any(mark in "|;" or parts[part.strip()] > 1 for cell in divided for part in cell):
            return mark
    return None


def _finding(column: TextColumn) -> dict[str, Entry]:
    """The commonest finding that is not health, which is usually the commonest value of all."""
    if len(column.values) > MAX_UNBINNED_NUMBERS and len(numbers(column)):
        return {}
    separator = _separator(column)
    counts = frequencies(column, separator)
    values = [value for value, rows in counts.most_common() if rows < len(column)]
    healthy = [value for value in values if _HEALTHY.fullmatch(value_key(value))]
    sick = [value for value in values if value not in healthy]
    entry = Entry(column=column.name)
    is_prose = len(sick) > 4 and not any(map(list_items, column.values))
    if healthy and is_prose and counts[sick[0]] < 0.15 * (len(column) - counts[healthy[0]]):
        return {"abnormal": entry | {"negative": healthy[:1]}}
    if len(values) < 2 or not sick or counts[sick[0]] < 2:
        return {}
    cancer = [value for value in sick if value_key(value) == "malignant"]
    positive = (cancer or (sick if healthy else sick[1:]))[0]
    name = f"{column.name} {positive}" if positive.isdigit() or len(positive) == 1 else positive
    entry["positive"] = [positive]
    return {name: entry | {"separator": separator} if separator else entry}


def _is_measurement(column: TextColumn) -> bool:
    if len(column.values) <= MAX_UNBINNED_NUMBERS or words(column.name) & {
        "id",
        "index",
        "unnamed",
    }:
        return False
    found = numbers(column)
    return len(found) == len(column) and not (np.diff(found) == 1).all()


def _values(column: TextColumn, entry: Entry) -> NDArray[np.float32]:
    rule = {key: value for key, value in entry.items() if key != "column"}
    try:
        return parse_labels(column, **rule).values  # type: ignore[arg-type]
    except InputError:
        return np.full(len(column), np.nan, np.float32)


def _separates(feature: NDArray[np.float64], label: NDArray[np.float32]) -> bool:
    """Whether this feature alone has an AUC above 0.99."""
    negatives, positives = np.sort(feature[label == 0]), feature[label == 1]
    if min(len(negatives), len(positives)) < 5:
        return False
    below = np.searchsorted(negatives, positives) + np.searchsorted(negatives, positives, "right")
    return bool(abs(below.mean() / 2 / len(negatives) - 0.5) > 0.49)
