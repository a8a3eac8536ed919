"""What a column's header and values suggest, before any role is chosen."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.labels import list_items
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn, parse_numbers
from trainers.sheets.spelling import says_unknown, tidy, value_key

Entry = dict[str, object]

HISTORY = {"history", "hx", "family", "prior", "previous", "past", "father", "mother", "has"}
"""Words of a header that tell of something other than the patient today."""


@dataclass
class Guesses:
    """The keys of a dataset file, as far as they could be guessed."""

    keys: Entry = field(default_factory=dict)
    labels: dict[str, Entry] = field(default_factory=dict)
    attributes: dict[str, Entry] = field(default_factory=dict)
    spare_labels: dict[str, Entry] = field(default_factory=dict)
    spare_attributes: dict[str, Entry] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    """By top-level key, or as `labels.NAME` and `attributes.NAME`: what else it might be."""
    used: set[str] = field(default_factory=set)
    """The columns that have a role."""


def words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def keys(column: TextColumn) -> set[str]:
    """The first few known values."""
    return {key for key in map(value_key, column.values[:200]) if not says_unknown(key)}


def numbers(column: TextColumn) -> NDArray[np.float64]:
    """The known values, or none if the column holds any text."""
    try:
        found = parse_numbers(column)
    except InputError:
        return np.empty(0)
    return found[np.isfinite(found)]


def frequencies(column: TextColumn, separator: str | None = None) -> Counter[str]:
    """The rows of each value, in its first spelling. Lists are taken apart."""
    counts, spellings = Counter[str](), dict[str, str]()
    for cell, rows in zip(column.values, column.counts().tolist(), strict=True):
        parts = list_items(cell) or (cell.split(separator) if separator else [cell])
        for key, part in {value_key(part): part for part in parts}.items():
            if not says_unknown(key):
                counts[spellings.setdefault(key, tidy(part))] += rows
    return counts
