"""A column as the groups of an attribute."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.ages import band_as_number, in_years
from trainers.errors import InputError
from trainers.metrics.report import JOINT
from trainers.sheets.columns import TextColumn
from trainers.sheets.numbers import NumberParser
from trainers.sheets.spelling import MISSING, listed, quoted, says_unknown, tidy, value_key
from trainers.text import counted

MAX_GROUPS = 64
MAX_UNBINNED_NUMBERS = 12
AGE_RANGE = (0.0, 120.0)

_SAME_GROUP = {"f": "female", "m": "male"}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_AGE_NAME = re.compile(r"(?<![a-z])(?:age|Age)(?![a-z])|(?<![A-Z])AGE(?![A-Z])|[a-z]Age(?![a-z])")
_NEGATIVE_CODE = re.compile(r"-(1|[789]|77+|88+|99+|99+[78])")
_HIGH_CODE = re.compile(r"99+")


@dataclass(frozen=True, eq=False)
class Groups:
    names: tuple[str, ...]
    codes: NDArray[np.int16]
    """(rows,): an index into `names`, or -1 for a row in no group."""
    warnings: tuple[str, ...] = ()
    unknown_codes: tuple[str, ...] = ()
    """Values that were taken for "unknown" though they are not blank."""


def parse_attribute(
    name: str,
    column: TextColumn,
    *,
    bins: Sequence[float] | None = None,
    groups: Mapping[str, Sequence[object]] | None = None,
    missing: Sequence[object] = (),
    keep: Sequence[object] = (),
    limits: tuple[float, float] | None = None,
) -> Groups:
    """Binned groups come in bin order and others sorted. A group without rows is left out.

    A number outside `limits` is in no group. An attribute or column called age has AGE_RANGE.
    So is a value that means unknown, unless `keep` lists it.
    """
    check_attribute_name(name)
    is_age = bool(_AGE_NAME.search(name) or _AGE_NAME.search(column.name))
    limits = limits or (AGE_RANGE if is_age else (-math.inf, math.inf))
    stated, kept = MISSING | set(map(group_key, missing)), set(map(group_key, keep))
    keys = {group_key(value) for value in column.values} - stated
    unknown = set() if groups is not None else _unknown_codes(keys, is_age) - kept
    absent = (stated | unknown) - kept
    if bins is not None:
        names, codes = _binned(column, bins, absent, limits, is_age)
    elif groups is not None:
        names, codes = _mapped(column, groups)
    else:
        names, codes = _as_written(name, column, absent, limits)
    left = Counter[str]()
    for value, code, rows in zip(column.values, codes, column.counts().tolist(), strict=True):
        if code < 0:
            left[tidy(value) or "blank"] += rows
    notes = []
    if left:
        examples = sorted(left, key=lambda value: (-left[value], value))
        notes.append(
            f"Attribute {quoted(name)}: {counted(left.total(), 'row')} in no group "
            f"({listed(examples, 6)})."
        )
    taken = tuple(value for value in left if group_key(value) in unknown)
    if taken:
        notes[0] += (
            f" {listed(taken, 6)} was taken to mean unknown. To make it a group, add "
            f'keep = ["{taken[0]}"] to the attribute, or use --keep in an audit.'
        )
    if is_age and left and all(re.match(r"(19|20)[0-9]{2}", value) for value in keys):
        notes[0] += ' For dates of birth, write { born = "COLUMN", at = "COLUMN", bins = [60] }.'
    if is_age and bins is not None:
        notes += _zero_ages(name, column, codes)
    found = _without_empty(name, names, column.spread(codes, np.int64), notes)
    return replace(found, unknown_codes=taken)


def _zero_ages(name: str, column: TextColumn, codes: list[int]) -> list[str]:
    """Anonymisers write 000Y for an age that they removed."""
    zeros = children = 0
    for value, code, rows in zip(column.values, codes, column.counts().tolist(), strict=True):
        if code >= 0 and _NUMBER.fullmatch(age := value_key(in_years(value))):
            zeros += rows * (float(age) == 0)
            children += rows * (0 < float(age) < 12)
    note = (
        f"Attribute {quoted(name)}: {counted(zeros, 'row')} with an age of 0, and hardly any other "
        "child. If 0 means unknown, add range = [1, 120] to the attribute."
    )
    return [note] * (zeros > 2 * children)


def _unknown_codes(keys: set[str], is_age: bool) -> set[str]:
    """Words for no answer, and numbers such as -1 and 999 that lie apart from all the others."""
    numbers = {key: float(key) for key in keys if _NUMBER.fullmatch(key)}
    codes = {key for key in keys - numbers.keys() if says_unknown(key)}
    if keys & {"female", "male"}:
        codes |= keys & {"u", "none"}
    if is_age:  # its range sees to the numbers
        return codes
    low = set(filter(_NEGATIVE_CODE.fullmatch, numbers))
    high = set(filter(_HIGH_CODE.fullmatch, numbers))
    others = [numbers[key] for key in numbers.keys() - low - high]
    if keys - codes - low - high:
        is_scale = any(number < 0 for number in others) or keys - codes == {"-1", "1"}
        codes |= {key for key in low if not is_scale or numbers[key] < 4 * min(-1, *others)}
        codes |= {key for key in high if numbers[key] > 4 * max(others, default=0)}
    return codes


def intersect(name: str, parts: Sequence[Groups]) -> Groups:
    """One group for each combination that occurs, such as `Black × Female`."""
    check_attribute_name(name)
    codes = np.column_stack([part.codes for part in parts])
    known = (codes >= 0).all(axis=1)
    combinations, inverse = np.unique(codes[known], axis=0, return_inverse=True)
    names = [
        " × ".join(part.names[code] for part, code in zip(parts, combination, strict=True))
        for combination in combinations
    ]
    combined = np.full(len(codes), -1)
    combined[known] = inverse.ravel()
    return _without_empty(name, names, combined, [])


def check_attribute_name(name: str) -> None:
    if tidy(name).casefold() == JOINT:
        raise InputError(
            f"An attribute cannot be called {quoted(name)}: reports use that name for the mean "
            "over attributes. Give it another, such as `joint_site`."
        )


def group_key(value: object) -> str:
    """Equal for the spellings of one group."""
    key = value_key(value)
    return _SAME_GROUP.get(key, key)


def bin_names(bins: Sequence[float]) -> list[str]:
    edges = [f"{edge:.12g}" for edge in bins]
    return [f"<{edges[0]}", *(f"{a}-{b}" for a, b in pairwise(edges)), f"{edges[-1]}+"]


def _binned(
    column: TextColumn,
    bins: Sequence[float],
    absent: frozenset[str],
    limits: tuple[float, float],
    is_age: bool,
) -> tuple[list[str], list[int]]:
    if not bins or not all(map(math.isfinite, bins)) or any(a >= b for a, b in pairwise(bins)):
        raise InputError(
            f"The bins for {column.title} must be rising numbers, such as 36, 50, 65, "
            f"not {list(bins)}."
        )
    cells = ["" if group_key(cell) in absent else cell for cell in column.values]
    cells = band_as_number(list(map(in_years, cells)) if is_age else cells, bins, column.place)
    parser = NumberParser("Correct it, or in a dataset file list it in `missing = [...]`.")
    numbers = parser.parse(cells, column.place)
    parser.finish()
    possible = np.isfinite(numbers) & (numbers >= limits[0]) & (numbers <= limits[1])
    codes = np.where(possible, np.searchsorted(bins, numbers, side="right"), -1)
    return bin_names(bins), codes.tolist()


def _mapped(
    column: TextColumn, groups: Mapping[str, Sequence[object]]
) -> tuple[list[str], list[int]]:
    names = sorted(groups, key=lambda name: _order(group_key(name)))
    owners: dict[str, int] = {}
    for code, name in enumerate(names):
        for value in groups[name]:
            if owners.setdefault(group_key(value), code) != code:
                raise InputError(
                    f"{column.title}: {quoted(value)} is listed in two groups. Keep it in one."
                )
    return names, [owners.get(group_key(value), -1) for value in column.values]


def _as_written(
    name: str, column: TextColumn, absent: frozenset[str], limits: tuple[float, float]
) -> tuple[list[str], list[int]]:
    keys = [group_key(value) for value in column.values]
    present = set(keys) - absent
    numbers = {key for key in present if _NUMBER.fullmatch(key)}
    if len(numbers) > MAX_UNBINNED_NUMBERS:
        raise InputError(
            f"{column.title} has {len(numbers):,} different numbers "
            f"({listed(sorted(numbers, key=float), 6)}), and the limit without bins is "
            f"{MAX_UNBINNED_NUMBERS}. Cut it into groups: `bins = [36, 50]` in a dataset file, "
            f"or `--attribute {name}:36,50` in an audit. An id cannot be an attribute."
        )
    present -= {key for key in numbers if not limits[0] <= float(key) <= limits[1]}
    _check_size(column.title, present)
    spellings = defaultdict[str, Counter[str]](Counter)
    for key, value, rows in zip(keys, column.values, column.counts().tolist(), strict=True):
        spellings[key][key if key in numbers else tidy(value)] += rows
    codes = {key: code for code, key in enumerate(sorted(present, key=_order))}
    names = [max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in codes]
    return names, [codes.get(key, -1) for key in keys]


def _order(key: str) -> tuple[bool, float, str]:
    return (False, float(key), key) if _NUMBER.fullmatch(key) else (True, 0, key)


def _check_size(what: str, names: Sequence[str] | set[str]) -> None:
    if len(names) > MAX_GROUPS:
        raise InputError(
            f"{what} has {len(names):,} different values ({listed(sorted(names), 4)}), and the "
            f"limit is {MAX_GROUPS} groups. If it is an id, it cannot be an attribute; otherwise "
            "merge values with `groups` or `bins`."
        )


def _without_empty(
    name: str, names: list[str], codes: NDArray[np.int64], notes: list[str]
) -> Groups:
    _check_size(f"Attribute {quoted(name)}", names)
    used = np.bincount(codes[codes >= 0], minlength=len(names)) > 0
    if not used.all():
        empty = listed(group for group, has in zip(names, used, strict=True) if not has)
        notes.append(f"Attribute {quoted(name)}: no row is in {empty}.")
    renumbered = np.append(np.cumsum(used) - 1, -1).astype(np.int16)[codes]
    kept = tuple(group for group, has in zip(names, used, strict=True) if has)
    return Groups(kept, renumbered, tuple(notes))
