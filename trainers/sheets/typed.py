"""Tables that name their own columns: DataFrames, Parquet and JSON. Their cells become text."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.sheets.limits import MAX_JSON, check_width

Block = dict[int, NDArray[Any]]
"""Some rows' cells, by the column's position."""

_CELLS = 1 << 19
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


@dataclass(frozen=True)
class Typed:
    header: list[str]
    blocks: Callable[[list[int]], Iterator[Block]]
    """The cells of the columns at these positions."""


def frame_cells(frame: Any) -> Typed:
    """A named index counts as columns."""
    if not hasattr(frame, "iloc") or frame.ndim != 2:
        raise InputError(f"A table is a path or a pandas DataFrame, not {type(frame).__name__}.")
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)

    def blocks(wanted: list[int]) -> Iterator[Block]:
        step = _CELLS // len(wanted) + 1
        for start in range(0, len(frame), step):
            yield {i: _series_text(frame.iloc[start : start + step, i]) for i in wanted}

    names = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    return Typed([" ".join(map(str, parts)) for parts in names], blocks)


def parquet_cells(path: Path, file: IO[bytes]) -> Typed:
    import pyarrow
    import pyarrow.parquet

    def refusal(error: Exception) -> InputError:
        return InputError(f"Cannot read the table {path}: it is damaged or cut short ({error}).")

    try:
        table = pyarrow.parquet.ParquetFile(file)
        header = list(table.schema_arrow.names)
    except (pyarrow.ArrowException, ValueError) as error:
        raise refusal(error) from None

    def blocks(wanted: list[int]) -> Iterator[Block]:
        names = [header[i] for i in wanted]
        try:
            for batch in table.iter_batches(_CELLS // len(wanted) + 1, None, names, False):
                # Whole numbers beside nulls must not become floats, which would round long ids.
                columns = (batch[name].to_pandas(integer_object_nulls=True) for name in names)
                yield dict(zip(wanted, map(_series_text, columns), strict=True))
        except (pyarrow.ArrowException, ValueError, KeyError) as error:
            raise refusal(error) from None

    return Typed(header, blocks)


def json_lines_cells(path: Path, lines: Callable[[], Iterable[str]]) -> Typed:
    """`lines` starts the file again: any line may bring a new key."""

    def records() -> Iterator[Any]:
        for number, line in enumerate(lines(), 1):
            if line.strip():
                yield _decoded(f"{path}, line {number}", line)

    return _records_cells(path, records)


def json_cells(path: Path, text: IO[str]) -> Typed:
    content = text.read(MAX_JSON + 1)
    if len(content) > MAX_JSON:
        raise InputError(
            f"{path} is over the limit of {MAX_JSON:,} characters for a JSON array. "
            "Save it as JSON Lines, Parquet or CSV."
        )
    records = _decoded(str(path), content)
    return _records_cells(path, lambda: iter(records))


def _decoded(place: str, text: str) -> Any:
    try:
        return _JSON.decode(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{place} is not a JSON record ({error}). Save one object on each line, or an array."
        ) from None


def _records_cells(path: Path, records: Callable[[], Iterator[Any]]) -> Typed:
    keys: dict[str, Any] = {}
    for record in records():
        if not isinstance(record, dict):
            raise InputError(f'{path} needs an object for each row, such as {{"id": 1, "y": 0}}.')
        keys |= record
        check_width(path, len(keys))
    header = list(keys)

    def blocks(wanted: list[int]) -> Iterator[Block]:
        rows = ([_text(record.get(header[i])) for i in wanted] for record in records())
        while chunk := list(islice(rows, 4096)):
            yield dict(zip(wanted, np.array(chunk, object).T, strict=True))

    return Typed(header, blocks)


def _series_text(series: Any) -> NDArray[Any]:
    cells = series.map(_text) if series.dtype == object else series.astype(str)
    return np.where(series.isna().to_numpy(), "", cells.to_numpy(object))


def _text(cell: object) -> str:
    if isinstance(cell, list | tuple | np.ndarray):
        return str([_text(item) for item in cell])
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)
