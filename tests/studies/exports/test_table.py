import csv
import io
from html import unescape
from re import findall

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.cells import cell_len

from studies.exports.tables.latex_text import escape
from studies.exports.tables.render import render
from studies.exports.tables.table import Cell, Column, Table, number
from trainers.text import printable

TEXT = st.text(st.sampled_from("ab1 .-+=@|*_`~$&#<>[]()!\\{}%^\"',\n\x1bλ患é"), max_size=12)


def wide_table():
    columns = [Column(f"c{index}", "AB"[index // 5]) for index in range(10)]
    rows = [
        [f"row {row}", *(Cell(f"0.{row}{index}5", "± 0.002") for index in range(10))]
        for row in range(2)
    ]
    return Table.of("Title", ["Name", *columns], rows, ["A note that is long enough to wrap. " * 4])


@pytest.mark.parametrize("width", [30, 60, 80, 100, 140, 200])
def test_no_figure_is_lost_on_a_narrow_terminal(width):
    text = render(wide_table(), "terminal", width=width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert all(f"0.{row}{index}5" in text for row in range(2) for index in range(10))
    assert text.count(".002") == 20


def test_long_names_wrap():
    table = Table.of("", ["Name", Column("n")], [["患" * 70, number(0.5)]])
    text = render(table, "terminal", width=40)
    assert text.count("患") == 70
    assert max(map(cell_len, text.splitlines())) <= 40


@given(TEXT)
def test_markdown_shows_text_as_written(text):
    table = Table.of("", ["a", "b"], [[text, "end"]], [f"{text}."])
    html = MarkdownIt().enable(["table", "strikethrough"]).render(render(table, "markdown"))
    assert [unescape(c) for c in findall("<td.*?>(.*)</td>", html)] == [
        printable(text).strip(),
        "end",
    ]
    assert [unescape(p) for p in findall("<p>(.*)</p>", html)] == [printable(f"{text}.").strip()]


@given(TEXT)
def test_csv_holds_no_formula_and_keeps_numbers_whole(text):
    table = Table.of("", ["a", "b"], [[text, number(-1 / 3)]])
    _, (cell, figure, _) = csv.reader(io.StringIO(render(table, "csv")))
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert cell in (printable(text), "'" + printable(text))
    assert float(figure) == -1 / 3


@given(st.text())
def test_latex_is_ascii(text):
    assert escape(text).isascii()


def test_latex_escapes():
    assert escape("R&D_50% $x$") == r"R\&D\_50\% \$x\$"
    assert escape(r"\input{a}") == r"\textbackslash{}input\{a\}"
    assert escape("[λ−] é --x") == r"{[}$\lambda$$-${]} \'{e} -{}-x"


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="2 cells"):
        Table.of("t", ["a", "b"], [["1"]])
