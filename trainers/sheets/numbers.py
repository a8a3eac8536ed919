"""Numbers as people write them, parsed exactly."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.spelling import MISSING, quoted, tidy

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)")
# Thousands separators that a decimal mark of another kind puts beyond doubt.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<by>[,. '])[0-9]{3}(?:(?P=by)[0-9]{3})*(?!(?P=by))[.,][0-9]+"
)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MAYBE_POINTED = re.compile(r" *[+-]?[1-9][0-9]{0,2}\.[0-9]{3} *")


class NumberParser:
    """Parses one column piece by piece, since what a comma means depends on all of it."""

    def __init__(self, advice: str = "Correct it, or leave the cell blank.") -> None:
        self._advice = advice
        self._has_point = False
        self._has_decimal_comma = False
        self._doubt = self._point_doubt = ""

    def parse(self, cells: Sequence[str], place: Callable[[int], str]) -> NDArray[np.float64]:
        """NaN where missing. `place` says where a cell is, for messages."""
        joined = "".join(cells)
        self._has_point |= "." in joined
        if not self._point_doubt and "." in joined:
            doubtful = (i for i, cell in enumerate(cells) if _MAYBE_POINTED.fullmatch(cell))
            if "," in joined and (index := next(doubtful, None)) is not None:
                self._point_doubt = f"{place(index)}: {quoted(cells[index])}"
        if "_" not in joined:  # Python would read 1_0 as ten
            with suppress(ValueError):
                return np.fromiter(map(float, cells), np.float64, len(cells))
        return np.array([self._one(cell, i, place) for i, cell in enumerate(cells)], np.float64)

    def finish(self) -> None:
        if self._point_doubt and self._has_decimal_comma:
            raise InputError(
                f"{self._point_doubt} is among decimal commas, so its point could be a thousands "
                "separator. Save the column with decimal points and no separators."
            )
        if self._doubt and (self._has_point or not self._has_decimal_comma):
            raise InputError(
                f"{self._doubt} could have a decimal comma or a thousands separator. "
                "Save the column with decimal points and no separators."
            )

    def _one(self, cell: str, index: int, place: Callable[[int], str]) -> float:
        text = tidy(cell).casefold()
        if text in MISSING or text == "none":
            return np.nan
        text = text.replace("−", "-")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["by"], "")
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{place(index)}: {quoted(cell)} is not a number. {self._advice}")
        if _MAYBE_THOUSANDS.fullmatch(text) and not grouped:
            self._doubt = self._doubt or f"{place(index)}: {quoted(cell)}"
        elif "," in text:
            self._has_decimal_comma = True
        return float(text.replace(",", "."))
