"""The report's parts, and the one place where they become HTML."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.resources import files
from typing import NamedTuple

from msgspec.structs import replace

from studies.exports.figures.canvas import Plate, drawn
from studies.exports.tables.hypertext import escape, hypertext
from studies.exports.tables.table import Table, dealt
from studies.results.verdict import Verdict

_PAGE_WIDTH = 96
"""In digits of a printed table, on A4."""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Points(NamedTuple):
    items: Sequence[str]


class Commands(NamedTuple):
    lines: Sequence[str]


Block = str | Table | Plate | Points | Commands
"""A string is a paragraph. All text is plain, and is escaped here."""


class Part(NamedTuple):
    title: str
    blocks: Sequence[Block]


def page(
    title: str,
    about: str,
    verdict: Verdict,
    parts: Iterable[Part],
    discreet: Callable[[str], str],
) -> str:
    """`discreet` is applied to every sentence, since any of them may quote a warning."""
    shown = [part for part in parts if part.blocks]
    said: set[str] = set()

    def prose(text: str) -> str:
        return escape(discreet(text))

    def fresh(notes: Iterable[str]) -> list[str]:
        new = [note for note in dict.fromkeys(map(discreet, notes)) if note not in said]
        said.update(new)
        return new

    def written(block: Block, name: str) -> str:
        if isinstance(block, str):
            return f"<p>{prose(block)}</p>"
        if isinstance(block, Points):
            return f"<ul>{''.join(f'<li>{prose(item)}</li>' for item in block.items)}</ul>"
        if isinstance(block, Commands):
            return "".join(f"<pre>{_unbroken(line)}</pre>" for line in block.lines)
        if isinstance(block, Table):
            return "".join(
                map(hypertext, _printable(replace(block, notes=tuple(fresh(block.notes)))))
            )
        caption = " ".join([*map(discreet, block.notes[:1]), *fresh(block.notes[1:])])
        return f"<figure>{_svg(block, name)}<figcaption>{escape(caption)}</figcaption></figure>"

    first, *others = verdict.paragraphs
    rest = first.removeprefix(verdict.headline)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
        f"</head><body><header><h1>{escape(title)}</h1>",
        f'<p class="about">{escape(about)}</p></header>',
        '<main><section id="verdict"><h2>Verdict</h2>',
        f"<p><strong>{prose(verdict.headline)}</strong>{prose(rest)}</p>",
        *(f"<p>{prose(paragraph)}</p>" for paragraph in others),
        "</section><nav>",
        *(f'<a href="#part-{n}">{n}. {escape(p.title)}</a>' for n, p in enumerate(shown, 1)),
        "</nav>",
    ]
    for number, part in enumerate(shown, 1):
        said.clear()
        said.update(map(discreet, verdict.sentences))
        lines.append(f'<section id="part-{number}"><h2>{number}. {escape(part.title)}</h2>')
        lines += [written(block, f"f{number}-{index}") for index, block in enumerate(part.blocks)]
        lines.append("</section>")
    return "\n".join([*lines, "</main></body></html>", ""])


def _unbroken(command: str) -> str:
    """So that a line never ends within a flag."""
    return re.sub(r"(?<= )--[a-z-]+", r"<span>\g<0></span>", escape(command))


def _printable(table: Table) -> Iterator[Table]:
    """A wide table as several, each with the columns that name its rows."""

    def width(index: int) -> float:
        """At its narrowest, with its padding. The first column wraps anywhere."""
        cells = [row[index] for row in table.rows]
        words = " ".join([table.columns[index].header, *(cell.text for cell in cells)]).split()
        details = (0.88 * len(cell.detail) for cell in cells if cell.detail.startswith("±"))
        return 1.2 + (max([0, *map(len, words), *details]) if index else 13)

    blocks = dealt(table, lambda shown: sum(map(width, shown)) <= _PAGE_WIDTH)
    for index, shown in enumerate(blocks):
        yield replace(
            table.only(shown),
            title=table.title + " (continued)" * (index > 0),
            notes=table.notes if index == len(blocks) - 1 else (),
        )


def _svg(plate: Plate, name: str) -> str:
    """Inline, with ids of its own and with no address in it."""
    text = drawn([plate], "svg", notes=False).decode()
    box = re.search(r'viewBox="[^"]*"', text)
    assert box is not None

    def renamed(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0])

    body = re.sub(r"<[^>]+>", renamed, text.partition("</metadata>")[2])
    return f'<svg {box[0]} role="img" aria-label="{escape(plate.title)}">{body}'
