"""Tables on stdout, styled and fitted to the terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.exports.tables.table import Table


def print_tables(tables: Iterable["Table"]) -> None:
    from rich.console import Console

    from studies.exports.tables.terminal import TerminalTable

    console = Console()
    for index, table in enumerate(tables):
        if index:
            console.print()
        console.print(TerminalTable(table))
