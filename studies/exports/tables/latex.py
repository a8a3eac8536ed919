"""A table as LaTeX that needs only booktabs."""

from collections.abc import Iterable, Iterator

from studies.exports.tables.latex_text import escape, label
from studies.exports.tables.table import Cell, Table, header_spans

_LINES_ON_A_PAGE = 36
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amssymb,booktabs,graphicx}
\pagestyle{empty}
"""
_FIT = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth"
    r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
)


def latex(table: Table) -> str:
    """A float, or several if the rows would not fit on a page."""
    pages = list(_pages(table))
    lines = [r"% Needs \usepackage{booktabs}. With graphicx, a wide table shrinks to fit."]
    for index, page in enumerate(pages):
        lines += [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}\providecommand{\checkmark}{$\surd$}",
            caption(table, continued=index > 0),
            rf"\sbox0{{\begin{{tabular}}{{{''.join(c.align[0] for c in table.columns)}}}",
            r"\toprule",
            *_header(table),
            *page,
            r"\bottomrule",
            r"\end{tabular}}",
            _FIT,
            r"\smallskip\usebox0",
        ]
        if table.notes and index == len(pages) - 1:
            notes = "\n".join(map(escape, table.notes))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        lines.append(r"\end{table}")
        if len(pages) > 1:
            lines.append(r"\clearpage")
    return "\n".join(lines) + "\n"


def caption(table: Table, *, continued: bool) -> str:
    if continued:
        return rf"\caption{{{escape(table.title)} (continued)}}"
    return rf"\caption{{{escape(table.title)}}}\label{{tab:{label(table.label or table.title)}}}"


def document(body: str) -> str:
    """A whole file around the tables."""
    return f"{_PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n"


def _header(table: Table) -> Iterator[str]:
    spans = header_spans(table.columns)
    if any(group for group, _ in spans):
        yield line(rf"\multicolumn{{{len(span)}}}{{c}}{{{escape(g)}}}" for g, span in spans)
        yield " ".join(rf"\cmidrule(lr){{{s.start + 1}-{s.stop}}}" for g, s in spans if g)
    yield line(escape(column.header) for column in table.columns)


def _pages(table: Table) -> Iterator[list[str]]:
    page: list[str] = []
    for section in table.sections:
        opening = [r"\midrule"]
        if section.title:
            title = rf"\textit{{{escape(section.title)}}}"
            opening.append(line([rf"\multicolumn{{{len(table.columns)}}}{{l}}{{{title}}}"]))
        for start in range(0, max(len(section.rows), 1), _LINES_ON_A_PAGE):
            rows = section.rows[start : start + _LINES_ON_A_PAGE]
            if page and len(page) + len(rows) > _LINES_ON_A_PAGE:
                yield page
                page = []
            page += opening + [line(map(cell_text, row)) for row in rows]
    yield page


def cell_text(cell: Cell, size: str = r"\scriptsize ") -> str:
    """`size` is that of the detail."""
    text = escape(cell.text)
    if cell.underline:
        text = rf"\underline{{{text}}}"
    if cell.bold:
        text = rf"\textbf{{\boldmath {text}}}" if "$" in text else rf"\textbf{{{text}}}"
    return rf"{text} {{{size}{escape(cell.detail)}}}" if cell.detail else text


def line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
