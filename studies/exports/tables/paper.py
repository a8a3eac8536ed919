"""`--style paper`: the paper's own columns, in LaTeX that fits a page without shrinking."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from studies.exports.tables.latex import caption, cell_text, line
from studies.exports.tables.latex_text import escape
from studies.exports.tables.table import Cell, Row, Table, dealt, decimal, header_spans
from studies.results.arms import Results
from studies.results.notes import settings
from trainers.errors import InputError

SPRINGER_WIDTH = "122mm"
_SIZE = 8
"""Points. LaTeX's 7 pt is a little under 7 of a PDF's points, which is what publishers measure."""
_GAP = 3.0
"""The least room between two columns, in points."""
_LINES_ON_A_PAGE = 40
_NARROWEST, _WIDEST = 50, 500
_POINTS = {"mm": 72.27 / 25.4, "cm": 72.27 / 2.54, "in": 72.27, "pt": 1.0}
# In ems of Computer Modern at 8 pt, which is wider than the other faces that journals use.
_EMS = (
    (re.compile(r"[ .,:;'il]"), 0.33),
    (re.compile(r"[-fjrst()]"), 0.43),
    (re.compile(r"[0-9a-ln-vx-z*‡†↑↓]"), 0.55),
    (re.compile(r"[A-LN-VX-Z+±−mw]"), 0.84),
)
_BOLDER = 1.15


def paper_comparison(table: Table, stack: Sequence[Results], *, main: bool) -> Table:
    """The paper's columns: EOdds and EOM for each attribute and Joint, and ΔAUC."""
    kept = [
        index
        for index, column in enumerate(table.columns)
        if index < table.keys
        or column.header in ("EO+", "EO−", "ΔAUC")
        or column.group in ("EOdds ↓", "EOM ↑")
    ]
    aucs = [
        f"{decimal(results.baseline.auc().mean)}{f' in {results.study.name}' * (len(stack) > 1)}"
        for results in stack
        if results.baseline and results.baseline.finished
    ]
    dropped = ("Chance level", *map(settings, stack))
    notes = [note for note in table.notes if not note.startswith(dropped)]
    notes[1:1] = [f"The baseline's AUC is {', '.join(aucs)}."] * bool(aucs)
    matched = [arm.matched for results in stack for arm in results.rows]
    if main and any(matched):
        listed = ", ".join(decimal(own.joint_eodds.mean if own else None) for own in matched)
        notes.insert(1, f"At the baseline's false-positive rate, Joint EOdds is, by row: {listed}.")
    notes.insert(1, "Equal rates in all groups give an EOdds of 0 and an EOM of 1.")
    return replace(table.only(kept), notes=tuple(notes))


def points(width: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?(mm|cm|in|pt)", width.strip().lower())
    length = float(found[1]) * _POINTS[found[2]] if found else 0
    if not _NARROWEST <= round(length / _POINTS["mm"], 6) <= _WIDEST:
        raise InputError(
            f"--width takes a length from {_NARROWEST}mm to {_WIDEST}mm, such as 122mm, 8.5cm, "
            f"3.5in or 347pt, not '{width}'."
        )
    return length


def paper_latex(table: Table, width: str = SPRINGER_WIDTH) -> str:
    """Details go beside their figures if they fit, else below; then columns go into panels."""
    room = points(width)
    length = f"{int(room * 100) / 100:g}pt"
    beside = _across(table, room, below=False) <= room
    floats: list[list[str]] = [[]]
    for panel in [table] if beside else _panels(table, room):
        for part in _tabulars(panel, room, length, below=not beside):
            if floats[-1] and _height(floats[-1] + part) > _LINES_ON_A_PAGE:
                floats.append([])
            floats[-1] += part
    notes = "\n".join(map(escape, table.notes))
    floats[-1] += [rf"\parbox{{{length}}}{{\raggedright {notes}}}"] * bool(notes)
    lines = [rf"% Needs \usepackage{{booktabs}}. Set at {_SIZE} pt for a width of {width.strip()}."]
    for index, body in enumerate(floats):
        lines += [
            r"\begin{table}[htbp]",
            caption(table, continued=index > 0),
            rf"\centering\fontsize{{{_SIZE}}}{{{_SIZE + 1.5}}}\selectfont\smallskip",
            r"\setlength{\tabcolsep}{0pt}\providecommand{\checkmark}{$\surd$}",
            *body,
            r"\end{table}",
            *[r"\clearpage"] * (len(floats) > 1),
        ]
    # The dollar of running text is a bitmap font in a plain installation, which journals refuse.
    return "\n".join(lines).replace(r"\$", r"$\mathdollar$") + "\n"


def _panels(table: Table, room: float) -> list[Table]:
    def fits(shown: list[int]) -> bool:
        return _across(table.only(shown), room, below=True) <= room

    return [table.only(shown) for shown in dealt(table, fits)]


def _tabulars(table: Table, room: float, length: str, *, below: bool) -> Iterator[list[str]]:
    kinds = "".join("l" if i < table.keys else "c" for i in range(len(table.columns)))
    opening = [rf"\begin{{tabular*}}{{{length}}}{{@{{\extracolsep{{\fill}}}}{kinds}}}", r"\toprule"]
    spans = header_spans(table.columns)
    if any(group for group, _ in spans):
        opening.append(line(rf"\multicolumn{{{len(s)}}}{{c}}{{{escape(g)}}}" for g, s in spans))
        opening.append(" ".join(rf"\cmidrule{{{s.start + 1}-{s.stop}}}" for g, s in spans if g))
    opening += _lines(_header(table), room, below=below)
    closing = [r"\bottomrule", r"\end{tabular*}\par\smallskip"]
    body: list[str] = []
    for section in table.sections:
        heading = [r"\midrule"]
        if section.title:
            title = rf"\makebox[0pt][l]{{\parbox[t]{{{length}}}{{\itshape {escape(section.title)}"
            heading.append(line([title + r"\strut}}"]))
        for index, row in enumerate(section.rows):
            if _height(body) > _LINES_ON_A_PAGE - 6:
                yield opening + body + closing
                body = []
            body += heading * (not index or not body) + _lines(row, room, below=below)
    yield opening + body + closing


def _header(table: Table) -> Row:
    return tuple(Cell(column.header) for column in table.columns)


def _lines(row: Row, room: float, *, below: bool) -> list[str]:
    stacks = [_stack(cell, room, below=below) for cell in row]
    lines = [
        line(cell_text(stack[depth], size="") if depth < len(stack) else "" for stack in stacks)
        for depth in range(max(map(len, stacks)))
    ]
    return lines + [r"\addlinespace[2pt]"] * (len(lines) > 1)


def _stack(cell: Cell, room: float, *, below: bool) -> list[Cell]:
    """The cell's lines. Long text wraps, and marks stay beside what they mark."""
    letters = max(int(room / 3.5 / (_SIZE * 0.55)), 9)
    stack = [replace(cell, text=text, detail="") for text in textwrap.wrap(cell.text, letters)]
    stack = stack or [Cell("")]
    detail = cell.detail.replace("± 0.", "±.")
    if below and any(map(str.isalnum, detail)):
        return [*stack, Cell(detail)]
    return [*stack[:-1], replace(stack[-1], detail=detail)]


def _across(table: Table, room: float, *, below: bool) -> float:
    """An estimate of the table's width that errs on the wide side."""
    widths = [
        _GAP + max(_width(piece) for cell in cells for piece in _stack(cell, room, below=below))
        for cells in zip(_header(table), *table.rows, strict=True)
    ]
    return -_GAP + sum(
        max(sum(widths[index] for index in span), _width(Cell(group)) + _GAP)
        for group, span in header_spans(table.columns)
    )


def _width(cell: Cell) -> float:
    def ems(text: str) -> float:
        return sum(map(_ems, text))

    return _SIZE * (
        ems(cell.text) * (_BOLDER if cell.bold else 1) + ems(cell.full[len(cell.text) :])
    )


def _ems(char: str) -> float:
    if escape(char).startswith("(U+"):
        return 6.0
    return next((ems for pattern, ems in _EMS if pattern.match(char)), 1.1)


def _height(lines: Sequence[str]) -> int:
    return sum(text.endswith(r"\\") for text in lines)
