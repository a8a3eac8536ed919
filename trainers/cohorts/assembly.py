"""The kept rows' labels, groups, patients and splits, as the dataset file defines them."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.ages import ages_between
from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.dataset_file import AttributeSpec, DatasetFile, LabelSpec
from trainers.cohorts.groups import Groups, intersect, parse_attribute
from trainers.cohorts.image_paths import image_names
from trainers.cohorts.labels import Labels, check_listed_values, parse_labels
from trainers.cohorts.selection import Selection
from trainers.cohorts.splits import (
    SPLIT_WORDS,
    Patients,
    draw_splits,
    id_keys,
    parse_patients,
    parse_splits,
    read_ids,
)
from trainers.errors import InputError
from trainers.metrics.truth import Attribute, Truth
from trainers.sheets.columns import SourceTable, TextColumn, find_columns
from trainers.sheets.spelling import quoted, value_key
from trainers.text import counted

TRAIN, VALIDATION, TEST = range(len(SPLITS))


def parse_label(column: TextColumn, label: LabelSpec, lenient: bool = True) -> Labels:
    return parse_labels(
        column,
        positive=label.positive,
        negative=label.negative,
        separator=label.separator,
        uncertain=label.uncertain,
        blank=label.blank,
        missing=label.missing,
        must_occur=False,
        lenient=lenient,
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
        parsed = parse_label(column.take(rows), label, not targets)
        labels[rows, index] = parsed.values
        selection.warnings += parsed.warnings
        if parsed.corrected:
            selection.corrections.append(f"the labels in {quoted(column.name)}")
    return labels


def assign_splits(
    selection: Selection,
    spec: DatasetFile,
    root: Path,
    features: NDArray[np.float32] | None,
    *,
    to_train: bool,
) -> tuple[NDArray[np.int8], Patients]:
    """The kept rows' splits and patients. `features` covers all the table's rows."""
    table, rows = selection.table, np.flatnonzero(selection.kept)

    def stand_ins() -> TextColumn:
        """What goes for a patient where there is no id."""
        if spec.image:
            names = image_names(table, spec, root, np.arange(len(table)), search=False)
            return TextColumn.of("image", table.path, names, table.rows)
        return TextColumn.of("row", table.path, map(str, table.rows), table.rows)

    owners = table[spec.patient] if spec.patient else stand_ins()
    literal = not spec.patient or bool(find_columns(owners.name, spec.as_written))
    ids = read_ids(owners, spec.patient_missing, literal)
    kept = replace(owners, codes=owners.codes[rows], rows=owners.rows[rows])
    patients = parse_patients(kept, ids=ids)
    selection.warnings += patients.warnings
    blanks = any(
        not owners.values[code].strip() for code in np.unique(kept.codes[ids.unknown[kept.codes]])
    )
    if patients.warnings and not blanks:  # which were refused
        selection.corrections.append(f"the ids in {quoted(owners.name)}")
    nameless = ids.unknown[owners.codes] | (not spec.patient)
    keys, others = ids.keys, None
    if nameless[rows].any():
        others = stand_ins() if spec.patient else owners
        keys = ["" if unknown else key for key, unknown in zip(keys, ids.unknown, strict=True)]
        if spec.patient:
            own = others.spread([f"{others.name} {v}" for v in others.values], np.str_)[rows]
            patients = replace(patients, ids=np.where(nameless[rows], own, patients.ids))

    def draw(among: NDArray[np.bool_], shares: tuple[float, ...]) -> NDArray[np.int8]:
        """Drawn before any filter, so that no label or `where` moves a patient."""
        splits = np.zeros(len(table), np.int8)
        named = among & ~nameless
        used, codes = np.unique(owners.codes[named], return_inverse=True)
        splits[named] = draw_splits([keys[i] for i in used.tolist()], shares, spec.split_seed)[
            codes
        ]
        if others is not None:
            rest = among & nameless
            if features is None:
                marks = others.spread(id_keys(others.values), object)[rest].tolist()
            else:  # row numbers would tie the split to the order of the rows
                marks = [
                    hashlib.sha256(features[r].tobytes()).hexdigest() for r in np.flatnonzero(rest)
                ]
            splits[rest] = draw_splits(marks, shares, spec.split_seed)
        return splits[rows]

    if not spec.split:
        return draw(np.ones(len(table), bool), spec.split_shares), patients
    column = table[spec.split]
    splits = parse_splits(column.take(rows))
    given = column.spread([SPLIT_WORDS.get(value_key(v), -1) for v in column.values], np.int8)
    if to_train and TRAIN in splits and TEST in splits and VALIDATION not in given:
        shares = spec.split_shares[:2]
        splits = np.where(splits == TRAIN, draw(given == TRAIN, (*shares, 0)), splits)
        drawn = counted(int((splits == VALIDATION).sum()), "row")
        selection.warnings.append(
            f"The split has no validation rows, so {shares[1] / sum(shares):.0%} of the training "
            f"patients ({drawn}) serve as validation; test is as given. The first two numbers of "
            "split_shares change that share."
        )
    elif to_train and spec.split_seed:
        raise InputError(
            f"split_seed draws a split, but {column.title} already fixes it. To draw a new one by "
            "patient, write split = false in the dataset file; otherwise remove split_seed."
        )
    return splits, patients


def _parse_groups(name: str, entry: AttributeSpec, spec: DatasetFile, table: SourceTable) -> Groups:
    if entry.born and entry.at:
        columns = ages_between(table[entry.born], table[entry.at], entry.day_first)
    else:
        columns = [table[entry.column or name]]
    literal = find_columns(columns[0].name, spec.as_written)
    first, *others = (
        parse_attribute(
            name,
            column,
            bins=entry.bins,
            groups=entry.groups,
            missing=entry.missing,
            keep=[v for v in column.values if v.strip()] if literal else entry.keep,
            limits=entry.range,
        )
        for column in columns
    )
    for other in others:
        ours, theirs = (np.array([*found.names, ""])[found.codes] for found in (first, other))
        if (moved := ours != theirs).any():
            row = int(moved.argmax())
            born, at = (quoted(table[column].text()[row]) for column in entry.columns)
            raise InputError(
                f"{table.path}, row {table.rows[row]}: the age group from {born} to {at} depends "
                "on whether the day or the month comes first "
                f"({counted(int(moved.sum()), 'such row')}). "
                f"Add day_first = true or day_first = false to the attribute {quoted(name)}."
            )
    return first


def parse_truth(
    selection: Selection, spec: DatasetFile, labels: NDArray[np.float32], patients: Patients
) -> Truth:
    rows = np.flatnonzero(selection.kept)
    table = selection.table
    wanted = [table[name] for entry in spec.attributes.values() for name in entry.columns]
    table = replace(table, columns={column.name: column for column in wanted}, floats={}).take(rows)
    parsed = {
        name: _parse_groups(name, entry, spec, table)
        for name, entry in spec.attributes.items()
        if entry.columns
    }
    attributes = []
    codes = np.empty((len(rows), len(spec.attributes)), np.int16)
    for index, (name, entry) in enumerate(spec.attributes.items()):
        parts = entry.intersect
        groups = intersect(name, [parsed[part] for part in parts]) if parts else parsed[name]
        selection.warnings += groups.warnings
        if groups.unknown_codes:
            selection.corrections.append(f"the codes for unknown in {quoted(name)}")
        if len(groups.names) < 2:
            selection.warnings.append(
                f"Attribute {quoted(name)} has {counted(len(groups.names), 'group')}, "
                "so its fairness figures will be undefined."
            )
        attributes.append(Attribute(name, groups.names, trains=not entry.evaluation_only))
        codes[:, index] = groups.codes
    return Truth(tuple(spec.labels), tuple(attributes), labels, codes, patients.codes)
