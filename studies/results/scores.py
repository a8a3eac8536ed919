"""A finished run's stored scores, with the truth that they are judged against."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies.store.records import Run
from studies.store.store import Store
from trainers.cohorts.cohort import Cohort
from trainers.errors import WgeoError
from trainers.metrics.truth import Truth


class NoScores(WgeoError):
    """The run has not got that far, or its scores or its cohort are gone."""


class Scored(NamedTuple):
    logits: NDArray[np.float32]
    """(rows, labels)"""
    truth: Truth
    cohort: Cohort
    rows: NDArray[np.intp]
    """Positions in the cohort."""


def stored_scores(
    store: Store, run: Run, split: Literal["validation", "test"], *, held_out: bool = False
) -> Scored:
    """Of the selected epoch. An external validation has its parent's validation rows.

    A repair has seen its validation rows. `held_out` gives scores from fits that had not.
    """
    if run.selected_epoch is None or (split == "test" and not run.tested):
        raise NoScores(f"Run {run.id} has no {split} scores: it is {run.status}.")
    if run.config.external and split == "validation":
        return _of_parent(store, run, held_out)
    files = store.folder(run.id)
    path = files.test_scores if split == "test" else files.validation_scores(run.selected_epoch)
    if held_out and split == "validation" and files.held_out_scores.exists():
        path = files.held_out_scores
    try:
        logits = np.load(path, allow_pickle=False)
        cohort = store.cohort(run.cohort.fingerprint)
    except (OSError, ValueError, EOFError, WgeoError) as error:
        raise NoScores(
            f"The {split} scores of run {run.id} cannot be read ({error}). "
            "Copy the whole store, with each run's `scores` folder."
        ) from error
    rows = cohort.rows(split)
    return Scored(logits, cohort.truth.take(rows), cohort, rows)


def _of_parent(store: Store, run: Run, held_out: bool) -> Scored:
    """With only the labels that the other cohort has too."""
    parents = store.runs([run.config.parent or ""])
    if not parents:
        raise NoScores(f"Run {run.id} applies run {run.config.parent}, which was deleted.")
    whole = stored_scores(store, parents[0], "validation", held_out=held_out)
    names = store.cohort(run.cohort.fingerprint).truth.label_names
    kept = [whole.truth.label_names.index(name) for name in names]
    truth = replace(whole.truth, label_names=names, labels=whole.truth.labels[:, kept])
    return whole._replace(logits=whole.logits[:, kept], truth=truth)
