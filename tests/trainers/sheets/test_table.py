"""However a table is saved, it gives the same cohort or a message that names the cause."""

import csv
import gzip
import io
import re

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trainers.errors import InputError
from trainers.sheets import table
from trainers.sheets.table import read_table

SITE = 'site = { column = "site" }'


def workbook(sheet):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(list(sheet.rows[0]))
    for row in sheet.rows:
        book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c for c in row.values()])
    book.save(content)
    return content.getvalue()


SAVED_AS = {
    "BOM": lambda s: s.text().encode("utf-8-sig"),
    "UTF-16": lambda s: s.text("\t").encode("utf-16"),
    "UTF-16 without a mark": lambda s: s.text().encode("utf-16-le"),
    "Windows-1252": lambda s: s.text().encode("cp1252"),
    "CRLF": lambda s: s.text().replace("\n", "\r\n"),
    "semicolons": lambda s: s.text(";"),
    "tabs": lambda s: s.text("\t"),
    "decimal commas": lambda s: s.text(";").replace(".", ","),
    "a title": lambda s: "Patients of 2024, final\n\n" + s.text(),
    "empty rows": lambda s: s.text().replace("\n", "\n,,,,,,\n\n", 70),
    "trailing commas": lambda s: s.text().replace("\n", ",\n"),
    "gzip": lambda s: gzip.compress(s.text().encode()),
    "xlsx": workbook,
    "upper case": lambda s: s.text().upper(),
    "spaces": lambda s: s.text().replace(",", " , "),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_gives_the_same_cohort(sheet, way):
    clean, saved = sheet.load(bottom=SITE), sheet.load(SAVED_AS[way](sheet), bottom=SITE)
    assert saved.fingerprint == clean.fingerprint
    assert saved.features[:, 0].tolist() == pytest.approx([float(r["x"]) for r in sheet.rows])
    assert [group.lower() for group in saved.truth.attributes[2].groups] == ["málaga", "oslo"]


def test_a_guessed_code_page_is_announced(sheet):
    cohort = sheet.load(sheet.text().encode("cp1252"), bottom=SITE)
    assert any("Windows-1252" in warning for warning in cohort.summary.warnings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "a header and no rows"),
        (b"a,b\n1,2\n3,4,5\n", "row 3 has 3 cells"),
        (b'a,b\n1,"2\n3,4\n', "row 2: a quote opens"),
        (b"a,b,b\n1,2,3\n", "2 columns that could be 'b'"),
        (b"a,bee\n1,2\n", "no column 'b'"),
        (b"a,b\n1,two\n", "row 2, column 'b': 'two' is not a number"),
        (b'a,b\n1,"1,234"\n', "decimal comma or a thousands separator"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 99, mtime=0)[:-9], "damaged or cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv", ["a"], numbers=["b"])


def test_short_rows_and_repeated_headers_are_reported(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3\na,b\n4,5\n")
    read = read_table(tmp_path / "t.csv")
    assert (read["a"].text(), read["b"].text()) == (["1", "3", "4"], ["2", "", "5"])
    assert read.rows.tolist() == [2, 3, 5]
    assert len(read.warnings) == 2


def test_too_many_rows_are_refused(sheet, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        sheet.load()


cells = st.text('ab07 ,;\t"é.-=|', max_size=6).map(str.strip)


@given(
    body=st.lists(st.tuples(cells, st.floats(allow_nan=False)), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    block=st.sampled_from([64, table.BLOCK]),
)
def test_cells_come_back_as_written(tmp_path_factory, body, delimiter, encoding, ending, block):
    """The small block sends the rows through the bulk parser of large tables."""
    rows = [(f"{i:03}", text, number) for i, (text, number) in enumerate(body * 60)]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator=ending)
        writer.writerows([("id", "note", "value"), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "BLOCK", block)
        read = read_table(path, ["id", "note"], numbers=["value"])
    columns = read["id"].text(), read["note"].text(), read.numbers("value").tolist()
    assert list(zip(*columns, strict=True)) == rows
    assert read.rows.tolist() == list(range(2, len(rows) + 2))


@pytest.mark.parametrize("odd", ["", ",,", "id,note,value", "9", '9,"two\nlines",1', "9,x,1,,"])
def test_the_bulk_parser_treats_an_odd_row_as_the_plain_one_does(tmp_path, monkeypatch, odd):
    lines = ["id,note,value", *(f"{i},n{i},{i}.5" for i in range(300))]
    (tmp_path / "t.csv").write_text("\n".join([*lines[:200], odd, *lines[200:]]))

    def read():
        found = read_table(tmp_path / "t.csv")
        return [c.text() for c in found.columns.values()], found.rows.tolist(), found.warnings

    plain = read()
    monkeypatch.setattr(table, "BLOCK", 256)
    assert read() == plain


@given(st.binary(max_size=200))
def test_no_bytes_crash_it(tmp_path_factory, noise):
    path = tmp_path_factory.mktemp("noise") / "t.csv"
    path.write_bytes(b"a,b\n1,2\n" + noise)
    try:
        assert read_table(path, ["a", "b"])["a"].text()[0] == "1"
    except InputError as error:
        assert str(path) in str(error)
