"""Tables, one under another."""

from collections.abc import Iterable

from rich.console import RenderableType
from rich.text import Text

from studies.exports.tables.table import Table
from studies.exports.tables.terminal import TerminalTable


def stacked(tables: Iterable[Table]) -> list[RenderableType]:
    content: list[RenderableType] = []
    for table in tables:
        content += (Text(), TerminalTable(table))
    return content[1:]
