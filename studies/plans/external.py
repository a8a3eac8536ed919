"""Another cohort, made fit for a finished model, and what the user should know of the two."""

import hashlib
from dataclasses import replace

import msgspec
import numpy as np

from trainers.checks.alignment import with_inputs_of
from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError
from trainers.images.twins import shared_pictures
from trainers.sheets.spelling import listed, name_key
from trainers.text import counted


def external_cohort(other: Cohort, training: Cohort) -> tuple[Cohort, list[str]]:
    """`other` with the training cohort's features and label names, and warnings."""
    other = with_inputs_of(other, training.feature_names, images=training.images is not None)
    columns, warnings = _matched_labels(other, training)
    truth = replace(
        other.truth,
        label_names=tuple(columns),
        labels=other.truth.labels[:, list(columns.values())],
    )
    key = repr((other.fingerprint, "external", columns, training.feature_names))
    fingerprint = hashlib.sha256(key.encode()).hexdigest()[: len(other.fingerprint)]
    warnings = [*_overlap(other, training), *warnings, *_other_groups(other, training)]
    summary = msgspec.structs.replace(other.summary, warnings=(*other.summary.warnings, *warnings))
    return replace(other, truth=truth, fingerprint=fingerprint, summary=summary), warnings


def _matched_labels(other: Cohort, training: Cohort) -> tuple[dict[str, int], list[str]]:
    """For each of the model's labels that can be judged, its column in `other`."""
    ours, theirs = training.truth.label_names, other.truth.label_names
    keys = {name_key(name): column for column, name in enumerate(theirs)}
    columns = {name: keys[name_key(name)] for name in ours if name_key(name) in keys}
    if not columns and len(ours) == len(theirs) == 1:
        taken = f"The labels differ: '{theirs[0]}' is taken for the model's '{ours[0]}'."
        return {ours[0]: 0}, [f"{taken} Check that they mean the same."]
    if not columns:
        raise InputError(
            f"The model predicts {listed(ours, 8)}, and {other.name} has {listed(theirs, 8)}. "
            "Under [labels] in its dataset file, give them the model's names."
        )
    absent = [name for name in ours if name not in columns]
    extra = [name for column, name in enumerate(theirs) if column not in columns.values()]
    return columns, [
        f"The labels differ: {listed(names, 8)} left out, since {why}."
        for names, why in ((absent, "this cohort lacks it"), (extra, "the model lacks it"))
        if names
    ]


def _other_groups(other: Cohort, training: Cohort) -> list[str]:
    ours, theirs = (
        {name_key(a.name): a for a in cohort.truth.attributes} for cohort in (training, other)
    )
    warnings = []
    for key, attribute in (ours | theirs).items():
        if key not in ours or key not in theirs:
            where = "this cohort" if key in theirs else "training"
            warnings.append(f"The groups differ: only {where} has '{attribute.name}'.")
        elif {g.casefold() for g in ours[key].groups} != {g.casefold() for g in attribute.groups}:
            warnings.append(
                f"The groups differ: '{attribute.name}' has {listed(attribute.groups, 8)} here, "
                f"and had {listed(ours[key].groups, 8)} in training."
            )
    return warnings


def _overlap(other: Cohort, training: Cohort) -> list[str]:
    """With the rows that shaped the model and its thresholds. Counts only: ids stay private."""
    seen = np.ones(len(training.truth), bool)
    seen[training.rows("test")] = False
    found = []
    if _has_patient_ids(other) and _has_patient_ids(training):
        shared = np.intersect1d(other.patient_ids, training.patient_ids[seen])
        found.append((len(shared), "patient id"))
    if other.images and training.images:
        twins = shared_pictures(training.images, other.images)
        found.append((len({theirs for ours, theirs in twins if seen[ours]}), "picture"))
    elif other.features is not None and training.features is not None:
        known = {
            hash(row.tobytes()) for row in map(training.features.__getitem__, seen.nonzero()[0])
        }
        # Where the training rows repeat each other, an equal row shows nothing.
        if len(known) > 0.99 * seen.sum():
            same = sum(hash(row.tobytes()) in known for row in other.features)
            found.append((same, "identical row"))
    return [
        f"The cohorts overlap: {counted(count, what)} also in the training or validation split. "
        "If the patients are the same, these figures flatter the model: leave them out."
        for count, what in found
        if count
    ]


def _has_patient_ids(cohort: Cohort) -> bool:
    """Without a `patient` key, a row stands for its own patient."""
    return not np.array_equal(cohort.patient_ids, cohort.row_ids)
