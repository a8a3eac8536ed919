"""Applying a finished run, with its preprocessing and frozen thresholds, to another cohort."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import Struct

from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError
from trainers.failures import explained_failures
from trainers.runtime import Runtime
from trainers.sheets.spelling import listed, name_key
from trainers.trained_model import ModelCard, TrainedModel
from trainers.training.score_files import is_predictions_table, write_predictions
from trainers.training.scoring import apply_model


class Predicted(Struct, frozen=True):
    """Its JSON form is public."""

    output: str
    rows: int
    thresholds: dict[str, float]
    """Logits, by label."""
    positives: dict[str, int]
    """Rows at or above each threshold."""
    warnings: tuple[str, ...]
    """From reading the cohort, such as rows that were left out."""


def predict(weights: Path, cohort: Cohort, output: Path, runtime: Runtime) -> Predicted:
    """Score every row with a run's `best.safetensors`, and write a table that `audit` reads."""
    _check_output(output)
    trained = TrainedModel.load(weights)
    card, rows = trained.card, np.arange(len(cohort.truth))
    cohort = _as_in_training(cohort, card)
    with explained_failures(card.config):
        logits = apply_model(trained, card.config, cohort, rows, runtime, "predicting")
    try:
        write_predictions(output, cohort, rows, card.labels, logits, card.thresholds)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another -o.") from None
    positives = (logits >= np.array(card.thresholds)).sum(0).tolist()
    return Predicted(
        str(output),
        len(rows),
        dict(zip(card.labels, card.thresholds, strict=True)),
        dict(zip(card.labels, positives, strict=True)),
        cohort.summary.warnings,
    )


def _check_output(output: Path) -> None:
    """Before scoring, which can take hours."""
    if output.exists() and not is_predictions_table(output):
        raise InputError(
            f"{output} exists and is not a table from `wgeo predict`, so it is left alone. "
            "Give -o a new file name."
        )
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(
            f"Cannot write {output}: its folder is missing or read-only. Choose another -o."
        )


def _as_in_training(cohort: Cohort, card: ModelCard) -> Cohort:
    """The same kind of input, with features picked by name and put in the run's order."""
    wanted = "features" if card.config.model == "mlp" else "images"
    given = "features" if cohort.images is None else "images"
    if given != wanted:
        raise InputError(
            f"This run was trained on {wanted}, and the cohort {cohort.name} has {given}. "
            f"Give a dataset file that has {wanted}."
        )
    if cohort.features is None or cohort.feature_names == card.features:
        return cohort
    names = cohort.feature_names
    columns = {name_key(name): i for i, name in enumerate(names)}
    found = [names.index(f) if f in names else columns.get(name_key(f), -1) for f in card.features]
    if missing := [name for name, i in zip(card.features, found, strict=True) if i < 0]:
        raise InputError(
            f"The cohort {cohort.name} lacks features that this run was trained on: "
            f"{listed(missing, 5)}. Add them to `features` in its dataset file."
        )
    # The columns of a .npy file are only numbered, so a wider one holds other features.
    if all(name == f"feature_{i}" for i, name in enumerate(names)):
        raise InputError(
            f"The cohort {cohort.name} has {len(names)} features, and this run was trained on "
            f"{len(card.features)}. Compute them as for the training cohort."
        )
    return replace(cohort, features=cohort.features[:, found], feature_names=card.features)
