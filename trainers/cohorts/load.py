"""From a dataset file to a cohort."""

import hashlib
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.assembly import (
    assign_splits,
    check_repeated_images,
    parse_label_columns,
    parse_truth,
)
from trainers.cohorts.census import check_trainable, count_rows
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.formats.format import Format, Paper
from trainers.cohorts.groups import group_key
from trainers.cohorts.inputs import (
    ImageCheck,
    check_features,
    find_images,
    image_names,
    read_features,
)
from trainers.cohorts.selection import Selection
from trainers.cohorts.source import dataset_path, open_dataset
from trainers.cohorts.summary import CohortSummary, Count, PaperCount
from trainers.errors import InputError
from trainers.images.image_set import ImageSet
from trainers.images.survey import Progress
from trainers.metrics.truth import Truth
from trainers.settings.config import parse_settings
from trainers.sheets.spelling import name_key


def load_cohort(
    path: Path,
    *,
    targets: bool = True,
    progress: Progress | None = None,
    check: ImageCheck = "usual",
) -> Cohort:
    """Read and check a dataset file, or a folder's `dataset.toml`.

    With `targets=False` the cohort is only to be scored: labels, attributes, patient and split are
    optional. `progress(done, total)` counts files.
    """
    path = dataset_path(path)
    spec, known, root, selection = open_dataset(path, targets, progress)
    try:
        defaults = parse_settings(spec.train)
    except InputError as error:
        raise InputError(f"{path}, [train]: {error}") from None
    everything = selection.table
    labels = parse_label_columns(selection, spec, targets)
    unlabelled = np.flatnonzero(selection.kept & np.isnan(labels).all(axis=1))
    if targets and len(unlabelled):
        selection.drop(unlabelled, "no label is known")

    images, features, feature_names = None, None, tuple[str, ...]()
    if spec.image:
        names = image_names(everything, spec.image, np.flatnonzero(selection.kept))
        row_ids = np.empty(len(everything), object)
        row_ids[selection.kept] = names
        images = find_images(selection, spec, root, names, progress, check)
    else:
        features, feature_names = read_features(everything, spec, root)
        row_ids = everything.rows.astype(object)
    rows = np.flatnonzero(selection.kept)
    splits, patients = assign_splits(selection, spec, features, targets)
    if images is not None and targets:
        check_repeated_images(selection, row_ids[rows].tolist(), images.stamps, splits)
    if features is not None:
        features = features[rows]
        check_features(features, feature_names, everything.path, everything.rows[rows])
    truth = parse_truth(selection, spec, labels[rows], patients)

    counts = count_rows(truth, splits)
    if targets:
        selection.warnings += check_trainable(counts, str(path))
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
        summary=_summarise(spec, known, selection, truth, counts, fingerprint),
    )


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
    counts: tuple[Count, ...],
    fingerprint: str,
) -> CohortSummary:
    whole = [count for count in counts if count.attribute is None]
    groups = {a.name: dict.fromkeys(a.groups, 0) for a in truth.attributes}
    for count in counts:
        if count.attribute is not None and count.group is not None:
            groups[count.attribute][count.group] += count.rows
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
