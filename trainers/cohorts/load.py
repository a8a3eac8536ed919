"""From a dataset file to a cohort."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.assembly import TEST, assign_splits, parse_label_columns, parse_truth
from trainers.cohorts.census import check_trainable, count_rows, detectable_gaps
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.formats.format import Format, Paper
from trainers.cohorts.groups import group_key
from trainers.cohorts.image_paths import absolute_paths, image_names, resolve_path
from trainers.cohorts.inputs import (
    ImageCheck,
    check_features,
    feature_file,
    find_images,
    read_features,
)
from trainers.cohorts.repeats import check_copies, check_repeats, merge_rows
from trainers.cohorts.selection import Selection
from trainers.cohorts.source import dataset_path, open_dataset, read_dataset_file
from trainers.cohorts.splits import check_no_leak
from trainers.cohorts.summary import CohortSummary, Count, PaperCount
from trainers.errors import InputError, WgeoError
from trainers.images.image_set import ImageSet
from trainers.images.stacks import file_of
from trainers.images.survey import Progress
from trainers.metrics.truth import Truth
from trainers.settings.config import parse_settings
from trainers.sheets.spelling import name_key


def load_cohort(
    path: Path,
    *,
    targets: bool = True,
    external: bool = False,
    progress: Progress | None = None,
    check: ImageCheck = "usual",
) -> Cohort:
    """Read and check a dataset file, or a folder's `dataset.toml`.

    With `targets=False` the cohort is only to be scored: labels, attributes, patient and split are
    optional. An `external` cohort has labels and attributes, and every row is a test row.
    `progress(done, total)` counts files.
    """
    path = dataset_path(path)
    spec, known, root, selection = open_dataset(path, targets, progress, external)
    try:
        defaults = parse_settings(spec.train)
    except InputError as error:
        raise InputError(f"{path}, [train]: {error}") from None
    everything = selection.table
    labels = parse_label_columns(selection, spec, targets)
    if spec.one_row_per_image:
        names = image_names(everything, spec, root, np.flatnonzero(selection.kept), check != "none")
        merge_rows(selection, spec, names, labels)
    unlabelled = np.flatnonzero(selection.kept & np.isnan(labels).all(axis=1))
    if targets and len(unlabelled):
        selection.drop(unlabelled, "no label is known")

    found, features, feature_names = None, None, tuple[str, ...]()
    if spec.image:
        names = image_names(everything, spec, root, np.flatnonzero(selection.kept), check != "none")
        row_ids = np.empty(len(everything), object)
        row_ids[selection.kept] = names
        found = find_images(selection, spec, root, names, progress, check)
    else:
        features, feature_names = read_features(everything, spec, root)
        row_ids = everything.rows.astype(object)
    images = found.usable if found else None
    rows = np.flatnonzero(selection.kept)
    to_train = targets and not external
    splits, patients = assign_splits(selection, spec, root, features, to_train=to_train)
    if external:
        splits[:] = TEST
    if targets and spec.patient:
        check_no_leak(patients, splits, everything[spec.patient].title)
    elif targets:
        selection.warnings.append(
            "There is no `patient` key, so each row counts as a patient. If patients have several "
            "rows, the test figures will be inflated: name the column."
        )
    if found and targets:
        names = row_ids[rows].tolist()
        check_repeats(selection, names, labels[rows], splits)
        check_copies(selection, names, found, splits)
    if features is not None:
        features = features[rows]
        check_features(features, feature_names, everything.path, everything.rows[rows])
    truth = parse_truth(selection, spec, labels[rows], patients)

    counts = count_rows(truth, splits)
    if targets:
        selection.warnings += check_trainable(counts, str(path), external)
    fingerprint = _fingerprint(truth, splits, images, features)
    return Cohort(
        name=spec.name,
        synthetic=spec.synthetic,
        fingerprint=fingerprint,
        truth=truth,
        splits=splits,
        row_ids=row_ids[rows].astype(np.str_),
        patient_ids=patients.ids,
        images=images,
        features=features,
        feature_names=feature_names,
        defaults=defaults,
        summary=_summarise(spec, known, selection, truth, splits, counts, fingerprint),
        sources=tuple(dict.fromkeys((*_named_files(path, spec), *map(str, selection.files)))),
    )


def input_files(dataset: Path) -> Iterator[str]:
    """Every file that a dataset file reads, as far as a faulty one allows. No image is decoded."""
    path = dataset_path(dataset)
    yield str(path.absolute())
    with suppress(WgeoError):
        yield from _named_files(path, read_dataset_file(path))
        spec, _, root, selection = open_dataset(path, False, None)
        yield from map(str, selection.files)
        if spec.image:
            names = image_names(selection.table, spec, root, np.arange(len(selection.table)))
            yield from map(file_of, absolute_paths(root, names))


def _named_files(path: Path, spec: DatasetFile) -> Iterator[str]:
    root = resolve_path(path.absolute().parent, spec.root).resolve()
    names = [name for _, name in spec.tables] + [join.table for join in spec.join]
    yield str(path.absolute())
    yield from (str(resolve_path(root, name)) for name in (*names, feature_file(spec)) if name)
    for folder in (path.absolute().parent, Path.cwd()):
        if os.path.isfile(weights := resolve_path(folder, str(spec.train.get("weights", "")))):  # noqa: PTH113
            yield str(weights)


def _fingerprint(
    truth: Truth,
    splits: NDArray[np.int8],
    images: ImageSet | None,
    features: NDArray[np.float32] | None,
) -> str:
    # Reports are keyed by these names, so a run under other names cannot stand in.
    outline = (
        [name_key(name) for name in truth.label_names],
        [(name_key(a.name), list(map(group_key, a.groups)), a.trains) for a in truth.attributes],
        len(truth),
        images and images.fingerprint,
    )
    digest = hashlib.sha256(msgspec.json.encode(outline))
    labels = np.nan_to_num(truth.labels, nan=-1).astype(np.int8)
    for array in (labels, truth.groups, truth.patients, splits, features):
        if array is not None and array.size:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def _summarise(
    spec: DatasetFile,
    known: Format | None,
    selection: Selection,
    truth: Truth,
    splits: NDArray[np.int8],
    counts: tuple[Count, ...],
    fingerprint: str,
) -> CohortSummary:
    whole = [count for count in counts if count.attribute is None]
    groups = {a.name: dict.fromkeys(a.groups, 0) for a in truth.attributes}
    for count in counts:
        if count.attribute is not None and count.group is not None:
            groups[count.attribute][count.group] += count.rows
    corrections = selection.corrections + ["the totals row"] * selection.table.had_totals
    if corrections:
        selection.warnings.append(
            f"The first release of wgeo misread {'; '.join(corrections)}. If it trained on this "
            "cohort, those runs are not reused, and the same command makes new ones."
        )
    summary = CohortSummary(
        name=spec.name,
        synthetic=spec.synthetic,
        format=spec.format,
        fingerprint=fingerprint,
        inputs="images" if spec.image else "features",
        rows_read=len(selection.table),
        rows=len(truth),
        patients=int(truth.patients.max()) + 1,
        splits={count.split: count.rows for count in whole},
        positives={name: sum(c.positives[name] for c in whole) for name in truth.label_names},
        negatives={name: sum(c.negatives[name] for c in whole) for name in truth.label_names},
        groups=groups,
        ungrouped={name: len(truth) - sum(sizes.values()) for name, sizes in groups.items()},
        evaluation_only=tuple(a.name for a in truth.attributes if not a.trains),
        filters=tuple(selection.filters),
        counts=counts,
        detectable_tpr_gap=detectable_gaps(truth, splits),
        warnings=tuple(dict.fromkeys((*selection.table.warnings, *selection.warnings))),
    )
    if known and known.paper:
        return msgspec.structs.replace(summary, paper=_beside(known.paper, summary))
    return summary


def _beside(paper: Paper, summary: CohortSummary) -> tuple[PaperCount, ...]:
    counts = [PaperCount("rows", paper.rows, summary.rows)]
    for label, percent in paper.percent_positive.items():
        positives = summary.positives.get(label)
        yours = None if positives is None else round(100 * positives / summary.rows, 1)
        counts.append(PaperCount(f"{label} positive", percent, yours, percent=True))
    for attribute, sizes in paper.groups.items():
        found = {group_key(g): rows for g, rows in summary.groups.get(attribute, {}).items()}
        counts += [
            PaperCount(f"{attribute} {group}", rows, found.get(group_key(group)))
            for group, rows in sizes.items()
        ]
    return tuple(counts)
