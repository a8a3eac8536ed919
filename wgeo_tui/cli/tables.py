"""Tables on stdout, styled and fitted to the terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from trainers.text import printable

if TYPE_CHECKING:
    from studies.exports.tables.table import Table
    from studies.results.verdict import Verdict


def print_tables(tables: Iterable["Table"]) -> None:
    from rich.console import Console

    from studies.exports.tables.table import noted_once
    from studies.exports.tables.terminal import TerminalTable

    console = Console()
    for index, table in enumerate(noted_once(tables)):
        if index:
            console.print()
        console.print(TerminalTable(table))


def print_verdict(verdict: "Verdict") -> None:
    """With its first sentence in bold, and a blank line after."""
    from rich.console import Console
    from rich.text import Text

    text = Text("\n".join(map(printable, verdict.paragraphs)) + "\n")
    text.stylize("bold", 0, len(printable(verdict.headline)))
    console = Console()
    console.print(text, width=min(console.width, 100))
