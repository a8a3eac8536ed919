"""Which columns tell who a row is of: the patient's id, and the attributes."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from trainers.cohorts.ages import ages_between, in_years
from trainers.cohorts.drafting.clues import HISTORY, Entry, Guesses, keys, numbers, words
from trainers.cohorts.groups import AGE_RANGE, group_key, parse_attribute
from trainers.cohorts.splits import read_ids
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import listed, name_key, quoted, says_unknown

_KINDS = {
    "age": r"\b(age|ages|edad|alter|idade|年龄)\b",
    "sex": r"\b(sex|gender|male|female|sexo|sexe|geschlecht|性别)\b",
    "race": r"\brace\b",
    "ethnicity": r"\b(ethnic|ethnicity|hispanic)\b",
    "skin_type": r"\bfit[sz]*p?at|\b(fitz|fst|mst|monk|phototype)\b|\bskin ?(type|tone|colou?r)",
    "insurance": r"\b(insurance|payer)\b",
    "language": r"\blanguage\b",
}
_VALUES = {
    "sex": {"female", "male", "woman", "man", "women", "men"},
    "race": {"white", "black", "asian", "caucasian", "black or african american", "hispanic"},
}
_OF_ANOTHER = HISTORY | {"doctor", "physician", "reader", "rad", "annotator", "bone", "predicted"}
_BORN = re.compile(r"birth|born|\b[dy]ob\b")
_SEEN = re.compile(r"(study|exam|scan|visit|acquisition|imag|encounter|photo).*(date|year)")

# In order of preference: a lesion or a study stands in only where no patient is recorded.
_OWNERS = ("patient", "pat", "pt", "subject", "subj", "participant", "person", "pid", "eid", "mrn")
_PARTS = ("lesion", "case", "study", "exam", "accession")
_ID_WORDS = {"id", "no", "nr", "nbr", "num", "number", "uid", "code", "key", "name", "index"}
_ID_WORDS |= {"anon", "anonymous", "deid", "hash", "dicom", "npz", "unique"}


def guess_attributes(columns: Sequence[TextColumn], guesses: Guesses) -> None:
    """Add the kinds of attribute that `guesses` still lacks."""
    for kind in [kind for kind in _KINDS if kind not in guesses.attributes]:
        free = [column for column in columns if column.name not in guesses.used]
        named = [c for c in free if re.search(_KINDS[kind], _spaced(c.name))]
        named.sort(key=lambda column: len(words(column.name) - {"patient", "dicom", "npz"}))
        by_value = [c for c in free if c not in named and _looks_like(kind, c)]
        found = {c.name: entry for c in named + by_value if (entry := _attribute(kind, c))}
        if kind == "age" and not found:
            found = _age_from_dates(free)
        if not found:
            continue
        name, *others = found
        guesses.attributes[kind] = found[name]
        guesses.used |= found.keys()
        guesses.spare_attributes |= {other: found[other] for other in others}
        if others:
            guesses.doubts[f"attributes.{kind}"] = f"It could also be {listed(others, 4)}."
        elif "born" in found[name]:
            guesses.doubts["attributes.age"] = "Check that `at` is the date of the image."
        elif name not in [column.name for column in named]:
            guesses.doubts[f"attributes.{kind}"] = f"It rests on the values of {quoted(name)}."
        elif kind in _VALUES and len(found[name]) == 1 and len(numbers(named[0])):
            guesses.doubts[f"attributes.{kind}"] = (
                "Its groups are codes. Name them, as in groups = { NAME = [0], OTHER = [1] }."
            )


def guess_patient(columns: Sequence[TextColumn], guesses: Guesses) -> None:
    """A column that is named like an id, or whose rows of one value are all of one sex."""
    sex = guesses.attributes.get("sex", {}).get("column")
    sexes = next((column for column in columns if column.name == sex), None)
    ranked = []
    for column in columns:
        if column.name in guesses.used or len(column.values) < 3:
            continue
        rank, repeats = _id_rank(column.name), len(column.values) < len(column)
        if rank is None and not (repeats and _could_be_id(column)):
            continue
        agrees = _keeps_to_one(column, sexes) if sexes and repeats else None
        if rank is None and agrees:
            rank = 3
        if rank is not None and (rank == 0 or agrees is not False):
            ranked.append((rank > 0, not repeats, not agrees, rank, len(column.values), column))
    if not ranked:
        return
    ranked.sort(key=lambda entry: entry[:-1])
    unsure, unique, _, _, distinct, column = ranked[0]
    guesses.keys["patient"] = column.name
    guesses.used |= {entry[-1].name for entry in ranked}
    if unsure:
        others = [entry[-1].name for entry in ranked[1:]]
        guesses.doubts["patient"] = (
            f"{quoted(column.name)} has {distinct:,} values in {len(column):,} rows"
            + (", so it may only number the rows." if unique else ".")
            + (f" It could also be {listed(others, 4)}." if others else "")
        )


def _spaced(name: str) -> str:
    return re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()


def _looks_like(kind: str, column: TextColumn) -> bool:
    if len(column.values) > 20 or re.search("|".join(_KINDS.values()), _spaced(column.name)):
        return False
    values = set(map(group_key, keys(column)))
    return len(values & _VALUES.get(kind, set())) > max(1, len(values) / 2 - 1)


def _attribute(kind: str, column: TextColumn) -> Entry | None:
    values, entry = keys(column), Entry(column=column.name)
    if len(values) < 2 or words(column.name) & _OF_ANOTHER:
        return None
    if kind == "age":
        ages = numbers(column.mapped(column.name, lambda cell: _known(in_years(cell))))
        ages = ages[(ages > AGE_RANGE[0]) & (ages <= AGE_RANGE[1])]
        if len(set(ages)) > 12 or (len(set(ages)) > 2 and ages.max() > 12):
            return entry | {"bins": [int(np.ceil(np.median(ages)))]}
    if kind == "skin_type" and values <= {"true", "false", "yes", "no"}:
        return None
    if kind == "sex" and values == {"0", "1"} and (sex := words(column.name) & {"male", "female"}):
        male = int(sex == {"male"})
        return entry | {"groups": {"Female": [1 - male], "Male": [male]}}
    with suppress(InputError):
        return entry if len(parse_attribute(kind, column).names) > 1 else None
    with suppress(InputError):  # numbers beside bands such as >89
        parse_attribute(kind, column, bins=[60])
        return entry | {"bins": [60]} if kind == "age" and not len(numbers(column)) else None
    return None


def _known(cell: str) -> str:
    return "" if says_unknown(cell.casefold()) else cell


def _age_from_dates(columns: Sequence[TextColumn]) -> dict[str, Entry]:
    births = [column for column in columns if _BORN.search(_spaced(column.name))]
    dates = [c for c in columns if c not in births and _SEEN.search(name_key(c.name))]
    dates += [c for c in columns if c not in births and name_key(c.name) in ("date", "year")]
    for born in births:
        for at in dates:
            with suppress(InputError):
                if len(ages := numbers(ages_between(born, at, None)[0])):
                    bins = [round(float(np.median(ages)))]
                    return {born.name: {"born": born.name, "at": at.name, "bins": bins}}
    return {}


def _id_rank(name: str) -> int | None:
    """0 for a patient's id, 1 for a bare id, and 2 for the id of a part of a patient."""
    found = words(name)
    rest = {word if word in _OWNERS else word.removesuffix("id") for word in found - _ID_WORDS}
    if not rest:
        return 1 if found & {"id", "uid", "name"} else None
    return 0 if rest <= set(_OWNERS) else 2 if rest <= {*_OWNERS, *_PARTS} else None


def _could_be_id(column: TextColumn) -> bool:
    """Short codes, each with a few rows: no measurements, dates or prose."""
    codes = (re.fullmatch(r"(?=.*\d)[\w#-]+", key) for key in keys(column))
    dated = re.search(r"date|time|birth|year|weight|height", column.name.lower())
    return len(column) <= 50 * len(column.values) and all(codes) and not dated


def _keeps_to_one(column: TextColumn, sexes: TextColumn) -> bool | None:
    """Whether rows that share a value share their sex. None if too few share one to tell."""
    known = ~read_ids(column).unknown[column.codes]
    kinds = [group_key(value) for value in sexes.values]
    sex = sexes.spread([-1 if says_unknown(kind) else kinds.index(kind) for kind in kinds], int)
    rows = np.flatnonzero(known & (sex >= 0))
    rows = rows[np.argsort(column.codes[rows], kind="stable")]
    pairs = np.diff(column.codes[rows]) == 0
    return None if pairs.sum() < 8 else bool((np.diff(sex[rows])[pairs] != 0).mean() <= 0.02)
