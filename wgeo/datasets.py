"""A DataFrame and a dataset file's keys, written as the files that the commands read."""

import hashlib
import io
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studies.audit.request import AttributeColumn
from studies.store.store import Store
from trainers.atomic import write_bytes
from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.drafting.toml_text import pair
from trainers.errors import InputError, WgeoError
from wgeo.keywords import PathLike, as_list, as_path

Dataset = pd.DataFrame | PathLike
"""A dataset file; or a DataFrame or a table's path, with the file's keys as keywords."""

_TABLE, _FEATURES = "DataFrame.csv", "features.npy"
_SYNONYMS = {"cohort": "name", "label": "labels", "attribute": "attributes"}
_KEYS = {*DatasetFile.__struct_fields__, *_SYNONYMS} - {"name", "table"}


def take_keys(keywords: dict[str, Any]) -> dict[str, Any]:
    """Remove the dataset file's keys from among the flags, and return them."""
    keys = {_SYNONYMS.get(key, key): keywords.pop(key) for key in list(keywords) if key in _KEYS}
    return {key: value for key, value in keys.items() if value is not None}


@contextmanager
def as_file(dataset: Dataset, keys: Mapping[str, Any], home: Store | Path) -> Iterator[Path]:
    """The dataset file. What had to be written for it stays only if the block succeeds."""
    if not (files := _files(dataset, keys)):
        yield as_path(dataset)  # type: ignore[arg-type]
        return
    if isinstance(home, Store):
        home.create()
        home = home.path / "frames"
    digest = hashlib.sha256(b"".join(hashlib.sha256(each).digest() for each in files.values()))
    folder = home / digest.hexdigest()[:16]
    path, new = folder / "dataset.toml", not folder.exists()
    own = {"table": _TABLE, "features": _FEATURES}
    places = "".join(f"{pair(k, str(folder / n))}\n" for k, n in own.items() if n in files)
    files[path.name] = places.encode() + files[path.name]
    try:
        _write(folder, files)
        yield path
    except WgeoError as error:
        if new:
            shutil.rmtree(folder, ignore_errors=True)
        error.args = (in_users_words(str(error), path).replace(str(path), "The keywords"),)
        raise


def in_users_words(message: str, dataset: Path) -> str:
    """Without the names of files that the user never wrote."""
    table = dataset.with_name(_TABLE)
    return message.replace(str(table), _TABLE).replace(_TABLE, "the DataFrame")


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            if not ((folder / name).exists() and (folder / name).read_bytes() == content):
                write_bytes(folder / name, content)
    except OSError as error:
        raise WgeoError(f"Cannot write the DataFrame to {folder}: {error.strerror}.") from None


def _files(dataset: Dataset, given: Mapping[str, Any]) -> dict[str, bytes]:
    """Nothing, for a dataset file."""
    keys, files = dict(given), {}
    if isinstance(dataset, pd.DataFrame):
        files[_TABLE] = _as_csv(dataset)
        keys.setdefault("name", "DataFrame")
    else:
        path = as_path(dataset)
        if not keys:
            return {}
        if path.is_dir() or path.suffix.lower() == ".toml":
            raise InputError(
                f"{', '.join(keys)}: these describe a DataFrame or a table. "
                f"With the dataset file {path}, write them in the file."
            )
        keys = {"name": path.stem, **keys, "table": path.absolute()}
    if np.ndim(keys.get("features", ())) == 2:
        content = io.BytesIO()
        np.save(content, _as_matrix(keys.pop("features")))
        files[_FEATURES] = content.getvalue()
    if not isinstance(keys.get("attributes", {}), Mapping):
        columns = map(AttributeColumn.parse, map(str, as_list(keys["attributes"])))
        keys["attributes"] = {column.name: {"bins": column.bins} for column in columns}
    if not isinstance(keys.get("labels", {}), Mapping):
        keys["labels"] = list(map(str, as_list(keys["labels"])))
    if "features" in keys:
        keys["features"] = list(map(str, as_list(keys["features"])))
    keys["root"] = as_path(keys.get("root", ".")).absolute()
    lines = (f"{pair(key, _plain(value))}\n" for key, value in sorted(keys.items()))
    return {**files, "dataset.toml": "".join(lines).encode()}


def _as_csv(frame: pd.DataFrame) -> bytes:
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError("The DataFrame's columns have several levels. Give each one plain name.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")


def _as_matrix(features: Any) -> Any:
    try:
        return np.asarray(features, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"An array of features must hold numbers alone: {error}.") from None


def _plain(value: Any) -> Any:
    """As TOML can hold it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike) or not np.iterable(value):
        return str(value)
    return [_plain(each) for each in value]
