"""A table as an HTML fragment, which reads well with or without a style sheet."""

import html

from studies.exports.tables.table import Cell, Column, Table, header_spans
from trainers.text import printable

_SHORT = 16
"""Rows of a table that is printed on one page."""


def hypertext(table: Table) -> str:
    short = " short" * (len(table.rows) <= _SHORT)
    lines = [f'<div class="table{short}"><table>']
    if table.title:
        lines.append(f"<caption>{escape(table.title)}</caption>")
    lines.append("<thead>")
    spans = header_spans(table.columns)
    if any(group for group, _ in spans):
        heads = (
            f'<th colspan="{len(span)}" class="span">{escape(group)}</th>'
            if group
            else f'<td colspan="{len(span)}"></td>'
            for group, span in spans
        )
        lines.append(f"<tr>{''.join(heads)}</tr>")
    heads = (f'<th scope="col" class="{c.align}">{escape(c.header)}</th>' for c in table.columns)
    lines.append(f"<tr>{''.join(heads)}</tr></thead>")
    for section in table.sections:
        lines.append("<tbody>")
        if section.title:
            lines.append(
                f'<tr class="section"><th scope="rowgroup" colspan="{len(table.columns)}">'
                f"{escape(section.title)}</th></tr>"
            )
        lines += [f"<tr>{''.join(map(_cell, table.columns, row))}</tr>" for row in section.rows]
        lines.append("</tbody>")
    lines.append("</table></div>")
    lines += [f'<p class="note">{escape(note)}</p>' for note in table.notes]
    return "\n".join(lines) + "\n"


def escape(text: str) -> str:
    return html.escape(printable(text))


def _cell(column: Column, cell: Cell) -> str:
    text = escape(cell.text)
    if cell.underline:
        text = f"<u>{text}</u>"
    if cell.bold:
        text = f"<b>{text}</b>"
    unbroken = escape(cell.detail).replace("± ", "±&nbsp;")
    detail = f" <small>{unbroken}</small>" if cell.detail else ""
    tone = "" if cell.tone == "plain" else f" {cell.tone}"
    return f'<td class="{column.align}{tone}">{text}{detail}</td>'
