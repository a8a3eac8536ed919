"""The cohort: what every format yields and every run trains on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.summary import CohortSummary
from trainers.images.image_set import ImageSet
from trainers.metrics.truth import Truth
from trainers.settings.options import Value

Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = ("train", "validation", "test")


@dataclass(frozen=True, eq=False)
class Cohort:
    name: str
    synthetic: bool
    fingerprint: str
    """Changes with any row, label, group, split, feature or image; not with a path or `name`."""
    truth: Truth
    splits: NDArray[np.int8]
    """(rows,): an index into SPLITS."""
    row_ids: NDArray[np.str_]
    """(rows,): how the user finds the row again: its image, or its line in the table."""
    patient_ids: NDArray[np.str_]
    """(rows,)"""
    images: ImageSet | None
    features: NDArray[np.float32] | None
    """(rows, features), as read: not yet standardised."""
    feature_names: tuple[str, ...]
    defaults: Mapping[str, Value]
    """Training settings from the dataset file and its format."""
    summary: CohortSummary
    sources: tuple[str, ...] = ()
    """The dataset file, and the tables, arrays and weights that it names, as absolute paths."""

    def input_files(self) -> Iterator[str]:
        """The sources, and then the images' files."""
        from trainers.images.stacks import file_of

        yield from self.sources
        yield from map(file_of, self.images.paths if self.images else ())

    def rows(self, split: Split) -> NDArray[np.intp]:
        return np.flatnonzero(self.splits == SPLITS.index(split))
