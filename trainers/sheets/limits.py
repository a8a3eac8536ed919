"""The largest tables that are read."""

from pathlib import Path

from trainers.errors import InputError

HEADER_WITHIN = 50
"""The header is looked for in this many rows."""
MAX_COLUMNS = 20_000
MAX_LINE = 1_000_000
"""Characters."""
MAX_JSON = 100_000_000
"""Characters of a JSON array, which cannot be read line by line."""


def check_width(path: Path, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path} has {columns:,} columns, over the limit of {MAX_COLUMNS:,}. Keep those that "
            "you need; many features can go in a .npy file."
        )


def long_line(path: Path) -> InputError:
    return InputError(
        f"{path} has a line over the limit of {MAX_LINE:,} characters. "
        "A table needs a line for each row: check that this is one, and save it again."
    )
