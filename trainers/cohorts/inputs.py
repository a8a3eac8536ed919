"""What the model sees of each row: an image file, or a vector of features."""

from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.dataset_file import DatasetFile
from trainers.cohorts.image_paths import absolute_paths, resolve_path
from trainers.cohorts.selection import Selection
from trainers.errors import InputError
from trainers.images.image_set import Decoding, ImageSet
from trainers.images.survey import ABSENT, Progress, Survey, describe_problems, survey_images
from trainers.sheets.columns import SourceTable, expand_pattern, find_columns, match_column
from trainers.sheets.spelling import listed, name_key, quoted
from trainers.text import counted

ImageCheck = Literal["usual", "decode", "none"]
"""`decode` reads every image however large the cohort; `none` is only for counting a table."""


def find_images(
    selection: Selection,
    spec: DatasetFile,
    root: Path,
    names: list[str],
    progress: Progress | None,
    check: ImageCheck,
) -> Survey:
    """Check the images of the rows still kept, and leave out the faulty ones if that is allowed."""
    rows = np.flatnonzero(selection.kept)
    paths = absolute_paths(root, names)
    decoding = Decoding(spec.image_key, spec.image_range)
    if check == "none":
        selection.warnings.append("The images were not looked for, so all count as present.")
        return Survey(ImageSet(tuple(paths), "unchecked", (), decoding), {}, [])
    thorough = check == "decode" or spec.skip_bad_images
    survey = survey_images(paths, decoding, progress, thorough=thorough)
    absent = [i for i, problem in survey.problems.items() if problem == ABSENT]
    bad = [i for i, problem in survey.problems.items() if problem != ABSENT]
    for faulty, allowed, key, reason in (
        (absent, spec.skip_missing_images, "skip_missing_images", "image is missing"),
        (bad, False, "skip_bad_images", "image cannot be read"),
    ):
        if not faulty:
            continue
        problems = describe_problems([(paths[i], survey.problems[i]) for i in faulty])
        if len(faulty) == len(paths):
            advice = f"Check `image` in the dataset file; its paths start from {root}. " * (not bad)
            raise InputError(
                f"None of the images of {selection.table.path} can be used:\n{problems}\n"
                f"{advice}"
                "To count the table alone, run `wgeo data check --no-images`."
            )
        if not (allowed or spec.skip_bad_images):
            everything = [(paths[i], problem) for i, problem in survey.problems.items()]
            shown = [
                pair for pair in everything if not spec.skip_missing_images or pair[1] != ABSENT
            ]
            raise InputError(
                f"{counted(len(shown), 'image')} of {selection.table.path} cannot be used:\n"
                f"{describe_problems(shown)}\nRestore them, or leave their rows out with "
                f"{'skip_bad_images' if bad else key} = true in the dataset file."
            )
        selection.drop(rows[faulty], reason)
        selection.warnings.append(
            f"Left out {counted(len(faulty), 'row')} whose {reason}: "
            f"{listed((names[i] for i in faulty), 3)}."
        )
    selection.warnings += survey.warnings
    return survey


def feature_file(spec: DatasetFile) -> str | None:
    features = spec.features or ()
    return features[0] if len(features) == 1 and features[0].lower().endswith(".npy") else None


def read_features(
    table: SourceTable, spec: DatasetFile, root: Path
) -> tuple[NDArray[np.float32], tuple[str, ...]]:
    """(rows, features) for every row of the table, and the features' names."""
    with np.errstate(over="ignore"):  # `check_features` names what does not fit
        if file := feature_file(spec):
            matrix = _read_matrix(resolve_path(root, file), table)
            return matrix, tuple(f"feature_{i}" for i in range(matrix.shape[1]))
        read = [name for name in table.header if name in table.floats]
        names = dict.fromkeys(
            name
            for pattern in spec.features or ()
            for name in sorted(expand_pattern(pattern, read), key=name_key)
            or [match_column(pattern, read, table.path, table.header)]
        )
        for label, entry in spec.labels.items():
            if leaked := find_columns(entry.column, list(names)):
                raise InputError(
                    f"{table.path}: `features` takes in {quoted(leaked[0])}, which is the label "
                    f"{quoted(label)}. The model would be handed the answer; narrow `features`."
                )
        matrix = np.empty((len(table), len(names)), np.float32)
        for index, name in enumerate(names):
            matrix[:, index] = table.floats[name]
        return matrix, tuple(names)


def check_features(
    features: NDArray[np.float32], names: tuple[str, ...], path: Path, rows: NDArray[np.int32]
) -> None:
    faulty = ~np.isfinite(features)
    if faulty.any():
        row, column = np.unravel_index(np.argmax(faulty), faulty.shape)
        raise InputError(
            f"{path}, row {rows[row]}: the feature {quoted(names[column])} is blank, "
            f"infinite or too large ({counted(int(faulty.any(axis=1).sum()), 'such row')}). "
            "Fill it in, or leave those rows out with `where`."
        )


def _read_matrix(path: Path, table: SourceTable) -> NDArray[np.float32]:
    try:
        matrix = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"Cannot read the features {path}: {getattr(error, 'strerror', error)}. "
            "Save a plain array of numbers with numpy.save; pickled objects are never loaded."
        ) from None
    shaped = matrix.ndim in (1, 2) and len(matrix) == len(table) and matrix.size
    if not shaped or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{path} holds {matrix.dtype} of shape {matrix.shape}. It needs numbers, with one row "
            f"for each of the {len(table):,} rows of {table.path}, in the same order."
        )
    return np.array(matrix, np.float32, order="C").reshape(len(table), -1)
