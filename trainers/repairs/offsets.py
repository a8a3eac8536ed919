"""What `thresholds` adds to each group's logits. Attributes and groups are found by name."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from trainers.cohorts.groups import group_key
from trainers.metrics.truth import Truth
from trainers.sheets.spelling import listed, name_key
from trainers.text import counted


class GroupOffsets(Struct, frozen=True):
    """One attribute's. Every tuple has an offset for each label."""

    attribute: str
    groups: dict[str, tuple[float, ...]]
    average: tuple[float, ...]
    """For a row whose group is missing or unknown."""


def add_offsets(
    logits: NDArray[Any], offsets: Sequence[GroupOffsets], truth: Truth
) -> NDArray[Any]:
    """`truth` gives each row's groups; its labels are not read."""
    if not offsets:
        return logits
    total = logits.astype(np.float64)
    for own in offsets:
        names, codes = _groups(own.attribute, truth)
        known = [_find(name, list(own.groups), group_key) for name in names]
        table = np.array([*own.groups.values(), own.average])
        total += table[np.array([*known, -1])[codes]]
    return total.astype(logits.dtype)


def by_group(offsets: Sequence[GroupOffsets], label: int) -> dict[str, dict[str, float]]:
    return {own.attribute: {g: v[label] for g, v in own.groups.items()} for own in offsets}


def unmatched(offsets: Sequence[GroupOffsets], truth: Truth) -> tuple[str, ...]:
    """A warning for each attribute whose offsets some of these rows cannot be given."""
    warnings = []
    for own in offsets:
        names, codes = _groups(own.attribute, truth)
        unknown = [
            i for i, name in enumerate(names) if _find(name, list(own.groups), group_key) < 0
        ]
        if not (codes >= 0).any():
            warnings.append(
                f"This run's thresholds depend on {own.attribute}, which the cohort does not give, "
                f"so every row gets the average offset and gaps by {own.attribute} are not "
                "repaired. Add it to [attributes] in the dataset file."
            )
        elif rows := int(np.isin(codes, unknown).sum()):
            warnings.append(
                f"{own.attribute}: this run has thresholds for {listed(list(own.groups))}, but not "
                f"for {listed([names[i] for i in unknown])} ({counted(rows, 'row')}), where it "
                "adds the average offset. Define the groups as in the training cohort."
            )
    return tuple(warnings)


def _groups(attribute: str, truth: Truth) -> tuple[tuple[str, ...], NDArray[np.int16]]:
    index = _find(attribute, [own.name for own in truth.attributes], name_key)
    if index < 0:
        return (), np.full(len(truth), -1, np.int16)
    return truth.attributes[index].groups, truth.groups[:, index]


def _find(name: str, among: list[str], key: Callable[[str], str]) -> int:
    if name in among:
        return among.index(name)
    return next((i for i, other in enumerate(among) if key(other) == key(name)), -1)
