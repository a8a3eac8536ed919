"""A table file as rows of text, whatever its compression, encoding and delimiter."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from trainers.errors import InputError
from trainers.sheets.spelling import listed, name_key, quoted

HEADER_WITHIN = 50
"""The header is looked for in this many rows."""

Records = Iterator[list[str]]

_END = "\x1a\x1a"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class TextRecords:
    """The rows of a text file. Past the first HEADER_WITHIN, `text` may be read in blocks."""

    def __init__(self, path: Path, text: IO[str], delimiter: str, sample: list[str]) -> None:
        self.path, self.text, self.delimiter = path, text, delimiter
        self._rows = self.resume("".join(sample), 1)

    def __iter__(self) -> Records:
        return self._rows

    def resume(self, block: str, first: int) -> Records:
        """The rows of a block taken from `text`, numbered from `first`, and all after it."""
        lines = chain(io.StringIO(block, newline=""), self.text, [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 0
        for number, row in enumerate(reader, first):
            long = reader.line_num > line + 1
            if long and any(_swallows(cell, self.delimiter, len(row)) for cell in row):
                raise InputError(
                    f"{self.path}, row {number}: a quote opens a cell that runs on through the "
                    "rows below. Close the quote or remove it."
                )
            line = reader.line_num
            if row != [_END]:
                yield row


@contextmanager
def open_records(
    path: Path, wanted: frozenset[str], encoding: str, sheet: str | None
) -> Iterator[Iterable[list[str]]]:
    """Yield every row, empty ones too. `wanted` holds name keys that help to find the header."""
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            if start.startswith(b"PK\x03\x04"):
                with _open_archive(path, file, wanted, encoding, sheet) as records:
                    yield records
                return
            unpack = next((f for mark, f in _COMPRESSED.items() if start.startswith(mark)), None)
            with unpack(file) if unpack else file as content:
                yield _text_records(path, content, wanted, encoding)
    except FileNotFoundError:
        raise InputError(f"There is no table {path}. Check the path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read the table {path}: {reason}.") from None


def find_header(rows: list[list[str]], wanted: frozenset[str]) -> int:
    """The row that names most of the wanted columns, or else the first that is no title."""
    named = [len(wanted.intersection(map(name_key, row))) for row in rows]
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    if max(named) > 1:
        return named.index(max(named))
    wide = [i for i, count in enumerate(filled) if count > max(filled) / 2 or count > 3]
    wide = wide or [0]
    return next((i for i in wide if named[i]), wide[0])


def _text_records(path: Path, content: Any, wanted: frozenset[str], encoding: str) -> TextRecords:
    start = content.peek(512)[:512]
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if not marked and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 16:
            raise InputError(f"{path} is not a table that can be read. Save it as CSV or .xlsx.")
        marked = "utf-16-le" if odd > even else "utf-16-be"
    text = io.TextIOWrapper(content, marked or encoding, newline="")
    sample = list(islice(text, HEADER_WITHIN))
    delimiter = max(",\t;|", key=lambda mark: _fit(sample, mark, wanted))
    return TextRecords(path, text, delimiter, sample)


def _swallows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell is never closed, or is made of rows: prose has spaces after its commas."""
    breaks = cell.count("\n")
    rows = breaks and width > 2 and cell.count(delimiter) == breaks * (width - 1)
    return cell.endswith(_END) or bool(rows and f"{delimiter} " not in cell)


def _fit(sample: list[str], delimiter: str, wanted: frozenset[str]) -> tuple[int, int, int]:
    try:
        rows = [row for row in csv.reader(sample, delimiter=delimiter) if row]
    except csv.Error:
        return 0, 0, 0
    named = max((len(wanted.intersection(map(name_key, row))) for row in rows), default=0)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, agreeing = widths.most_common(1)[0] if widths else (1, 0)
    return named, agreeing, width


@contextmanager
def _open_archive(
    path: Path, file: IO[bytes], wanted: frozenset[str], encoding: str, sheet: str | None
) -> Iterator[Iterable[list[str]]]:
    with ZipFile(file) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.xml" in names:
            yield _sheet_records(path, file, wanted, sheet)
        elif len(names) == 1:
            with archive.open(names[0]) as content:
                yield _text_records(path, content, wanted, encoding)
        else:
            raise InputError(
                f"{path} is an archive of {len(names)} files. Save the table as CSV or .xlsx."
            )


def _sheet_records(
    path: Path, file: IO[bytes], wanted: frozenset[str], name: str | None
) -> Records:
    import openpyxl

    def rows(sheet: Any) -> Records:
        sheet.reset_dimensions()  # some writers record a wrong size, which would drop rows
        for row in sheet.iter_rows(values_only=True):
            yield ["" if cell is None else str(cell) for cell in row]

    def named(sheet: Any) -> int:
        top = islice(rows(sheet), HEADER_WITHIN)
        return max((len(wanted.intersection(map(name_key, r))) for r in top if r), default=-1)

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = [s for s in book.worksheets if name is None or name_key(s.title) == name_key(name)]
        if not sheets:
            raise InputError(f"{path} has no sheet {quoted(name)}, only {listed(book.sheetnames)}.")
        fits = [named(sheet) for sheet in sheets]
        best = [sheet for sheet, fit in zip(sheets, fits, strict=True) if fit == max(fits)]
        if len(best) > 1 and max(fits) > 0:
            raise InputError(
                f"{path} has these columns in the sheets {listed(s.title for s in best)}. "
                'Choose one with sheet = "NAME" in the dataset file, or save it as CSV.'
            )
        yield from rows(best[0])
    except (KeyError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"Cannot read the workbook {path}: {error}. Save it again.") from None
