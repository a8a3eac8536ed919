"""Drafting a commented dataset file from a table or a downloaded cohort."""

from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct

from trainers.cohorts.drafting.guesses import Guesses, frequencies, guess
from trainers.cohorts.drafting.toml_text import pair
from trainers.cohorts.formats.format import Format, find_file
from trainers.cohorts.formats.known import FORMATS
from trainers.errors import InputError
from trainers.sheets.columns import SourceTable
from trainers.sheets.spelling import listed, quoted
from trainers.sheets.table import read_table
from trainers.text import printable

_TABLES = ("*.csv", "*.tsv", "*.csv.gz", "*.xlsx")


class DraftedFile(Struct, frozen=True):
    text: str
    format: str | None
    warnings: tuple[str, ...]
    """What the user must decide before the file is right."""


def draft_dataset_file(path: Path, folder: Path | None = None) -> DraftedFile:
    """Paths are written relative to `folder`, where the file will be kept, if they lie in it."""
    path = path.parent.resolve() / path.name if path.is_file() else path.resolve()
    if not path.exists():
        raise InputError(f"There is no {path}. Name a table, or the folder of a download.")
    root = path if path.is_dir() else path.parent
    place = str(root)
    if folder and root.is_relative_to(folder.resolve()):
        place = str(root.relative_to(folder.resolve()))
    for known in FORMATS.values():
        if _recognises(known, path):
            table = None if path.is_dir() or known.name == "harvard-gf" else path.name
            return DraftedFile(_text(_known_lines(known, place, table)), known.name, ())
    table_read = read_table(_only_table(path) if path.is_dir() else path)
    guesses = guess(table_read)
    lines = _table_lines(table_read, guesses, place)
    return DraftedFile(_text(lines), None, (*table_read.warnings, *_doubts(guesses)))


def _recognises(known: Format, path: Path) -> bool:
    if path.is_dir():
        found = find_file(path, *known.marks)
    elif path.name == "data_summary.csv":
        found = find_file(path.parent, *(mark for mark in known.marks if mark.endswith(".npz")))
    else:
        found = path if any(path.match(mark) for mark in known.marks) else None
    if found and known.mark_columns:
        try:
            read_table(found, known.mark_columns)
        except InputError:
            return False
    return found is not None


def _only_table(folder: Path) -> Path:
    tables = sorted(path for pattern in _TABLES for path in folder.glob(pattern))
    if len(tables) != 1:
        has = f"the tables {listed(path.name for path in tables)}" if tables else "no table"
        raise InputError(
            f"{folder} is none of the known layouts ({', '.join(FORMATS)}), and holds {has}. "
            "Name the table that has one row for each image."
        )
    return tables[0]


def _known_lines(known: Format, root: str, table: str | None) -> Iterator[str]:
    yield f"# {known.title}"
    yield pair("format", known.name)
    yield pair("root", root)
    if table:
        yield pair("table", table)
    yield from ("", "# The defaults follow. To change one, uncomment it and its [section].")
    sections = {key: value for key, value in known.defaults.items() if isinstance(value, dict)}
    yield from (f"# {pair(k, v)}" for k, v in known.defaults.items() if k not in sections)
    for section, entries in sections.items():
        yield from ("", f"# [{section}]")
        if section == "labels":
            yield "# # These are replaced together, so keep all that you want."
        yield from (f"# {pair(key, value)}" for key, value in entries.items())


def _table_lines(table: SourceTable, guesses: Guesses, root: str) -> Iterator[str]:
    def values(column: str, separator: object = None) -> str:
        counts = frequencies(table[column], str(separator) if separator else None)
        shown = ", ".join(f"{value[:30]} ({rows:,})" for value, rows in counts.most_common(16))
        return f"# {column}: {shown}{', ...' if len(counts) > 16 else ''}"

    yield f"# Guessed from {table.path.name} ({len(table):,} rows). Read each line, then run"
    yield "# `wgeo data check` on this file."
    yield pair("name", table.path.parent.name or table.path.stem)
    if root != ".":
        yield pair("root", root) + "  # the other paths start here"
    yield pair("table", table.path.name)
    if guesses.features:
        yield pair("features", guesses.features) + "  # numeric columns: no images were found"
    else:
        note = "" if guesses.image_found else "  # no file was found with this: correct it"
        yield pair("image", guesses.image or "images/{COLUMN}.png") + note
    patient = pair("patient", guesses.patient or "COLUMN") + "  # no patient is in two splits"
    yield patient if guesses.patient else f"# {patient}"
    split = pair("split", guesses.split or "COLUMN") + "  # without it, 60/10/30 by patient"
    yield split if guesses.split else f"# {split}"

    yield from ("", "[labels]")
    for name, entry in guesses.labels.items():
        if "positive" in entry:
            yield values(str(entry["column"]), entry.get("separator"))
            yield "# Which of these count as positive is your decision."
        yield pair(name, entry)
    if not guesses.labels:
        yield '# sick = { column = "COLUMN", positive = ["VALUE"] }'
    yield from ("", "[attributes]")
    for name, entry in guesses.attributes.items():
        yield pair(name, entry) + ("  # more edges make more groups" if "bins" in entry else "")
    for name in guesses.other_groupings:
        yield f"# {pair(name, {'column': name, 'evaluation_only': True})}"
    if guesses.other_groupings:
        name = guesses.other_groupings[0]
        yield from ("", "# [where]  # keeps only the rows with these values", values(name))
        yield f"# {pair(name, [frequencies(table[name]).most_common(1)[0][0]])}"
    yield from ("", "[train]  # this cohort's defaults; flags override them")
    if guesses.features:
        yield pair("model", "mlp")
    else:
        yield from ('# model = "resnet34"  # or "small-cnn" without a GPU', "# image_size = 224")
    yield "# epochs = 30"


def _doubts(guesses: Guesses) -> Iterator[str]:
    if not guesses.image_found and not guesses.features:
        yield "No image was found beside the table. Correct `image`."
    if not guesses.patient:
        yield "No column looks like a patient id. Set `patient` if patients have several rows."
    if not guesses.labels:
        yield "No column looks like a label. Fill in [labels]."
    for name, entry in guesses.labels.items():
        if "positive" in entry:
            yield f"The label {quoted(name)} is a guess: choose the values that are positive."
    if not guesses.attributes:
        yield "No column looks like age, sex or race. Fill in [attributes]."


def _text(lines: Iterator[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)
