"""Counting a cohort, and saying what is too scarce to train on or to measure."""

import numpy as np
from numpy.typing import NDArray

from trainers.cohorts.cohort import SPLITS
from trainers.cohorts.summary import ASSUMED_TPR, FEW, Count
from trainers.errors import InputError
from trainers.metrics.power import detectable_tpr_gap
from trainers.metrics.truth import Truth
from trainers.sheets.spelling import quoted


def count_rows(truth: Truth, splits: NDArray[np.int8]) -> tuple[Count, ...]:
    """Each split as a whole, and then each group within each split."""
    counts = _count(truth, splits, None, (None,), np.zeros(len(truth), np.int16))
    for index, attribute in enumerate(truth.attributes):
        counts += _count(truth, splits, attribute.name, attribute.groups, truth.groups[:, index])
    return tuple(counts)


def detectable_gaps(truth: Truth, splits: NDArray[np.int8]) -> dict[str, dict[str, float | None]]:
    """Each test patient counts once in a group, however many positive rows they have there."""
    gaps: dict[str, dict[str, float | None]] = {label: {} for label in truth.label_names}
    for position, label in enumerate(truth.label_names):
        rows = np.flatnonzero((splits == SPLITS.index("test")) & (truth.labels[:, position] == 1))
        for index, attribute in enumerate(truth.attributes):
            size = len(attribute.groups) + 1
            pairs = np.unique(truth.patients[rows] * size + truth.groups[rows, index] + 1)
            patients = np.bincount(pairs % size, minlength=size)[1:].tolist()
            gaps[label][attribute.name] = detectable_tpr_gap(patients, ASSUMED_TPR)
    return gaps


def check_trainable(counts: tuple[Count, ...], source: str, external: bool = False) -> list[str]:
    """Refuse what no run could finish, and return warnings about the rest."""
    warnings = []
    counts = tuple(count for count in counts if count.split == "test" or not external)
    whole = [count for count in counts if count.attribute is None]
    for count in whole:
        if not count.rows:
            sizes = ", ".join(f"{other.split} {other.rows:,}" for other in whole)
            raise InputError(
                f"{source}: the {count.split} split has no rows ({sizes}). Give it some, or set "
                "split = false in the dataset file to divide the patients 60/10/30."
            )
    for count in whole:
        for kind, numbers in (("positives", count.positives), ("negatives", count.negatives)):
            for label in (label for label, number in numbers.items() if not number):
                lack = f"{quoted(label)} has no {kind} in the {count.split} split"
                if count.split != "test":
                    need = (
                        "it cannot be learnt" if count.split == "train" else "it has no threshold"
                    )
                    raise InputError(
                        f"{source}: the label {lack}, so {need}. Check its `positive`, `blank` "
                        "and `uncertain` keys, change the split, or remove the label."
                    )
                warnings.append(f"The label {lack}, so its test figures will be undefined.")
    return warnings + _scarce_groups(counts)


def _scarce_groups(counts: tuple[Count, ...]) -> list[str]:
    scarce: dict[tuple[str, str], list[str]] = {}
    for count in counts:
        for label, positives in count.positives.items():
            negatives = count.negatives[label]
            if count.is_scarce(label):
                scarce.setdefault((label, count.split), []).append(
                    f"{count.attribute} {count.group} ({positives}/{negatives})"
                )
    return [
        f"Too few to measure {quoted(label)} in {split} (positives/negatives, under {FEW}): "
        f"{', '.join(groups[:12])}{', ...' * (len(groups) > 12)}."
        for (label, split), groups in scarce.items()
    ]


def _count(
    truth: Truth,
    splits: NDArray[np.int8],
    attribute: str | None,
    groups: tuple[str | None, ...],
    codes: NDArray[np.int16],
) -> list[Count]:
    # Rows in no group land in the first cells, which are cut off.
    cells = (codes.astype(np.intp) + 1) * len(SPLITS) + splits

    def tally(chosen: NDArray[np.intp]) -> list[int]:
        size = (len(groups) + 1) * len(SPLITS)
        return [int(n) for n in np.bincount(chosen, minlength=size)[len(SPLITS) :]]

    rows = tally(cells)
    positives, negatives = (
        {
            name: tally(cells[truth.labels[:, i] == value])
            for i, name in enumerate(truth.label_names)
        }
        for value in (1, 0)
    )
    return [
        Count(
            split=SPLITS[cell % len(SPLITS)],
            attribute=attribute,
            group=groups[cell // len(SPLITS)],
            rows=rows[cell],
            positives={name: numbers[cell] for name, numbers in positives.items()},
            negatives={name: numbers[cell] for name, numbers in negatives.items()},
        )
        for cell in range(len(rows))
    ]
