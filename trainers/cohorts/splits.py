"""Patients, and the split that each belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.cohort import SPLITS
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import MISSING, listed, quoted, tidy, value_key
from trainers.text import counted

SPLIT_WORDS = {
    **dict.fromkeys(("train", "training"), 0),
    **dict.fromkeys(("validation", "validate", "valid", "val", "dev", "tune", "tuning"), 1),
    **dict.fromkeys(("test", "testing", "holdout"), 2),
}
DEFAULT_SHARES = (0.6, 0.1, 0.3)


@dataclass(frozen=True, eq=False)
class Patients:
    codes: NDArray[np.int64]
    """(rows,): numbered in order of first appearance, so the numbers do not depend on the ids."""
    ids: NDArray[np.str_]
    """(rows,)"""


def id_keys(cells: Sequence[str]) -> Sequence[str]:
    """Ids stay text, so `007` is not `7`; only case and spacing are ignored."""
    joined = "".join(cells)
    if joined.isascii() and joined.isprintable() and " " not in joined:
        return cells if joined.lower() == joined else list(map(str.lower, cells))
    return [tidy(cell).casefold() for cell in cells]


def parse_patients(column: TextColumn) -> Patients:
    keys = id_keys(column.values)
    if not MISSING.isdisjoint(keys):
        absent = [index for index, key in enumerate(keys) if key in MISSING]
        raise InputError(
            f"{column.place(absent[0])}: the patient is missing "
            f"({counted(int(column.counts()[absent].sum()), 'row')} in all). Give every row an id."
        )
    seen: dict[str, int] = {}
    merged = column.spread([seen.setdefault(key, len(seen)) for key in keys], np.int64)
    _, first = np.unique(merged, return_index=True)
    codes = np.argsort(np.argsort(first))[merged]
    return Patients(codes, column.spread([value.strip() for value in column.values], np.str_))


def parse_splits(column: TextColumn) -> NDArray[np.int8]:
    """(rows,): an index into SPLITS."""
    codes = [SPLIT_WORDS.get(value_key(value), -1) for value in column.values]
    if -1 in codes:
        index = codes.index(-1)
        raise InputError(
            f"{column.place(index)}: {quoted(column.values[index])} is not a split. Use train, "
            f"validation (or val) and test. The column holds {listed(sorted(column.values))}."
        )
    return column.spread(codes, np.int8)


def draw_splits(keys: Sequence[str], shares: Sequence[float] = DEFAULT_SHARES) -> NDArray[np.int8]:
    """A split for each key. Keys are ranked by hash, so neither their order nor a seed matters."""
    digests = b"".join(blake2b(key.encode(), digest_size=8).digest() for key in keys)
    hashes = np.frombuffer(digests, ">u8").astype(np.uint64)
    # A footer with no id is no patient, and must not move the cuts.
    distinct = np.unique(hashes[np.array([key not in MISSING for key in keys], bool)])
    ranks = np.searchsorted(distinct, hashes)
    cuts = np.round(np.cumsum(shares)[:2] / sum(shares) * len(distinct))
    return np.searchsorted(cuts, ranks, side="right").astype(np.int8)


def check_no_leak(
    patients: Patients, splits: NDArray[np.int8], source: str, noun: str = "patient"
) -> None:
    """Refuse a patient who is in two splits. `source` names the table or column."""
    member = np.zeros((patients.codes.max(initial=0) + 1, len(SPLITS)), bool)
    member[patients.codes, splits] = True
    shared = np.flatnonzero(member.sum(axis=1) > 1)
    if len(shared):
        examples = "; ".join(
            f"{quoted(patients.ids[np.argmax(patients.codes == code)])} in "
            + " and ".join(SPLITS[split] for split in np.flatnonzero(member[code]))
            for code in shared[:5]
        )
        raise InputError(
            f"{source}: {counted(len(shared), noun)} in more than one split ({examples}). "
            f"That inflates the test figures. Keep each {noun} in one split."
        )
