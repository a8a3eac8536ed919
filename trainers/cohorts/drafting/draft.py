"""Drafting a commented dataset file from a table or a downloaded cohort."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from textwrap import wrap

from msgspec import Struct

from trainers.cohorts.dataset_file import read_keys
from trainers.cohorts.drafting.clues import Entry, Guesses, frequencies
from trainers.cohorts.drafting.contents import array_shapes
from trainers.cohorts.drafting.guesses import guess
from trainers.cohorts.drafting.toml_text import pair
from trainers.cohorts.formats.format import Format, find_file
from trainers.cohorts.formats.known import FORMATS
from trainers.errors import InputError
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import quoted
from trainers.sheets.table import read_table
from trainers.text import printable

_MOST_SPARES = 12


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

    def place(root: Path) -> str:
        within = folder and root.is_relative_to(folder.resolve())
        return str(root.relative_to(folder.resolve()) if folder and within else root)

    for known in FORMATS.values():
        if _recognises(known, path):
            table = None if path.is_dir() or known.mark_array else path.name
            lines = _known_lines(known, place(path if path.is_dir() else path.parent), table)
            return DraftedFile(_text(lines), known.name, ())
    guesses, root, columns, warnings = guess(path)
    lines = _guessed_lines(guesses, columns, root.name or path.stem, place(root))
    return DraftedFile(_text(lines), None, (*warnings, *_doubts(guesses)))


def is_dataset_file(path: Path) -> bool:
    """Whether a draft may replace it: by its name unless that is an alias, or else by its keys."""
    status = path.stat()
    if not status.st_size or (path.resolve().suffix.lower() == ".toml" and status.st_nlink == 1):
        return True
    try:
        return status.st_size < 1 << 20 and bool(
            read_keys(path).keys() & {"table", "format", "image"}
        )
    except InputError:
        return False


def _recognises(known: Format, path: Path) -> bool:
    if path.is_dir():
        found = find_file(path, *known.marks)
    elif path.name == "data_summary.csv":
        found = find_file(path.parent, *(mark for mark in known.marks if mark.endswith(".npz")))
    else:
        found = path if any(path.match(mark) for mark in known.marks) else None
    if found and known.mark_array:
        return known.mark_array in array_shapes(found)
    if found and known.mark_columns:
        try:
            read_table(found, known.mark_columns, limit=1)
        except InputError:
            return False
    return found is not None


def _known_lines(known: Format, root: str, table: str | None) -> Iterator[str]:
    yield f"# {known.title}, to judge by its files. For another cohort, name its table instead."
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


def _guessed_lines(
    guesses: Guesses, columns: Sequence[TextColumn], name: str, root: str
) -> Iterator[str]:
    by_name, keys = {column.name: column for column in columns}, guesses.keys

    def doubt(key: str) -> list[str]:
        text = guesses.doubts.get(key)
        return [f"# {line}" for line in wrap(f"A guess. {text}", 98)] if text else []

    def values(entry: Entry) -> str:
        counts = frequencies(by_name[str(entry["column"])], str(entry.get("separator", "")))
        shown = ", ".join(f"{value[:30]} ({rows:,})" for value, rows in counts.most_common(16))
        return f"# {entry['column']}: {shown}{', ...' if len(counts) > 16 else ''}"

    yield "# Every line is a guess. Read each, then run `wgeo data check` on this file."
    yield pair("name", name)
    if root != ".":
        yield pair("root", root) + "  # the other paths start here"
    for key, value in keys.items():
        yield from (*doubt(key), pair(key, value))
    if not keys.keys() & {"image", "features"}:
        yield pair("image", "images/{COLUMN}.png") + "  # correct this"
    if "patient" not in keys:
        yield '# patient = "COLUMN"  # no patient is in two splits'
    if "split" not in keys and not isinstance(keys.get("table"), dict):
        yield '# split = "COLUMN"  # without it, 60/10/30 by patient'

    yield from ("", "[labels]", *doubt("labels"))
    for label, entry in guesses.labels.items():
        if f"labels.{label}" in guesses.doubts:
            yield from (*doubt(f"labels.{label}"), values(entry))
        yield pair(label, entry)
    example = {"sick": Entry(column="COLUMN", positive=["VALUE"])} if not guesses.labels else {}
    for label, entry in list((guesses.spare_labels or example).items())[:_MOST_SPARES]:
        yield f"# {pair(label, entry)}"

    yield from ("", "[attributes]")
    for kind, entry in guesses.attributes.items():
        yield from doubt(f"attributes.{kind}")
        yield pair(kind, entry) + "  # more edges make more groups" * ("bins" in entry)
    spare = list(guesses.spare_attributes.items())[:_MOST_SPARES]
    yield from (f"# {pair(other, entry | {'evaluation_only': True})}" for other, entry in spare)
    for entry in [entry for _, entry in spare if len(entry) == 1][:1]:
        column = by_name[str(entry["column"])]
        yield from ("", "# [where]  # keeps only the rows with these values", values(entry))
        yield f"# {pair(column.name, [frequencies(column).most_common(1)[0][0]])}"

    yield from ("", "[train]  # this cohort's defaults; flags override them")
    if "features" in keys:
        yield pair("model", "mlp")
    else:
        yield from ('# model = "resnet34"  # or "small-cnn" without a GPU', "# image_size = 224")
    yield "# epochs = 30"


def _doubts(guesses: Guesses) -> Iterator[str]:
    for key, text in guesses.doubts.items():
        section, _, name = key.partition(".")
        what = (
            f"The {section.removesuffix('s')} {quoted(name)}"
            if name
            else "[labels]"
            if key == "labels"
            else f"`{key}`"
        )
        yield f"{what} is a guess. {text}"
    if not guesses.keys.keys() & {"image", "features"}:
        yield "No image was found beside the table. Correct `image`."
    if "patient" not in guesses.keys:
        yield "No column looks like a patient id. Set `patient` if patients have several rows."
    if not guesses.labels:
        yield "No column looks like a label. Fill in [labels]."
    if not guesses.attributes:
        yield "No column looks like age, sex or race. Fill in [attributes]."


def _text(lines: Iterator[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)
