"""One image in several rows, and one picture in several files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.selection import Selection, agreed
from trainers.cohorts.splits import Patients, check_no_leak, parse_splits, read_ids
from trainers.errors import InputError
from trainers.images.survey import Survey
from trainers.images.twins import find_twins
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import listed, quoted
from trainers.text import counted

_KEY = "one_row_per_image = true"


def merge_rows(
    selection: Selection, spec: DatasetFile, names: list[str], labels: NDArray[np.float32]
) -> None:
    """Keep each image's first row, whose `labels` become positive if any of its rows' are.

    `names` are the kept rows' images.
    """
    table, rows = selection.table, np.flatnonzero(selection.kept)
    images = TextColumn.of("image", table.path, names, table.rows[rows])
    first = rows[np.unique(images.codes, return_index=True)[1]]
    if spec.split:
        splits = parse_splits(table[spec.split].take(rows))
        check_no_leak(_as_patients(images), splits, str(table.path), "image")
    owners = np.full(len(table), len(images.values))
    owners[rows] = images.codes
    if spec.patient:
        column = table[spec.patient]
        keys = dict(zip(map(str.strip, column.values), read_ids(column).keys, strict=True))
        # As text, since `agreed` would take 007 for 7.
        ids = column.mapped(column.name, lambda cell: keys[cell] and f"id {keys[cell]}")
        if several := [images.values[i] for i in agreed(ids, owners)[1] if i < len(first)]:
            raise InputError(
                f"{column.title}: {counted(len(several), 'image')} with more than one patient "
                f"({listed(several, 3)}). Correct the ids."
            )
    for name in dict.fromkeys(c for entry in spec.attributes.values() for c in entry.columns):
        column, differing = agreed(table[name], owners)
        selection.table = selection.table.adding(column)
        if several := [images.values[i] for i in differing if i < len(first)]:
            selection.warnings.append(
                f"Column {quoted(name)}: {counted(len(several), 'image')} whose rows differ "
                f"({listed(several, 3)}), and so in no group."
            )
    highest, disagree = _votes(images, labels[rows])
    labels[first] = highest
    if disagree:
        selection.warnings.append(
            f"{counted(len(disagree), 'image')} with both positive and negative rows, merged as "
            f"positive: {listed(disagree, 3)}."
        )
    selection.keep(np.isin(np.arange(len(table)), first), "merged with its image's first row")


def check_repeats(
    selection: Selection, names: list[str], labels: NDArray[np.float32], splits: NDArray[np.int8]
) -> None:
    """Refuse an image whose rows are in two splits or disagree, and warn of other repeats."""
    if len(set(names)) == len(names):
        return
    table = selection.table
    images = TextColumn.of("image", table.path, names, table.rows[selection.kept])
    if disagree := _votes(images, labels)[1]:
        raise InputError(
            f"{table.path}: {counted(len(disagree), 'image')} whose rows disagree on a label "
            f"({listed(disagree, 12)}). If there is a row for each box or annotator, add {_KEY} "
            "to the dataset file: an image is then positive if any of its rows is."
        )
    check_no_leak(_as_patients(images), splits, str(table.path), "image")
    repeated = [name for name, n in zip(images.values, images.counts(), strict=True) if n > 1]
    selection.warnings.append(
        f"{counted(len(repeated), 'image')} in more than one row, and so counted more than once: "
        f"{listed(repeated, 3)}. {_KEY} merges them."
    )


def check_copies(
    selection: Selection, names: Sequence[str], found: Survey, splits: NDArray[np.int8]
) -> None:
    images = found.usable
    if pairs := find_twins(images.paths, images.stamps, found.looks, splits.tolist()):
        examples = "; ".join(
            " and ".join(f"{quoted(names[row])} in {SPLITS[splits[row]]}" for row in pair)
            for pair in pairs[:3]
        )
        selection.warnings.append(
            f"{counted(len(pairs), 'image')} with an identical copy in another split, as the same "
            f"file or the same picture saved again ({examples}). That inflates the test figures: "
            "give each pair one patient id, or leave one out with `where`."
        )


def _as_patients(images: TextColumn) -> Patients:
    return Patients(images.codes.astype(np.int64), images.spread(images.values, np.str_))


def _votes(
    images: TextColumn, labels: NDArray[np.float32]
) -> tuple[NDArray[np.float32], list[str]]:
    """Each image's highest known labels, and the images whose rows disagree."""
    highest = np.full((len(images.values), labels.shape[1]), np.nan, np.float32)
    lowest = highest.copy()
    np.fmax.at(highest, images.codes, labels)
    np.fmin.at(lowest, images.codes, labels)
    disputed = np.flatnonzero((highest > lowest).any(axis=1)).tolist()
    return highest, [images.values[i] for i in disputed]
