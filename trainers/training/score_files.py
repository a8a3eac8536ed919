"""Scores on disk: arrays for wgeo, and tables for people and for `wgeo audit`."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trainers.atomic import replacing, write_bytes
from trainers.cohorts.cohort import SPLITS, Cohort
from trainers.text import printable


def save_scores(path: Path, logits: NDArray[np.float32]) -> None:
    # Through memory, because numpy's own writer does not say that the disk is full.
    content = io.BytesIO()
    np.save(content, logits, allow_pickle=False)
    write_bytes(path, content.getvalue())


def write_predictions(
    path: Path,
    cohort: Cohort,
    rows: NDArray[np.intp],
    labels: Sequence[str],
    logits: NDArray[np.float32],
    thresholds: Sequence[float],
) -> None:
    """`labels` names the columns of `logits`. The cohort need not have those labels, or any."""
    truth = cohort.truth.take(rows)
    columns: dict[str, Sequence[object]] = {}

    def add(name: str, cells: Sequence[object]) -> None:
        name = _cell(name)
        while name.casefold() in map(str.casefold, columns):
            name += "_"
        columns[name] = cells

    add("row", [_cell(text) for text in cohort.row_ids[rows].tolist()])
    add("patient", [_cell(text) for text in cohort.patient_ids[rows].tolist()])
    add("split", np.array(SPLITS)[cohort.splits[rows]].tolist())
    for name, values in zip(truth.label_names, truth.labels.T, strict=True):
        add(name, np.select([values == 1, values == 0], ["1", "0"], "").tolist())
    # As float64, so that a reader gets the very number that was compared with the threshold.
    for name, scores, threshold in zip(labels, logits.T.astype(float), thresholds, strict=True):
        add(f"logit_{name}", scores.tolist())
        add(f"predicted_{name}", (scores >= threshold).astype(int).tolist())
    for attribute, codes in zip(truth.attributes, truth.groups.T, strict=True):
        add(attribute.name, np.array([*map(_cell, attribute.groups), ""])[codes].tolist())

    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def is_predictions_table(path: Path) -> bool:
    start = b"row,patient,split,"
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return start.startswith(file.read(len(start)))  # An empty file holds nothing to lose.


def _cell(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
