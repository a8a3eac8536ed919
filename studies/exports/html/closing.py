"""A report's limits, and what it takes to repeat it."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import PackageNotFoundError, version

from studies.exports.html.page import Block, Commands, Part, Points

_ALWAYS = (
    "A gap within chance does not show that a model is fair: a small group can hide a large gap.",
    "Groups are compared one attribute at a time. Their intersections, and attributes that were "
    "not recorded, are not examined.",
    "The labels are taken as true. If they are wrong more often in one group, the gaps are too.",
    "Rates count rows, and intervals allow for a patient's having several.",
    "Equal error rates are one meaning of fairness. They do not show benefit to patients, and "
    "this report is no evidence that a model is fit for clinical use.",
)


def limits_part(own: Iterable[str]) -> Part:
    return Part("Limits", [Points(list(dict.fromkeys([*own, *_ALWAYS])))])


def repeat_part(commands: Sequence[str], more: Sequence[Block] = ()) -> Part:
    versions = ", ".join(f"{name} {_version(name)}" for name in ("wgeo", "numpy", "scipy"))
    return Part(
        "Commands and versions",
        [
            "These commands repeat it. Files are named without their folders.",
            Commands(commands),
            *more,
            f"This report was written by {versions}, on Python {platform.python_version()}.",
        ],
    )


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"
