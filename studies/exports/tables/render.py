"""Tables as text in a named format."""

from collections.abc import Sequence
from typing import Literal

from studies.exports.tables.latex import latex
from studies.exports.tables.markdown import markdown
from studies.exports.tables.spreadsheet import spreadsheet
from studies.exports.tables.table import Table
from studies.exports.tables.terminal import plain_text

TableFormat = Literal["terminal", "latex", "markdown", "csv"]


def render(tables: Table | Sequence[Table], format: TableFormat, *, width: int = 80) -> str:
    """Several tables have a blank line between them. For styles, print a `TerminalTable`."""
    if not isinstance(tables, Table):
        return "\n".join(render(table, format, width=width) for table in tables)
    if format == "terminal":
        return plain_text(tables, width)
    return {"latex": latex, "markdown": markdown, "csv": spreadsheet}[format](tables)
