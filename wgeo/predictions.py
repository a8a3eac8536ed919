"""A run's predictions as a DataFrame: those that it stored, and new ones."""

import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from studies.store.records import Run
from studies.store.store import Store
from trainers.errors import InputError, WgeoError
from trainers.metrics.operating_point import OperatingPoint
from wgeo.datasets import Dataset, as_file, in_users_words, take_keys
from wgeo.keywords import PathLike, as_path, warn

_FIRST_ROW = 2
"""A DataFrame's rows are numbered as in its CSV, under the header."""


def stored(store: Store, run: Run, split: str) -> pd.DataFrame:
    path = store.folder(run.id).predictions(split)
    if not path.exists():
        raise WgeoError(f"Run {run.id} has no {split} predictions: there is no {path}.")
    return _read(path, store.cohort_summary(run.cohort.fingerprint).positives)


def made(
    store: Store,
    run: Run,
    dataset: Dataset,
    given: dict[str, Any],
    output: PathLike | None,
    device: str,
    point: OperatingPoint,
    trust_code: bool,
) -> pd.DataFrame:
    from studies.results.applying import predict_with_run

    keys = take_keys(given)
    if given:
        raise InputError(f"predict has no option '{next(iter(given))}'.")
    if isinstance(dataset, pd.DataFrame) and not keys.keys() & {"image", "features"}:
        if not (features := store.cohort(run.cohort.fingerprint).feature_names):
            raise InputError('Say where the images are, as in image="scans/{id}.png".')
        keys["features"] = features
    with tempfile.TemporaryDirectory() as folder, as_file(dataset, keys, Path(folder)) as path:
        written = Path(folder, "predictions.csv") if output is None else as_path(output)
        done = predict_with_run(
            store, run.id, path, written, device, operating_point=point, trust_code=trust_code
        )
        frame = _read(written, done.thresholds)
    for warning in done.warnings:
        warn(in_users_words(warning, path))
    if isinstance(dataset, pd.DataFrame):
        if len(frame) == len(dataset):
            frame.index = dataset.index
        elif "features" in keys:
            frame.index = dataset.index[frame["row"].to_numpy(int) - _FIRST_ROW]
    return frame


def _read(path: Path, labels: Collection[str]) -> pd.DataFrame:
    """Ids and groups stay text, so that `007` is not 7."""
    frame = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    for name in frame.columns:
        if name in (f"logit_{label}" for label in labels):
            frame[name] = frame[name].astype(float)
        elif name in (*labels, *(f"predicted_{label}" for label in labels)):
            frame[name] = pd.to_numeric(frame[name])
        else:  # the file has an apostrophe before text that a spreadsheet would run
            frame[name] = frame[name].str.replace(r"^'(\s*[-=+@])", r"\1", regex=True)
    return frame
