"""Columns that come from the images' own files: `dicom:PatientSex` and `npz:age`."""

import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.image_paths import absolute_paths, fill, image_names
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import split_in_name
from trainers.errors import InputError
from trainers.images.decode import read_array
from trainers.images.limits import BadImage
from trainers.images.stacks import file_of, stack_entry
from trainers.images.survey import Progress
from trainers.images.wildcards import ANY, Finder
from trainers.sheets.columns import SourceTable, TextColumn, find_columns
from trainers.sheets.spelling import quoted
from trainers.text import counted

# Pictures and scans are far larger, so they are never loaded for a column.
_SCALAR_BYTES = 4096
_INDEXED = re.compile(r"(.*?)(?:\[([0-9]+)\])?")


def add_file_columns(
    selection: Selection,
    spec: DatasetFile,
    root: Path,
    columns: Sequence[str],
    progress: Progress | None,
) -> None:
    table, every = selection.table, np.arange(len(selection.table))
    wanted = [c for c in columns if c.lower().startswith(("dicom:", "npz:")) and c not in table]
    if not wanted:
        return
    if not spec.image:
        raise InputError(f"The column {quoted(wanted[0])} is read from the images: set `image`.")
    paths = absolute_paths(root, image_names(table, spec, root, every))
    cells: dict[str, Sequence[str | None]] = {}
    if tags := [name for name in wanted if name.lower().startswith("dicom:")]:
        from trainers.images.dicom_headers import read_headers

        cells |= zip(tags, read_headers(paths, [tag[6:] for tag in tags], progress), strict=True)
    for name in wanted:
        if name not in tags:
            cells[name] = list(map(_array_value, paths, fill(table, name[4:], every)))
    for name, values in cells.items():
        if unread := [path for path, value in zip(paths, values, strict=True) if value is None]:
            if len(unread) == len(paths):
                raise InputError(
                    f"The column {quoted(name)} is read from the images, and none gives it: "
                    f"the first is {unread[0]}. Check that column's name, and `image`."
                )
            selection.warnings.append(
                f"Column {quoted(name)} is blank in {counted(len(unread), 'row')} whose file "
                f"cannot be read or lacks it, such as {quoted(Path(unread[0]).name)}."
            )
        column = TextColumn.of(name, table.path, (value or "" for value in values), table.rows)
        selection.table = selection.table.adding(column)


def check_not_in_headers(selection: Selection, spec: DatasetFile, columns: Sequence[str]) -> None:
    """Say how to name a column that the table lacks, if DICOM images would have it."""
    absent = [name for name in columns if name not in selection.table]
    if absent and not spec.format and (spec.image or "").lower().endswith((".dcm", ".dicom")):
        from pydicom.datadict import keyword_dict

        for name in absent:
            for keyword in find_columns(name, list(keyword_dict)):
                raise InputError(
                    f"{selection.table.path} has no column {quoted(name)}. To read it from the "
                    f'images\' headers, write "dicom:{keyword}".'
                )


def files_table(spec: DatasetFile, root: Path) -> SourceTable:
    """A row for each file that `image` matches, for a cohort that has no table."""
    paths = Finder(root).files((spec.image or "").replace("*", ANY))
    if not paths:
        raise InputError(f"No file in {root} matches `image`, {quoted(spec.image)}. Correct it.")
    folders = [path.rpartition("/")[0] for path in paths]
    splits = {folder: split_in_name(folder) or "" for folder in set(folders)}
    cells = {
        "path": paths,
        "filename": [path.rpartition("/")[2] for path in paths],
        "folder": [folder.rpartition("/")[2] for folder in folders],
        "split": [splits[folder] for folder in folders],
    }
    rows = np.arange(1, len(paths) + 1, dtype=np.int32)
    columns = {name: TextColumn.of(name, root, values, rows) for name, values in cells.items()}
    return SourceTable(root, tuple(columns), rows, columns)


def single_values(file: Path, wanted: Iterable[str] | None = None) -> dict[str, str]:
    """The arrays of an `.npz` file that hold one value each: all, or those wanted."""
    values = {}
    with ZipFile(file) as archive:
        small = [m.filename[:-4] for m in archive.infolist() if m.file_size <= _SCALAR_BYTES]
        names = small if wanted is None else {n for key in wanted for n in find_columns(key, small)}
        for name in sorted(names):
            with archive.open(f"{name}.npy") as member:
                array = read_array(member)
            if array.size == 1:
                values[name] = _text(array.item())
    return values


def _array_value(path: str, key: str) -> str | None:
    """`labels[3]` is one column of a stack's labels."""
    try:
        if file_of(path) == path:
            return next(iter(single_values(Path(path), [key]).values()), None)
        found = _INDEXED.fullmatch(key)
        assert found
        entry = stack_entry(path, found[1])
        return _text((entry[int(found[2])] if found[2] else entry).item())
    except (OSError, BadImage, ValueError, IndexError, BadZipFile, zlib.error, EOFError):
        return None


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
