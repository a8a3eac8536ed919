"""A table file as rows of text, whatever its compression, encoding and delimiter."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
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
from trainers.sheets.limits import HEADER_WITHIN, MAX_LINE, check_width, long_line
from trainers.sheets.spelling import listed, name_key, quoted
from trainers.sheets.typed import Typed, json_cells, json_lines_cells, parquet_cells

Records = Iterator[list[str]]

_END = "\x1a\x1a"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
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
        self.sample = sample
        self._rows = self.resume("".join(sample), 1)

    def __iter__(self) -> Records:
        return self._rows

    def block(self, size: int) -> str:
        """About this many characters of `text`, in whole lines."""
        return self.text.read(size) + next(_lines(self.path, self.text), "")

    def resume(self, block: str, first: int) -> Records:
        """The rows of a block taken from `text`, numbered from `first`, and all after it."""
        lines = _lines(self.path, io.StringIO(block, newline=""), self.text)
        reader = csv.reader(chain(lines, [_END]), delimiter=self.delimiter, skipinitialspace=True)
        line = 0
        for number, row in enumerate(reader, first):
            check_width(self.path, len(row))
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
) -> Iterator[Iterable[list[str]] | Typed]:
    """Yield every row, empty ones too. `wanted` holds name keys that help to find the header."""
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            if start.startswith(b"PK\x03\x04"):
                with _open_archive(path, file, wanted, encoding, sheet) as records:
                    yield records
                return
            if start.startswith(b"PAR1\x15"):
                yield parquet_cells(path, file)
                return
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                yield _old_sheet_records(path, wanted, sheet)
                return
            unpack = next((f for mark, f in _COMPRESSED.items() if start.startswith(mark)), None)
            with unpack(file) if unpack else file as content:
                yield _text_records(path, content, wanted, encoding)
    except FileNotFoundError:
        raise InputError(f"There is no table {path}. Check the path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read the table {path}: {reason}.") from None


def _lines(path: Path, *texts: IO[str]) -> Iterator[str]:
    for text in texts:
        while line := text.readline(MAX_LINE + 1):
            if len(line) > MAX_LINE:
                raise long_line(path)
            yield line


def _text_records(
    path: Path, content: Any, wanted: frozenset[str], encoding: str
) -> TextRecords | Typed:
    start = content.peek(512)[:512]
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if not marked and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 16:
            raise InputError(f"{path} is not a table that can be read. Save it as CSV or .xlsx.")
        marked = "utf-16-le" if odd > even else "utf-16-be"
    text = io.TextIOWrapper(content, marked or encoding, newline="")

    def again() -> Iterator[str]:
        text.seek(0)
        return _lines(path, text)

    if opening := _JSON.match(start.decode(marked or encoding, "ignore")):
        return json_cells(path, text) if opening[1] else json_lines_cells(path, again)
    sample = list(islice(_lines(path, text), HEADER_WITHIN))
    fits = {mark: _fit(path, sample, mark, wanted) for mark in ",\t;|"}
    delimiter = max(fits, key=fits.__getitem__)
    named, agreeing, _ = fits[delimiter]
    if named < 2:  # spaces divide words too, so they are the last resort
        spaced = _fit(path, sample, " ", wanted)
        if spaced[0] > 1 or (not named and 2 * agreeing < len(sample) < 2 * spaced[1]):
            delimiter = " "
    return TextRecords(path, text, delimiter, sample)


def _swallows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell is never closed, or is made of rows: prose has spaces after its commas."""
    breaks = cell.count("\n")
    rows = breaks and width > 2 and cell.count(delimiter) == breaks * (width - 1)
    return cell.endswith(_END) or bool(rows and f"{delimiter} " not in cell)


def _fit(
    path: Path, sample: list[str], delimiter: str, wanted: frozenset[str]
) -> tuple[int, int, int]:
    rows = []
    try:
        for row in filter(None, csv.reader(sample, delimiter=delimiter, skipinitialspace=True)):
            if delimiter != " ":
                check_width(path, len(row))
            rows.append(row)
    except csv.Error:
        return 0, 0, 0
    named = max((len(wanted.intersection(map(name_key, row))) for row in rows), default=0)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, agreeing = widths.most_common(1)[0] if widths else (1, 0)
    return named, agreeing, width


@contextmanager
def _open_archive(
    path: Path, file: IO[bytes], wanted: frozenset[str], encoding: str, sheet: str | None
) -> Iterator[Iterable[list[str]] | Typed]:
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

    def rows(title: str) -> Records:
        book[title].reset_dimensions()  # some writers record a wrong size, which would drop rows
        for row in book[title].iter_rows(values_only=True):
            yield ["" if cell is None else str(cell) for cell in row]

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield from _best_sheet(path, [sheet.title for sheet in book.worksheets], rows, wanted, name)
    except (KeyError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"Cannot read the workbook {path}: {error}. Save it again.") from None


def _old_sheet_records(path: Path, wanted: frozenset[str], name: str | None) -> Records:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return cell.value if isinstance(cell.value, str) else str(cell.value).removesuffix(".0")

    def rows(title: str) -> Records:
        return (list(map(text, row)) for row in book.sheet_by_name(title).get_rows())

    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO())
    except Exception as error:  # xlrd raises every kind of error on a damaged file
        raise InputError(f"Cannot read the workbook {path}: {error}. Save it as .xlsx.") from None
    return _best_sheet(path, book.sheet_names(), rows, wanted, name)


def _best_sheet(
    path: Path,
    titles: list[str],
    rows: Callable[[str], Records],
    wanted: frozenset[str],
    name: str | None,
) -> Records:
    def named(title: str) -> int:
        top = islice(rows(title), HEADER_WITHIN)
        return max((len(wanted.intersection(map(name_key, r))) for r in top if r), default=-1)

    fits = {t: named(t) for t in titles if name is None or name_key(t) == name_key(name)}
    if not fits:
        raise InputError(f"{path} has no sheet {quoted(name)}, only {listed(titles)}.")
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and fits[best[0]] > 0:
        raise InputError(
            f"{path} has these columns in the sheets {listed(best)}. "
            'Choose one with sheet = "NAME" in the dataset file, or save it as CSV.'
        )
    return rows(best[0])
