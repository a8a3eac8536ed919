"""Applying a finished run, with its preprocessing and frozen thresholds, to another cohort."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import Struct

from trainers.checks.alignment import with_inputs_of
from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError
from trainers.failures import explained_failures
from trainers.repairs.offsets import unmatched
from trainers.runtime import Runtime
from trainers.trained_model import TrainedModel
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


def predict(
    weights: Path,
    cohort: Cohort,
    output: Path,
    runtime: Runtime,
    thresholds: Sequence[float] | None = None,
) -> Predicted:
    """Score every row with a run's `best.safetensors`, and write a table that `audit` reads.

    `thresholds` are logits that replace the run's own.
    """
    _check_output(output)
    trained = TrainedModel.load(weights)
    card, rows = trained.card, np.arange(len(cohort.truth))
    thresholds = card.thresholds if thresholds is None else thresholds
    cohort = with_inputs_of(cohort, card.features, images=card.config.image_size is not None)
    with explained_failures(card.config):
        logits = apply_model(trained, card.config, cohort, rows, runtime, "predicting")
    try:
        write_predictions(output, cohort, rows, card.labels, logits, thresholds)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another -o.") from None
    positives = (logits >= np.array(thresholds)).sum(0).tolist()
    return Predicted(
        str(output),
        len(rows),
        dict(zip(card.labels, thresholds, strict=True)),
        dict(zip(card.labels, positives, strict=True)),
        (*cohort.summary.warnings, *unmatched(card.offsets, cohort.truth)),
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
