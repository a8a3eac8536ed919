"""Patients, and the split that each belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.cohort import SPLITS
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import MISSING, listed, quoted, says_unknown, tidy, value_key
from trainers.text import counted

SPLIT_WORDS = {
    **dict.fromkeys(("train", "training"), 0),
    **dict.fromkeys(("validation", "validate", "valid", "val", "dev", "tune", "tuning"), 1),
    **dict.fromkeys(("test", "testing", "holdout"), 2),
}
DEFAULT_SHARES = (0.6, 0.1, 0.3)

_NO_ID = MISSING | {"none", "#value!", "#ref!"}
_NO_ID |= {code + end for code in ("-1", "-9", "-99", "-999", "-9999") for end in ("", ".0")}
_AS_FLOAT = re.compile(r"([0-9]+)[.,]0")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]+))?e\+([0-9]{1,3})")


@dataclass(frozen=True, eq=False)
class Patients:
    codes: NDArray[np.int64]
    """(rows,): numbered in order of first appearance, so the numbers do not depend on the ids."""
    ids: NDArray[np.str_]
    """(rows,): blank where there is none."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Ids:
    """What the distinct values of a column of patient ids stand for."""

    keys: Sequence[str]
    """Equal for the spellings of one id."""
    unknown: NDArray[np.bool_]
    respelt: list[int]


def id_keys(cells: Sequence[str]) -> Sequence[str]:
    """Ids stay text, so `007` is not `7`; only case and spacing are ignored."""
    joined = "".join(cells)
    if joined.isascii() and joined.isprintable() and " " not in joined:
        return cells if joined.lower() == joined else list(map(str.lower, cells))
    return [tidy(cell).casefold() for cell in cells]


def whole_ids(column: TextColumn) -> Sequence[str]:
    """The values' keys, without the `.0` that pandas gives a column of ids with a blank in it."""
    keys = id_keys(column.values)
    joined = "\n".join(keys) + "\n"
    if "e+" in joined:
        _check_not_rounded(column, keys)
    if ".0\n" in joined or ",0\n" in joined:
        return [found[1] if (found := _AS_FLOAT.fullmatch(key)) else key for key in keys]
    return keys


def read_ids(column: TextColumn, missing: Sequence[object] = (), as_written: bool = False) -> Ids:
    written = keys = id_keys(column.values)
    absent, respelt = {"", *id_keys([str(value) for value in missing])}, []
    if not as_written:
        absent |= _NO_ID | {key for key in written if key[-1:].isalpha() and says_unknown(key)}
        whole = whole_ids(column)
        if whole != written:
            # The split is drawn from the keys, so `7.0` keeps its own unless `7` is there too.
            present = set(written)
            keys = [w if w in present else key for w, key in zip(whole, written, strict=True)]
            respelt = [index for index, key in enumerate(keys) if key != written[index]]
    return Ids(keys, np.fromiter(map(absent.__contains__, keys), bool, len(keys)), respelt)


def parse_patients(
    column: TextColumn, *, missing: Sequence[object] = (), ids: Ids | None = None
) -> Patients:
    """A row with no id is a patient of its own. `ids` is `read_ids`, if that is at hand."""
    ids = ids or read_ids(column, missing)
    seen: dict[str, int] = {}
    merged = column.spread([seen.setdefault(key, len(seen)) for key in ids.keys], np.int64)
    names = column.spread([value.strip() for value in column.values], np.str_)
    unknown = np.flatnonzero(ids.unknown[column.codes])
    overrule = f'as_written = ["{column.name}"] in a dataset file keeps them as they are.'
    notes = []
    if len(unknown):
        spellings = dict.fromkeys(name or "blank" for name in names[unknown].tolist())
        notes.append(
            f"Column {quoted(column.name)}: {counted(len(unknown), 'row')} with no id "
            f"({listed(spellings, 3)}). Each counts as a patient of its own, so a real patient "
            "among them could be in two splits; `where` can leave them out."
        )
        if list(spellings) != ["blank"]:
            notes[0] += f" If those are ids, {overrule}"
        merged[unknown], names[unknown] = len(seen) + np.arange(len(unknown)), ""
    if rows := int(np.isin(column.codes, ids.respelt).sum()):
        example = ids.respelt[0]
        notes.append(
            f"Column {quoted(column.name)}: {counted(rows, 'row')} with an id such as "
            f"{quoted(column.values[example])}, read as {quoted(ids.keys[example])}. {overrule}"
        )
    _, first, inverse = np.unique(merged, return_index=True, return_inverse=True)
    return Patients(np.argsort(np.argsort(first))[inverse], names, tuple(notes))


def _check_not_rounded(column: TextColumn, keys: Sequence[str]) -> None:
    """R writes the id 100000 as 1e+05, and loses nothing. A spreadsheet rounds from 12 digits."""
    for index, key in enumerate(keys):
        if (found := _SCIENTIFIC.fullmatch(key)) and int(found[2]) > max(10, len(found[1] or "")):
            raise InputError(
                f"{column.place(index)}: the id {quoted(column.values[index])} was rounded by a "
                "spreadsheet, so different ids now look alike. Export the table again from its "
                "source, with that column as text."
            )


def split_in_name(name: str) -> str | None:
    """The split that a file's name gives, or else its folder's: `train_val.csv` is to train on."""
    for part in reversed(name.split("/")):
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", part.replace("trainval", "train"))
        words = [word.lower().removesuffix("set") for word in words]
        found = {SPLIT_WORDS[word] for word in words if word in SPLIT_WORDS}
        if found:
            return SPLITS[min(found)] if len(found) == 1 or found == {0, 1} else None
    return None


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


def draw_splits(
    keys: Sequence[str], shares: Sequence[float] = DEFAULT_SHARES, seed: int = 0
) -> NDArray[np.int8]:
    """A split for each key. Keys are ranked by hash, so their order does not matter."""
    salt = seed.to_bytes(16, "little")
    digests = b"".join(blake2b(key.encode(), digest_size=8, salt=salt).digest() for key in keys)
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
