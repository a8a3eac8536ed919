"""A table as one rectangle of CSV, with unrounded numbers."""

import csv
import io

from studies.exports.tables.table import Cell, Column, Datum, Table
from trainers.text import printable


def spreadsheet(table: Table) -> str:
    """The title and notes go in the first row of a last column, where no parser trips on them."""
    sectioned = any(section.title for section in table.sections)
    header = [f"{column.full} {part}".strip() for column in table.columns for part in column.parts]
    title = [table.title.rstrip(".") + "."] if table.title else []
    about = " ".join([*title, *table.notes])
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, ["Section"] * sectioned + header + ["Notes"]))
    for section in table.sections:
        for row in section.rows:
            data = [d for c, cell in zip(table.columns, row, strict=True) for d in _data(c, cell)]
            writer.writerow(map(_inert, [section.title] * sectioned + data + [about]))
            about = ""
    return out.getvalue()


def _data(column: Column, cell: Cell) -> tuple[Datum, ...]:
    data = cell.data or (cell.full,)
    return data + (None,) * (len(column.parts) - len(data))


def _inert(datum: Datum) -> Datum:
    """Keep a spreadsheet from running text as a formula."""
    if not isinstance(datum, str):
        return datum
    text = printable(datum)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
