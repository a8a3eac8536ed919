"""The quick way through a large table: pandas parses the stretches that are perfectly regular.

Left to itself pandas pads, shifts or drops odd rows without a word, so each block is vetted first.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trainers.sheets.header import TOTAL
from trainers.sheets.limits import MAX_LINE

Cells = NDArray[Any]


def parse_block(
    block: str, delimiter: str, header: Sequence[str], wanted: Sequence[int]
) -> dict[int, Cells] | None:
    """The wanted columns' cells, or None unless each line is one full row of data."""
    if "\r" in block:
        block = block.replace("\r\n", "\n")
    if any(mark in block for mark in "\r\0\x1a\ufeff"):
        return None
    if TOTAL.search(block, max(0, len(block) - 2000)):
        return None
    content = (block if block.endswith("\n") else block + "\n").encode()
    if not _is_regular(content, ord(delimiter), len(header)):
        return None
    frame = pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        usecols=list(wanted),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    cells = {index: frame[index].to_numpy() for index in wanted}
    first = cells[wanted[0]]
    if (first == header[wanted[0]]).any():
        return None
    for row in np.flatnonzero(first < "!"):  # blank here, so perhaps blank throughout
        if not any(cells[index][row].strip() for index in wanted):
            return None
    return cells


def factorize(pieces: list[Cells]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells in order of appearance, and each row's index among them."""
    codes, values = pd.factorize(np.concatenate(pieces))
    return values.tolist(), codes.astype(np.int32)


def _is_regular(content: bytes, delimiter: int, width: int) -> bool:
    data = np.frombuffer(content, np.uint8)
    ends, cuts = np.flatnonzero(data == ord("\n")), np.flatnonzero(data == delimiter)
    if np.diff(ends, prepend=0).max() > MAX_LINE:
        return False
    if b'"' in content:
        quotes = np.flatnonzero(data == ord('"'))
        opens_a_cell = np.isin(data[quotes[::2] - 1], (delimiter, ord("\n"), ord('"')))
        if not opens_a_cell.all() or (np.searchsorted(quotes, ends) % 2).any():
            return False
        cuts = cuts[np.searchsorted(quotes, cuts) % 2 == 0]
    expected = np.arange(1, len(ends) + 1) * (width - 1)
    return width > 1 and np.array_equal(np.searchsorted(cuts, ends), expected)
