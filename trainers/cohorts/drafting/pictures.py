"""Which column names the images, and the `image` key that finds them."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.drafting.clues import Guesses, words
from trainers.cohorts.image_paths import absolute_paths, fill, image_names
from trainers.errors import InputError
from trainers.images.stacks import file_of
from trainers.sheets.columns import SourceTable, TextColumn
from trainers.sheets.spelling import quoted

SUFFIXES = (
    ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif", ".jp2", ".pgm", ".ppm",
    ".dcm", ".dicom", ".npy", ".npz",
)  # fmt: skip
_FILE_WORDS = {"image", "img", "file", "filename", "filepath", "path", "imageid", "photo"}
_NOT_THE_SCAN = re.compile(r"mask|seg|thumb|annot|contour|overlay|label|truth", re.IGNORECASE)
_MOST_FILES, _MOST_FOLDERS, _WIDEST, _DEEPEST = 300_000, 3000, 100, 7
_SAMPLE = 200
T = TypeVar("T")


@dataclass(frozen=True)
class _Place:
    """Where a row's file lies, and its name with the row's cell as a field."""

    folder: tuple[str, ...]
    name: str


def list_files(root: Path) -> list[str]:
    """The files below a folder, or a fair share of those of a huge one."""
    files, folders = list[str](), [""]
    for folder in islice(folders, _MOST_FOLDERS):
        try:
            with os.scandir(root / folder) as scan:
                entries = [e for e in islice(scan, _MOST_FILES) if e.name[0] != "."]
            below = {e.name for e in entries if e.is_dir()}
        except OSError:
            continue
        if folder and any(entry.name == "store.json" for entry in entries):
            continue
        files += sorted(folder + entry.name for entry in entries if entry.name not in below)
        if len(files) > _MOST_FILES:
            break
        if folder.count("/") < _DEEPEST:
            kept = _spread(sorted(below - {"__MACOSX", "node_modules", "site-packages"}), _WIDEST)
            folders += [f"{folder}{name}/" for name in kept]
    return files


def names_files(column: TextColumn) -> bool:
    """By its values, or by its header and values that are no measurements."""
    values = [value.strip().lower() for value in column.values[:50] if value.strip()]
    if values and all(value.endswith(SUFFIXES) for value in values):
        return True
    header = words(column.name)
    plain = header & _FILE_WORDS and header <= _FILE_WORDS | {"id", "name", "index", "to", "uid"}
    return bool(plain) and 50 * len(column.values) > len(column) and len(column.values) > 2


def guess_image(table: SourceTable, root: Path, files: list[str], guesses: Guesses) -> list[str]:
    """Returns some of the images that the guess finds."""
    by_stem = defaultdict[str, list[str]](list)
    for file in files:
        name = file.rpartition("/")[2]
        if name.lower().endswith(SUFFIXES) or not re.search(r"\.[A-Za-z]\w*$", name):
            by_stem[_stem(name)].append(file)
    columns = [c for c in table.columns.values() if names_files(c) or _is_varied(c)]
    columns.sort(key=lambda column: (not names_files(column), -len(column.values)))
    tried: dict[str, tuple[float, TextColumn, list[str]]] = {}
    for match in (_by_name, _by_number):
        for column in columns[:12]:
            places = match(table, column, by_stem)
            rows = sorted({*_spread(range(len(table)), _SAMPLE), *places})
            for template in dict.fromkeys((f"{{{column.name}}}", *_templates(table, places))):
                found = _found(table, template, root, rows)
                if found and (
                    names_files(column) or 2 * len(found) >= min(len(rows), len(by_stem))
                ):
                    tried[template] = (len(found) / len(rows), column, found)
        if tried:
            break
    if not tried:
        _guess_without_files(table, columns, guesses)
        return []

    def merit(template: str) -> tuple[int, ...]:
        share, column, found = tried[template]
        extras = template.count("*") + template.count(":") + template.count("{")
        wanted = not _NOT_THE_SCAN.search(template.replace("{table}", ""))
        return (
            wanted,
            round(share * len(column.values)),
            len(set(found)),
            names_files(column),
            -extras,
        )

    best, *rest = sorted(tried, key=merit, reverse=True)
    share, column, found = tried[best]
    guesses.keys["image"] = best
    same = set(found)
    others = []
    for template in rest:
        if same.isdisjoint(tried[template][2]) and not _NOT_THE_SCAN.search(template):
            others.append(template)
            same.update(tried[template][2])
    if others:
        guesses.doubts["image"] = f"Other files match {' and '.join(others[:3])}."
    if share < 1:
        guesses.keys["skip_missing_images"] = True
        guesses.doubts["skip_missing_images"] = (
            "Some rows' images were not found, and are left out."
        )
    _note_repeats(table, column, guesses)
    return found


def _guess_without_files(
    table: SourceTable, columns: Sequence[TextColumn], guesses: Guesses
) -> None:
    if named := [column for column in columns if names_files(column)]:
        column = max(named, key=lambda column: any(map(_has_suffix, column.values[:50])))
        suffix = "" if any(map(_has_suffix, column.values[:50])) else ".png"
        folder = "" if any("/" in value for value in column.values[:50]) else "images/"
        guesses.keys["image"] = f"{folder}{{{column.name}}}{suffix}"
        guesses.doubts["image"] = (
            f"No image was found for the names in {quoted(column.name)}: say where they are."
        )
        _note_repeats(table, column, guesses)


def _note_repeats(table: SourceTable, column: TextColumn, guesses: Guesses) -> None:
    if names_files(column):
        guesses.used.add(column.name)
    rows = np.flatnonzero(column.spread([bool(value.strip()) for value in column.values], bool))
    names = Counter(fill(table, str(guesses.keys["image"]), rows))
    is_stack = len(names) < 4 and column.values[0].strip().lower().endswith((".npy", ".npz"))
    if len(names) < len(rows) and not is_stack:
        guesses.keys["one_row_per_image"] = True
        guesses.doubts["one_row_per_image"] = (
            f"{quoted(column.name)} repeats, as with a row for each box or annotator. An image is "
            "positive if any of its rows is."
        )


def _spread(items: Sequence[T], limit: int) -> list[T]:
    return list(items[:: -(-len(items) // limit) or 1])


def _has_suffix(name: str) -> bool:
    return name.strip().lower().endswith(SUFFIXES)


def _stem(name: str) -> str:
    return name.rpartition(".")[0] if _has_suffix(name) else name


def _is_varied(column: TextColumn) -> bool:
    fractions = any(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", value) for value in column.values[:20])
    return len(column.values) > max(2, len(column) / 50) and not fractions


def _first_rows(column: TextColumn) -> Iterator[tuple[int, str]]:
    rows = np.unique(column.codes, return_index=True)[1].tolist()
    return zip(rows, (value.strip().replace("\\", "/") for value in column.values), strict=True)


def _by_name(
    table: SourceTable, column: TextColumn, by_stem: dict[str, list[str]]
) -> dict[int, list[_Place]]:
    """Some rows' places, where the file is named as the cell is."""
    hits = [(r, c) for r, c in _first_rows(column) if _stem(c.rpartition("/")[2]) in by_stem]
    places = defaultdict[int, list[_Place]](list)
    for row, cell in _spread(hits, _SAMPLE):
        name = cell.rpartition("/")[2]
        files = by_stem[_stem(name)]
        for file in [f for f in files if f"/{cell}" in f"/{f}"][:20] or files[:20]:
            suffix = file[len(_stem(file)) :]
            forms = (
                (cell, "}"),
                (cell + suffix, "}" + suffix),
                (name, ":name}"),
                (_stem(name) + suffix, ":stem}" + suffix),
            )
            end, form = next(pair for pair in forms if f"/{file}".endswith(f"/{pair[0]}"))
            folder = tuple(file.removesuffix(end).split("/")[:-1])
            places[row].append(_Place(folder, f"{{{column.name}{form}"))
    return places


def _by_number(
    table: SourceTable, column: TextColumn, by_stem: dict[str, list[str]]
) -> dict[int, list[_Place]]:
    """Some rows' places, where the file's name holds an id's digits, as `RET002OD.jpg` does."""
    if not words(column.name) & {"id", "patient", "subject", "case", "number", *_FILE_WORDS}:
        return {}
    field = f"{{{column.name}{'' if all(map(str.isdigit, column.values)) else ':digits'}}}"
    rows = defaultdict[str, list[int]](list)
    for row, cell in _spread(list(enumerate(column.text())), 20 * _SAMPLE):
        rows[re.sub(r"\D", "", cell)].append(row)
    sides = table["table"].text() if "table" in table.columns else None
    places = defaultdict[int, list[_Place]](list)
    for stem, files in by_stem.items():
        for number in re.finditer(r"\d+", stem):
            for row, file in ((r, f) for r in rows.get(number[0], ())[:4] for f in files[:20]):
                *folder, name = file.split("/")
                after = name[number.end() :]
                after = after.replace(sides[row], "{table}") if sides else after
                places[row].append(_Place(tuple(folder), name[: number.start()] + field + after))
    return {row: places[row] for row in _spread(list(places), _SAMPLE)}


def _templates(table: SourceTable, places: dict[int, list[_Place]]) -> Iterator[str]:
    """For each common form of name: folders that hold each file once, and the commonest ones."""
    names = Counter(place.name for found in places.values() for place in found)
    for name, _ in names.most_common(4):
        holds = defaultdict[tuple[str, ...], set[int]](set)
        for row, found in places.items():
            for place in found:
                holds[place.folder] |= {row} if place.name == name else set()
        ranked = sorted(
            (folder for folder in holds if holds[folder]),
            key=lambda f: (bool(_NOT_THE_SCAN.search("/".join(f))), -len(holds[f]), len(f), f),
        )
        chosen: dict[int, tuple[str, ...]] = {}
        for folder in ranked:
            if holds[folder].isdisjoint(chosen):
                chosen |= dict.fromkeys(holds[folder], folder)
        for start in (*shared_folders(chosen, table), *("/".join((*f, "")) for f in ranked[:3])):
            yield start + name
            if len({_stem(other) for other in names}) == 1 < len(names):
                yield f"{start}{_stem(name)}.*"


def shared_folders(folders: dict[int, tuple[str, ...]], table: SourceTable | None) -> list[str]:
    """Patterns for these rows' folders, from the narrowest: with fields, `part_*` or `*`."""
    levels = list(zip(*folders.values(), strict=False))
    if len(set(map(len, folders.values()))) > 1:
        start = os.path.commonprefix(list(folders.values()))  # noqa: RUF071
        return ["/".join((*start, "**", ""))]

    def pattern(names: tuple[str, ...], looseness: int) -> str:
        if len(set(names)) == 1:
            return names[0]
        for column in table.columns.values() if table and not looseness else ():
            if names == tuple(column.values[column.codes[row]].strip() for row in folders):
                return f"{{{column.name}}}"
        start = os.path.commonprefix(names).rstrip("0123456789")  # noqa: RUF071
        return f"{start}*" if looseness < 2 and len(start) > 2 else "*"

    return ["".join(f"{pattern(names, loose)}/" for names in levels) for loose in range(3)]


def _found(table: SourceTable, template: str, root: Path, rows: list[int]) -> list[str]:
    """These rows' images that exist. None do if the template is ambiguous."""
    spec = DatasetFile(name="", image=template)
    try:
        paths = absolute_paths(root, image_names(table, spec, root, np.array(rows)))
    except InputError:
        return []
    return [path for path in paths if os.path.isfile(file_of(path))]  # noqa: PTH113
