"""From the `image` key to each row's file."""

import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.dataset_file import DatasetFile
from trainers.errors import InputError
from trainers.images.stacks import stack_length
from trainers.images.wildcards import ANY, Finder
from trainers.sheets.columns import SourceTable
from trainers.sheets.spelling import listed
from trainers.text import counted

_FIELD = re.compile(r"\{([^{}]+)\}")
_ARRAYS = (".npy", ".npz")
_PARTS: dict[str, Callable[[str], str]] = {
    "name": lambda cell: cell.replace("\\", "/").rpartition("/")[2],
    "stem": lambda cell: Path(cell.replace("\\", "/")).stem,
    "digits": lambda cell: re.sub(r"[^0-9]", "", cell),
}
"""`{column:stem}` takes a part of the cell."""


def resolve_path(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (this never raises)


def absolute_paths(root: Path, names: list[str]) -> list[str]:
    folder = f"{root}/"
    return [
        os.path.expanduser(name) if name.startswith(("/", "~/")) else folder + name  # noqa: PTH111
        for name in names
    ]


def image_template(image: str) -> str:
    """An `image` without braces is a column of paths, unless it is an array of all the images."""
    return image if _FIELD.search(image) or image.lower().endswith(_ARRAYS) else f"{{{image}}}"


def template_columns(template: str) -> list[str]:
    return [_field(field)[0] for field in _FIELD.findall(template)]


def fill(table: SourceTable, template: str, rows: NDArray[np.intp], star: str = "*") -> list[str]:
    """The template with each of these rows' cells in it."""
    parts = _FIELD.split(template)
    names = np.full(len(rows), None, object)
    names[:] = [parts[0].replace("*", star)]
    for field, text in zip(parts[1::2], parts[2::2], strict=True):
        column, part = _field(field)
        cells, after = table[column].take(rows), text.replace("*", star)
        values = list(map(str.strip, cells.values))
        names += cells.spread([v + after for v in (map(part, values) if part else values)], object)
    return [name.replace("\\", "/") for name in names]


def image_names(
    table: SourceTable, spec: DatasetFile, root: Path, rows: NDArray[np.intp], search: bool = True
) -> list[str]:
    """These rows' images, from the root. With `search`, a `*` gives way to the file it matches."""
    template = image_template(spec.image or "")
    search = search and "*" in _FIELD.sub("", template)
    if fill(table, template, rows[:1])[0].lower().endswith(_ARRAYS):
        every = np.arange(len(table))
        names = _found(table, template, root, every) if search else fill(table, template, every)
        names = _with_positions(table, spec, root, names)
        return [names[row] for row in rows]
    return _found(table, template, root, rows) if search else fill(table, template, rows)


def _field(field: str) -> tuple[str, Callable[[str], str] | None]:
    column, _, part = field.rpartition(":")
    return (column, _PARTS[part]) if column and part in _PARTS else (field, None)


def _found(table: SourceTable, template: str, root: Path, rows: NDArray[np.intp]) -> list[str]:
    patterns = fill(table, template, rows, ANY)
    matches = list(map(Finder(root).files, patterns))
    if several := [index for index, files in enumerate(matches) if len(files) > 1]:
        raise InputError(
            f"{table.path}, row {table.rows[rows[several[0]]]}: `image` matches "
            f"{len(matches[several[0]])} files, {listed(matches[several[0]], 3)} "
            f"({counted(len(several), 'such row')}). Narrow the `*`, or remove the copies."
        )
    return [
        files[0] if files else pattern.replace(ANY, "*")
        for files, pattern in zip(matches, patterns, strict=True)
    ]


def _with_positions(
    table: SourceTable, spec: DatasetFile, root: Path, names: list[str]
) -> list[str]:
    """The rows that name one array of many images take them in order."""
    keys = fill(table, spec.image_key or "", np.arange(len(table)))
    varies = bool(_FIELD.search(spec.image_key or ""))
    stacks = set()
    for (name, key), rows in Counter(zip(names, keys, strict=True)).items():
        length = stack_length(resolve_path(root, name), key or None) if rows > 1 else None
        if length is None and not (varies and rows > 1):
            continue
        if length not in (rows, None):
            raise InputError(
                f"{resolve_path(root, name)} holds {length:,} images{f' in {key}' if key else ''}, "
                f"and {rows:,} rows of {table.path} name it. It needs one row for each, in order, "
                f'or a column of their positions from 0, as in image = "{name}#{{index}}".'
            )
        stacks.add((name, key))
    taken, placed = Counter[tuple[str, str]](), []
    for stack in zip(names, keys, strict=True):
        name, key = stack
        placed.append(f"{name}{f'#{key}' * varies}#{taken[stack]}" if stack in stacks else name)
        taken[stack] += 1
    return placed
