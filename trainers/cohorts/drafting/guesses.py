"""What each column of an unknown table is likely to be."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from trainers.cohorts.groups import MAX_UNBINNED_NUMBERS, parse_attribute
from trainers.cohorts.labels import NO, YES
from trainers.cohorts.splits import SPLIT_WORDS
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable, TextColumn, expand_pattern, parse_numbers
from trainers.sheets.spelling import MISSING, tidy, value_key

Entry = dict[str, object]

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".dcm", ".npy", ".npz", ".bmp")
# In order of preference: a lesion or a study stands in only where no patient is recorded.
_PATIENTS = ("patient", "subject", "participant", "person", "pid", "mrn", "lesion", "case", "study")
_ATTRIBUTES = {"age", "sex", "gender", "male", "female", "race", "ethnicity", "fitzpatrick", "skin"}
_ATTRIBUTES |= {"insurance", "language"}
_DIAGNOSES = {"dx", "diagnosis", "label", "labels", "finding", "findings", "class", "target", "y"}
_DIAGNOSES |= {"disease", "outcome", "grade"}
_HEALTHY = {"no finding", "normal", "healthy", "none", "benign", "control", "0"}


@dataclass(frozen=True)
class Guesses:
    image: str | None
    image_found: bool
    features: list[str]
    patient: str | None
    split: str | None
    labels: dict[str, Entry]
    attributes: dict[str, Entry]
    other_groupings: list[str]
    """Columns with few values, which could be attributes or filters."""


def guess(table: SourceTable) -> Guesses:
    free = dict(table.columns)

    def claim(name: str | None) -> str | None:
        free.pop(name or "", None)
        return name

    split = claim(next((n for n, c in free.items() if _is_split(c)), None))
    attributes = {}
    for name, column in list(free.items()):
        if (kinds := _words(name) & _ATTRIBUTES) and (entry := _attribute(column)):
            short = min(kinds)
            attributes[name if short in attributes else short] = entry
            claim(name)
    patient = next((n for word in _PATIENTS for n, c in free.items() if _is_id(c, word)), None)
    image_column, image, found = _image(table, list(free.values()))
    claim(patient)
    claim(image_column)
    labels: dict[str, Entry] = {n: {"column": n} for n, c in free.items() if _is_binary(c)}
    diagnoses = [c for n, c in free.items() if _words(n) & _DIAGNOSES and n not in labels]
    # The shortest name is the diagnosis itself: `dx` before `dx_type`.
    for column in sorted(diagnoses, key=lambda column: len(column.name)):
        if not any(_words(name) & _DIAGNOSES for name in labels) and (label := _label(column)):
            labels = label | labels
            claim(column.name)
            break
    for name in labels:
        claim(name)
    numeric = [n for n, c in free.items() if "id" not in _words(n) and _is_measurement(c)]
    features = [] if found else _patterns(numeric, table)
    return Guesses(
        image=None if features else image,
        image_found=found,
        features=features,
        patient=patient,
        split=split,
        labels=labels,
        attributes=attributes,
        other_groupings=[n for n, c in free.items() if 2 <= len(frequencies(c)) <= 16],
    )


def frequencies(column: TextColumn, separator: str | None = None) -> Counter[str]:
    counts = Counter[str]()
    for cell, rows in zip(column.values, column.counts().tolist(), strict=True):
        for value in cell.split(separator) if separator else [cell]:
            if value_key(value) not in MISSING:
                counts[tidy(value)] += rows
    return counts


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _keys(column: TextColumn) -> set[str]:
    return set(map(value_key, column.values[:200])) - MISSING


def _is_split(column: TextColumn) -> bool:
    return len(_keys(column)) > 1 and _keys(column) <= SPLIT_WORDS.keys()


def _is_binary(column: TextColumn) -> bool:
    keys = _keys(column) - {"-1"}
    return bool(keys & YES) and keys <= YES | NO and bool(keys & NO or len(column.values) > 1)


def _is_id(column: TextColumn, word: str) -> bool:
    extra = _words(column.name) - {word, f"{word}id", "id", "no", "number", "uid", "code", "key"}
    return word in column.name.lower() and not extra and len(column.values) > 2


def _numbers(column: TextColumn) -> list[float]:
    try:
        numbers = parse_numbers(column)
    except InputError:
        return []
    return [float(number) for number in numbers[np.isfinite(numbers)]]


def _is_measurement(column: TextColumn) -> bool:
    return len(column.values) > MAX_UNBINNED_NUMBERS and len(_numbers(column)) == len(column)


def _attribute(column: TextColumn) -> Entry | None:
    try:
        parse_attribute(column.name, column)
    except InputError:
        if "age" not in _words(column.name):
            return None
        ages = _numbers(column)
        return {"column": column.name, "bins": [round(np.median(ages)) if ages else 60]}
    return {"column": column.name}


def _label(column: TextColumn) -> dict[str, Entry]:
    """The commonest finding that is not health, which is usually the commonest value of all."""
    separator = next((s for s in "|;" if any(s in value for value in column.values)), None)
    values = [value for value, _ in frequencies(column, separator).most_common()]
    if not 2 <= len(values) <= 40:
        return {}
    sick = [value for value in values if value_key(value) not in _HEALTHY]
    positive = sick[0] if 0 < len(sick) < len(values) else values[1]
    entry: Entry = {"column": column.name, "positive": [positive]}
    name = f"{column.name} {positive}" if positive.isdigit() else positive
    return {name: entry | {"separator": separator} if separator else entry}


def _image(table: SourceTable, columns: list[TextColumn]) -> tuple[str | None, str | None, bool]:
    """The column, the template, and whether files were found with it."""
    root = table.path.parent
    varied = [c for c in columns if len(c.values) > len(table) / 2]
    varied.sort(key=lambda column: -len(column.values))
    for folder in islice(_folders(root), 60):
        for column in varied[:8]:
            sample = [v.strip() for v in column.values[:: len(column.values) // 8 or 1]]
            for suffix in ("", *_SUFFIXES):
                if any(_is_file(root / folder / f"{value}{suffix}") for value in sample):
                    return column.name, f"{folder}{{{column.name}}}{suffix}", True
    for column in varied:
        if column.values[0].strip().lower().endswith(_SUFFIXES):
            return column.name, f"images/{{{column.name}}}", False
        if _words(column.name) & {"image", "img", "file", "filename", "path"}:
            return column.name, f"images/{{{column.name}}}.png", False
    return None, None, False


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a cell of prose is too long for a file name
        return False


def _folders(root: Path) -> Iterator[str]:
    yield ""
    for pattern in ("[!.]*/", "[!.]*/[!.]*/"):
        for folder in sorted(islice(root.glob(pattern), 40)):
            yield f"{folder.relative_to(root)}/"


def _patterns(names: list[str], table: SourceTable) -> list[str]:
    """`prob_*` for a family of columns, where that takes in no other."""
    patterns = []
    for name in names:
        pattern = re.sub(r"(?<=_).*|[0-9]+$", "*", name, count=1)
        family = expand_pattern(pattern, table.header)
        patterns.append(pattern if len(family) > 2 and set(family) <= set(names) else name)
    return list(dict.fromkeys(patterns))
