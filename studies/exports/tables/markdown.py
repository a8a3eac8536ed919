"""A table as GitHub-flavoured Markdown."""

import re
from collections.abc import Iterable

from studies.exports.tables.table import Cell, Table
from trainers.text import printable

_SPECIAL = re.compile(r"[\\`*_\[\]<>|$~&#]")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)](?=\s|$))")
_RULES = {"left": ":--", "right": "--:", "center": ":-:"}


def markdown(table: Table) -> str:
    lines = [
        _line(escape(column.full) for column in table.columns),
        _line(_RULES[column.align] for column in table.columns),
    ]
    for section in table.sections:
        if section.title:
            lines.append(_line([f"*{escape(section.title)}*", *[""] * (len(table.columns) - 1)]))
        lines += [_line(map(_cell, row)) for row in section.rows]
    title = [f"**{escape(table.title)}**"] if table.title else []
    return "\n\n".join([*title, "\n".join(lines), *map(paragraph, table.notes)]) + "\n"


def paragraph(text: str) -> str:
    return _STARTS_A_BLOCK.sub(r"\1\\\2", escape(text))


def escape(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text).strip())


def _cell(cell: Cell) -> str:
    text = escape(cell.text)
    if text and cell.underline:
        text = f"<u>{text}</u>"
    if text and cell.bold:
        text = f"**{text}**"
    return f"{text} {escape(cell.detail)}".strip()


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"
