"""Tables as text in a named format."""

import textwrap
from collections.abc import Sequence
from typing import Literal

from studies.exports.tables.hypertext import hypertext
from studies.exports.tables.latex import latex
from studies.exports.tables.markdown import markdown, paragraph
from studies.exports.tables.spreadsheet import spreadsheet
from studies.exports.tables.table import Table, noted_once
from studies.exports.tables.terminal import plain_text
from studies.results.verdict import Verdict
from trainers.text import printable

TableFormat = Literal["terminal", "latex", "markdown", "csv", "html"]


def render(tables: Table | Sequence[Table], format: TableFormat, *, width: int = 80) -> str:
    """Several tables have a blank line between them. For styles, print a `TerminalTable`."""
    if not isinstance(tables, Table):
        # LaTeX's tables float apart.
        shown = tables if format == "latex" else noted_once(tables)
        return "\n".join(render(table, format, width=width) for table in shown)
    if format == "terminal":
        return plain_text(tables, width)
    writers = {"latex": latex, "markdown": markdown, "csv": spreadsheet, "html": hypertext}
    return writers[format](tables)


def render_verdict(verdict: Verdict, format: str, width: int = 80) -> str:
    """As Markdown, or else as plain text."""
    if format == "markdown":
        return "\n\n".join(map(paragraph, verdict.paragraphs)) + "\n"
    wrapper = textwrap.TextWrapper(width, break_on_hyphens=False)
    return "".join(wrapper.fill(printable(text)) + "\n" for text in verdict.paragraphs)
