import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from studies.exports.export import TABLES, ExportOptions, export, export_tables
from studies.store.store import Store
from tests.studies.exports.finished import add_study, config, make_cohort
from trainers.errors import InputError
from trainers.metrics.truth import Attribute
from trainers.settings.catalogue import PAPER_METHODS

NASTY = "../R&D_50%"
PAPER = ExportOptions(style="paper", changes=False)


def test_it_has_the_paper_s_columns_alone(studied):
    (table,) = export_tables(studied, ["abl"], PAPER)
    assert [column.full for column in table.columns] == [
        "Method", "EO+", "EO−", "EOdds age", "EOdds sex", "EOdds Joint",
        "EOM age", "EOM sex", "EOM Joint", "ΔAUC",
    ]  # fmt: skip
    assert "resizebox" not in export(studied, ["abl"], "latex", PAPER)


def test_every_table_has_a_label_of_its_own(studied):
    options = ExportOptions(tables=("main", "groups"), changes=False)
    text = export(studied, [NASTY], "latex", options) + export(studied, ["bench"], "latex", PAPER)
    labels = re.findall(r"\\label\{(.*?)\}", text)
    assert labels == ["tab:R-D-50-main", "tab:R-D-50-groups", "tab:bench-main"]


@pytest.mark.parametrize(
    ("format", "width", "message"),
    [("latex", "122", "such as 122mm"), ("latex", "1cm", "from 50mm"), ("csv", "9cm", "FILE.tex")],
)
def test_a_width_that_cannot_be_met_is_refused(studied, format, width, message):
    with pytest.raises(InputError, match=message):
        export(studied, ["bench"], format, ExportOptions(paper_width=width, changes=False))


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(shutil.which, ("pdflatex", "pdftohtml"))), reason="needs pdflatex and poppler"
)
@pytest.mark.parametrize("width", ["122mm", "84mm"])
def test_it_fits_the_page_at_seven_points_or_more(studied, tmp_path, width):
    store = Store(tmp_path / "store")
    attributes = tuple(Attribute(name, ("a", "b")) for name in ("age", "race", "sex"))
    arms = {method: config(method) for method in PAPER_METHODS}
    add_study(store, "seven", arms, seeds=2, cohort=make_cohort("toy", ("ill",), attributes))
    text = export(store, ["seven"], "latex", ExportOptions(paper_width=width))
    assert text.count(r"\begin{tabular*}") == (1 if width == "122mm" else 2)
    every = ExportOptions(paper_width=width, tables=TABLES)
    text += export(studied, ["abl", NASTY, "rough"], "latex", every)
    preamble = rf"\documentclass{{article}}\usepackage{{booktabs}}\textwidth={width}"
    (tmp_path / "t.tex").write_text(rf"{preamble}\begin{{document}}{text}\end{{document}}", "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(
        "Overfull.*|Float too large.*|multiply defined|Missing char.*", done.stdout
    )
    command = ["pdftohtml", "-xml", "-zoom", "3", "-i", "-q", "t.pdf", "t"]
    subprocess.run(command, cwd=tmp_path, check=True)
    fonts = ElementTree.parse(tmp_path / "t.xml").iter("fontspec")
    assert min(float(font.get("size")) / 3 for font in fonts) >= 7
