"""The kept rows' labels, groups, patients and splits, as the dataset file defines them."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.dataset_file import DatasetFile, LabelSpec
from trainers.cohorts.groups import intersect, parse_attribute
from trainers.cohorts.inputs import image_names
from trainers.cohorts.labels import Labels, check_listed_values, parse_labels
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import (
    Patients,
    check_no_leak,
    draw_splits,
    id_keys,
    parse_patients,
    parse_splits,
)
from trainers.metrics.truth import Attribute, Truth
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import listed, quoted
from trainers.text import counted


def parse_label(column: TextColumn, label: LabelSpec) -> Labels:
    return parse_labels(
        column,
        positive=label.positive,
        negative=label.negative,
        separator=label.separator,
        uncertain=label.uncertain,
        blank=label.blank,
        must_occur=False,
    )


def parse_label_columns(
    selection: Selection, spec: DatasetFile, targets: bool
) -> NDArray[np.float32]:
    """(all the table's rows, labels). Rows already left out are not parsed, and stay NaN."""
    rows = np.flatnonzero(selection.kept)
    labels = np.full((len(selection.table), len(spec.labels)), np.nan, np.float32)
    for index, label in enumerate(spec.labels.values()):
        column = selection.table[label.column]
        if targets:  # before filtering, since a value that `where` removes is no misspelling
            values = (*(label.positive or ()), *(label.negative or ()))
            check_listed_values(column, values, label.separator)
        parsed = parse_label(column.take(rows), label)
        labels[rows, index] = parsed.values
        selection.warnings += parsed.warnings
    return labels


def assign_splits(
    selection: Selection, spec: DatasetFile, features: NDArray[np.float32] | None, targets: bool
) -> tuple[NDArray[np.int8], Patients]:
    """The kept rows' splits and patients. `features` covers all the table's rows."""
    table, rows = selection.table, np.flatnonzero(selection.kept)
    if spec.patient:
        owners = table[spec.patient]
    elif spec.image:
        names = image_names(table, spec.image, np.arange(len(table)))
        owners = TextColumn.of("image", table.path, names, table.rows)
    else:
        owners = TextColumn.of("row", table.path, map(str, table.rows), table.rows)
    patients = parse_patients(owners.take(rows))
    if targets and not spec.patient:
        selection.warnings.append(
            "There is no `patient` key, so each row counts as a patient. If patients have several "
            "rows, the test figures will be inflated: name the column."
        )
    if spec.split:
        splits = parse_splits(table[spec.split].take(rows))
    elif features is not None and not spec.patient:
        # Row numbers would tie the split to the order of the rows.
        digests = [hashlib.sha256(row.tobytes()).hexdigest() for row in features]
        splits = draw_splits(digests, spec.split_shares)[rows]
    else:
        # Drawn before any filter, so that no label or `where` moves a patient to another split.
        drawn = draw_splits(id_keys(owners.values), spec.split_shares)
        splits = drawn[owners.codes[rows]]
    if targets:
        check_no_leak(patients, splits, owners.title, "patient" if spec.patient else "image")
    return splits, patients


def check_repeated_images(
    selection: Selection, names: list[str], stamps: tuple[str, ...], splits: NDArray[np.int8]
) -> None:
    """Refuse a file that is in two splits, and warn of repeats and of copies."""
    if len(set(names)) < len(names):
        column = TextColumn.of(
            "image", selection.table.path, names, selection.table.rows[: len(names)]
        )
        files = Patients(column.codes.astype(np.int64), np.array(names))
        check_no_leak(files, splits, str(selection.table.path), "image")
        repeated = [name for name, n in zip(column.values, column.counts(), strict=True) if n > 1]
        selection.warnings.append(
            f"{counted(len(repeated), 'image')} in more than one row: {listed(repeated, 3)}."
        )
    first: dict[str, int] = {}
    copies = [
        (names[first[stamp]], names[row])
        for row, stamp in enumerate(stamps)
        if ":" not in stamp and splits[first.setdefault(stamp, row)] != splits[row]
    ]
    if copies:
        selection.warnings.append(
            f"{counted(len(copies), 'image')} with an identical copy in another split, such as "
            f"{quoted(copies[0][0])} and {quoted(copies[0][1])}."
        )


def parse_truth(
    selection: Selection, spec: DatasetFile, labels: NDArray[np.float32], patients: Patients
) -> Truth:
    rows = np.flatnonzero(selection.kept)
    parsed = {
        name: parse_attribute(
            name,
            selection.table[entry.column].take(rows),
            bins=entry.bins,
            groups=entry.groups,
            missing=entry.missing,
            limits=entry.range,
        )
        for name, entry in spec.attributes.items()
        if entry.column is not None
    }
    attributes = []
    codes = np.empty((len(rows), len(spec.attributes)), np.int16)
    for index, (name, entry) in enumerate(spec.attributes.items()):
        parts = entry.intersect
        groups = intersect(name, [parsed[part] for part in parts]) if parts else parsed[name]
        selection.warnings += groups.warnings
        if len(groups.names) < 2:
            selection.warnings.append(
                f"Attribute {quoted(name)} has {counted(len(groups.names), 'group')}, "
                "so its fairness figures will be undefined."
            )
        attributes.append(Attribute(name, groups.names, trains=not entry.evaluation_only))
        codes[:, index] = groups.codes
    return Truth(tuple(spec.labels), tuple(attributes), labels, codes, patients.codes)
