"""A table for a terminal of any width. Figures are never cut short."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal, get_args

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from studies.exports.tables.table import Cell, Row, Table, dealt, header_spans
from trainers.text import printable

_NARROWEST_TEXT = 24
_STYLES = {"plain": "", "dim": "dim", "good": "green", "warning": "yellow", "bad": "red"}

Density = Literal["roomy", "tight", "stacked", "close"]


@dataclass(frozen=True)
class TerminalTable:
    """A rich renderable, for `Console.print` or a Textual `Static`.

    When the table is too wide, long text wraps, and details close up or go under their figures.
    If that is not enough, its columns are dealt into several blocks.
    """

    table: Table

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = options.max_width
        if self.table.title:
            yield Text(printable(self.table.title), "bold")
        for index, block in enumerate(_blocks(self.table, width)):
            if index:
                yield Text()
            yield from block.lines(console)
        for line in self.table.sketch:
            yield Text(line, no_wrap=True, overflow="crop")
        for note in self.table.notes:
            yield Text(printable(note), "dim")


@dataclass(frozen=True)
class _Block:
    table: Table
    shown: Sequence[int]
    widths: Sequence[int]
    density: Density

    @property
    def width(self) -> int:
        return _across(self.widths, self.density)

    def lines(self, console: Console) -> Iterator[Text]:
        columns = [self.table.columns[index] for index in self.shown]
        rule = Text("─" * self.width, "dim")
        if any(column.group for column in columns):
            heads = Text(style="bold")
            for group, span in header_spans(columns):
                room = _across(self.widths[span.start : span.stop], self.density)
                head = Text(printable(group))
                if group and head.cell_len + 4 <= room:
                    head.pad(1)
                head.align("center", room, "─" if head.plain.endswith(" ") else " ")
                heads += head + " " * _gap(self.density)
            heads.rstrip()
            yield heads
        yield from self._row(console, tuple(Cell(c.header, bold=True) for c in self.table.columns))
        for section in self.table.sections:
            yield rule
            if section.title:
                yield Text(printable(section.title), "italic")
            for row in section.rows:
                yield from self._row(console, row)
        yield rule

    def _row(self, console: Console, row: Row) -> Iterator[Text]:
        cells = [
            [
                piece
                for line in _texts(row[index], self.density)
                for piece in (line.wrap(console, width) if line.cell_len > width else [line])
            ]
            for index, width in zip(self.shown, self.widths, strict=True)
        ]
        for pieces in zip_longest(*cells):
            line = Text()
            for piece, index, width in zip(pieces, self.shown, self.widths, strict=True):
                padded = piece or Text()
                padded.align(self.table.columns[index].align, width)
                line.append_text(padded).append(" " * _gap(self.density))
            line.rstrip()
            yield line


def _texts(cell: Cell, density: Density) -> list[Text]:
    style = f"{_STYLES[cell.tone]} {'bold' * cell.bold} {'underline' * cell.underline}".strip()
    text = Text.assemble((printable(cell.text), style))
    if not cell.detail:
        return [text]
    detail = printable(cell.detail)
    if density == "stacked":
        return [text, Text.assemble((detail.replace("± ", "±"), "dim"))]
    tight = density != "roomy" and detail.startswith("± 0.")
    return [text.append(detail.replace("± 0.", "±.") if tight else f" {detail}", "dim")]


def _gap(density: Density) -> int:
    return 1 if density == "close" else 2


def _across(widths: Sequence[int], density: Density) -> int:
    return sum(widths) + _gap(density) * (len(widths) - 1)


def _block(table: Table, shown: Sequence[int], density: Density) -> _Block:
    rows = table.rows
    widths = [
        max(
            [cell_len(printable(table.columns[index].header))]
            + [line.cell_len for row in rows for line in _texts(row[index], density)]
        )
        for index in shown
    ]
    for group, span in header_spans([table.columns[index] for index in shown]):
        short = cell_len(printable(group)) - _across(widths[span.start : span.stop], density)
        widths[span[-1]] += max(short, 0)
    return _Block(table, shown, widths, density)


def _wrapped(block: _Block, width: int, *, text_only: bool) -> _Block:
    """Narrow the widest columns until the block fits, or no more can be taken from them."""
    widths = list(block.widths)
    soft = [
        position
        for position, index in enumerate(block.shown)
        if not text_only or block.table.columns[index].align == "left"
    ]
    floor = _NARROWEST_TEXT if text_only else 2
    while soft and _across(widths, block.density) > width:
        widest = max(soft, key=lambda position: widths[position])
        if widths[widest] <= floor:
            break
        widths[widest] -= 1
    return _Block(block.table, block.shown, widths, block.density)


def _blocks(table: Table, width: int) -> list[_Block]:
    def fitted(shown: Sequence[int], density: Density) -> _Block:
        return _wrapped(_block(table, shown, density), width, text_only=True)

    for density in get_args(Density):
        if (whole := fitted(range(len(table.columns)), density)).width <= width:
            return [whole]
    blocks = dealt(table, lambda shown: fitted(shown, "tight").width <= width)
    return [_wrapped(fitted(shown, "tight"), width, text_only=False) for shown in blocks]


def plain_text(table: Table, width: int) -> str:
    """The same layout without styles, for a file or a pipe."""
    console = Console(width=width, color_system=None, force_terminal=False, legacy_windows=False)
    with console.capture() as captured:
        console.print(TerminalTable(table))
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines())
