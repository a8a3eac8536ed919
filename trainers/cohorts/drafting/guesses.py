"""A guess at every key of a dataset file, from a table or a folder."""

import re
from collections import Counter
from pathlib import Path

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.drafting.clues import Guesses, frequencies, keys
from trainers.cohorts.drafting.contents import file_columns, guess_array, guess_stack, is_dicom
from trainers.cohorts.drafting.findings import feature_families, guess_features, guess_labels
from trainers.cohorts.drafting.people import guess_attributes, guess_patient
from trainers.cohorts.drafting.pictures import SUFFIXES, guess_image, list_files, shared_folders
from trainers.cohorts.drafting.sources import (
    choose_tables,
    families,
    find_tables,
    read_tables,
    with_joins,
)
from trainers.cohorts.drafting.toml_text import pair
from trainers.cohorts.file_columns import files_table
from trainers.cohorts.splits import SPLIT_WORDS, split_in_name
from trainers.errors import InputError
from trainers.images.stacks import file_of
from trainers.sheets.columns import SourceTable, TextColumn
from trainers.sheets.spelling import listed

_FOLDER_OF_TABLES = re.compile(r"annotation|label|meta|clinical|csv|readme|split|table|sheet")


def guess(path: Path) -> tuple[Guesses, Path, list[TextColumn], tuple[str, ...]]:
    """The guesses, the folder that their paths start from, the columns and the tables' warnings."""
    guesses, root = Guesses(), path if path.is_dir() else path.parent
    files = list_files(root)
    has_images = any(name.lower().endswith(SUFFIXES) for name in files)
    if not has_images and len(root.name) < 16 and _FOLDER_OF_TABLES.match(root.name.lower()):
        root, files = root.parent, list_files(root.parent)
    if path.is_file() or find_tables(files):
        table = _tables(path, root, find_tables(files), guesses)
        found = guess_image(table, root, files, guesses)
        if len(set(map(file_of, found))) < 2 and guess_stack(root, files, len(table), guesses):
            found = []
    else:
        table = _files(root, files, guesses)
        found = [str(root / name) for name in table["path"].values[:: len(table) // 200 + 1]]
    columns = [column for name, column in table.columns.items() if name != "table"]
    if split := next((column for column in columns if _is_split(column)), None):
        guesses.keys["split"] = split.name
        guesses.used.add(split.name)
    inside, numeric = [], {} if found else feature_families(table)
    guesses.used.update(*numeric.values())
    if found:
        guess_array(found, guesses)
        inside = file_columns(found)
    for source in (columns, inside):
        guess_attributes(source, guesses)
        if "patient" not in guesses.keys:
            guess_patient(source, guesses)
    for source in (columns, inside):
        if not guesses.labels:
            guess_labels(source, guesses)
    if "image" not in guesses.keys:
        guess_features(table, numeric, guesses)
    elif numeric:
        instead = pair("features", list(numeric))
        guesses.doubts["image"] += f" To learn from numbers instead, replace it with {instead}."
    for column in (*columns, *inside):
        if column.name not in guesses.used and _is_grouping(column):
            guesses.spare_attributes[column.name.removeprefix("npz:")] = {"column": column.name}
    return guesses, root, [*columns, *inside], table.warnings


def _tables(path: Path, root: Path, names: list[str], guesses: Guesses) -> SourceTable:
    if path.is_dir():
        tables = choose_tables(root, names)
    else:
        tables = {"": str(path.relative_to(root))}
        for family in families(names):
            if tables[""] in family.values():
                rest = [name for name in family.values() if name != tables[""]]
                guesses.doubts["table"] = f"To read {listed(rest)} with it, name their folder."
    guesses.keys["table"] = tables.get("") or tables
    others = [name for name in names if name not in tables.values()]
    table, joined = with_joins(read_tables(root, tables), root, others, guesses)
    if path.is_dir() and (unused := [name for name in others if name not in joined]):
        guesses.doubts["table"] = f"The folder also has {listed(unused, 4)}: name one to use it."
    return table


def _files(root: Path, files: list[str], guesses: Guesses) -> SourceTable:
    """A row for each file of the commonest kind. Arrays come first: they may hold the labels."""
    kinds = Counter(Path(name).suffix for name in files if name.lower().endswith(SUFFIXES))
    if not kinds and not (files and is_dicom(root / files[-1])):
        raise InputError(
            f"{root} holds no table and no images. Name the table that has a row for each image."
        )
    suffix = max(kinds, key=lambda kind: (kind == ".npz", kinds[kind]), default="")
    folders = [tuple(name.split("/")[:-1]) for name in files if name.endswith(suffix)]
    image = f"{shared_folders(dict(enumerate(folders)), None)[-1]}*{suffix}"
    guesses.keys["image"] = image
    guesses.doubts["image"] = "There is no table, so each of these files is a row."
    table = files_table(DatasetFile(name="", image=image), root)
    guesses.used |= {"path", "filename"}
    if not any(map(split_in_name, table["folder"].values)):
        guesses.spare_labels["sick"] = {"column": "folder", "positive": [table["folder"].values[0]]}
    return table


def _is_split(column: TextColumn) -> bool:
    return len(keys(column)) > 1 and keys(column) <= SPLIT_WORDS.keys()


def _is_grouping(column: TextColumn) -> bool:
    whole = column.name.count("[") == column.name.count("]")
    return whole and len(column.values) <= 16 and len(frequencies(column)) > 1
