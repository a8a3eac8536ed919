"""A table that knows no format. All its strings are plain text, never markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby
from typing import Literal, Self

from msgspec import Struct
from msgspec.structs import replace

UNDEFINED = "–"

Tone = Literal["plain", "dim", "good", "warning", "bad"]
Datum = float | int | str | None


class Cell(Struct, frozen=True):
    text: str
    detail: str = ""
    """Such as `± 0.002`: after the text, or under it on a narrow terminal."""
    bold: bool = False
    underline: bool = False
    tone: Tone = "plain"
    """Colour on a terminal. It must not be the only carrier of a fact."""
    data: tuple[Datum, ...] = ()
    """What CSV writes in place of the text: unrounded, one for each of the column's parts."""

    @property
    def full(self) -> str:
        return f"{self.text} {self.detail}" if self.detail else self.text


class Column(Struct, frozen=True):
    header: str
    group: str = ""
    """Neighbours with the same group share one header above their own."""
    align: Literal["left", "right", "center"] = "right"
    parts: tuple[str, ...] = ("",)
    """The CSV columns that this one becomes, such as `mean` and `se`."""

    @property
    def full(self) -> str:
        return f"{self.group.rstrip(' ↑↓')} {self.header}".strip()


Row = tuple[Cell, ...]


class Section(Struct, frozen=True):
    title: str
    rows: tuple[Row, ...]

    @classmethod
    def of(cls, title: str, rows: Iterable[Iterable[Cell | str]]) -> Self:
        cells = (tuple(Cell(c) if isinstance(c, str) else c for c in row) for row in rows)
        return cls(title, tuple(cells))


class Table(Struct, frozen=True):
    title: str
    columns: tuple[Column, ...]
    sections: tuple[Section, ...]
    notes: tuple[str, ...] = ()
    keys: int = 1
    """How many leading columns name a row. They repeat when a terminal splits the table."""
    sketch: tuple[str, ...] = ()
    """Lines of a character plot, which only a terminal shows."""
    label: str = ""
    """What LaTeX's `\\ref` knows it by. By default, its title."""

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"Each row of '{self.title}' needs {len(self.columns)} cells.")

    @classmethod
    def of(
        cls,
        title: str,
        columns: Iterable[Column | str],
        rows: Iterable[Iterable[Cell | str]],
        notes: Iterable[str] = (),
        keys: int = 1,
    ) -> Self:
        """A table of one section. A bare string is a left-aligned column, or a plain cell."""
        described = tuple(Column(c, align="left") if isinstance(c, str) else c for c in columns)
        return cls(title, described, (Section.of("", rows),), tuple(notes), keys)

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section.rows]

    def only(self, kept: Sequence[int]) -> Self:
        """With these columns alone."""
        sections = (
            Section.of(section.title, ([row[index] for index in kept] for row in section.rows))
            for section in self.sections
        )
        return replace(self, columns=tuple(self.columns[i] for i in kept), sections=tuple(sections))


def header_spans(columns: Sequence[Column]) -> list[tuple[str, range]]:
    """Each run of neighbouring columns that share a group, or have none."""
    runs = (
        (group, list(indices))
        for group, indices in groupby(range(len(columns)), lambda i: columns[i].group)
    )
    return [(group, range(indices[0], indices[-1] + 1)) for group, indices in runs]


def dealt(table: Table, fits: Callable[[list[int]], bool]) -> list[list[int]]:
    """A wide table's columns in blocks, each opening with those that name its rows.

    Columns that share a heading stay together if they can.
    """
    keys = list(range(min(table.keys, len(table.columns))))
    blocks: list[list[list[int]]] = [[]]

    def shown(*units: list[int]) -> list[int]:
        return [*keys, *chain(*units)]

    for group, span in header_spans(table.columns):
        own = [index for index in span if index >= table.keys]
        for unit in [own] if group and own and fits(shown(own)) else [[index] for index in own]:
            if blocks[-1] and not fits(shown(*blocks[-1], unit)):
                blocks.append([])
            blocks[-1].append(unit)
    stranded = len(blocks) > 1 and len(shown(*blocks[-1])) == len(keys) + 1
    if stranded and len(blocks[-2]) > 1 and fits(shown(blocks[-2][-1], *blocks[-1])):
        blocks[-1].insert(0, blocks[-2].pop())
    return [shown(*units) for units in blocks]


def noted_once(tables: Iterable[Table]) -> Iterator[Table]:
    """For tables that are read together: each note under the first that has it."""
    said: set[str] = set()
    for table in tables:
        yield replace(table, notes=tuple(note for note in table.notes if note not in said))
        said.update(table.notes)


def decimal(value: float | None, digits: int = 3, *, signed: bool = False) -> str:
    if value is None:
        return UNDEFINED
    return f"{value:{'+' if signed else ''}.{digits}f}".replace("-", "−")


def number(value: float | None, digits: int = 3, *, signed: bool = False) -> Cell:
    return Cell(decimal(value, digits, signed=signed), data=(value,))


def count(value: int) -> Cell:
    return Cell(f"{value:,}", data=(value,))
