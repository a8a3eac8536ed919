"""Set WGEO_UPDATE_GOLDEN=1 to write the golden files afresh, then read their diff."""

import csv
import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from PIL import Image

from studies.exports.export import SUFFIXES, TABLES, ExportOptions, export, export_tables, export_to
from studies.store.store import Store
from tests.studies.exports.finished import ATTRIBUTES, HOSTILE, add_study, config, make_cohort
from trainers.errors import InputError
from trainers.metrics.truth import Attribute

GOLDEN = Path(__file__).parent / "golden"
NASTY = "../R&D_50%"
DETAILS = ExportOptions(tables=("labels", "groups", "chance"))


def rounded(text, format):
    """The last digits of an unrounded figure differ between machines."""
    if format == "json":
        exported = json.loads(text, parse_float=lambda number: round(float(number), 5))
        exported["rows"] = exported["rows"][-1:]
        del exported["rows"][0]["labels"]["cataract"]
        return json.dumps(exported, indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        return re.sub(r"-?\d\.\d{6,}(e-\d+)?", lambda number: f"{float(number[0]):.5f}", text)
    return text


@pytest.mark.parametrize(
    ("name", "studies", "format", "options"),
    [
        *(("bench", ["bench"], f, None) for f in ("terminal", "latex", "markdown", "csv", "json")),
        ("stacked", ["abl", "rough"], "markdown", None),
        ("details", ["bench"], "terminal", DETAILS),
        ("tune", ["tune"], "terminal", None),
    ],
)
def test_golden(studied, name, studies, format, options):
    text = rounded(export(studied, studies, format, options or ExportOptions()), format)
    path = GOLDEN / f"{name}{SUFFIXES[format]}"
    if os.environ.get("WGEO_UPDATE_GOLDEN"):
        path.write_text(text, encoding="utf-8")
    assert text == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("table", TABLES)
def test_every_table_names_its_split_and_a_synthetic_cohort(studied, table):
    text = export(studied, ["abl"], "markdown", ExportOptions(tables=(table,)))
    assert "Test split" in text
    assert "Synthetic cohort" in text


def words(svg):
    return " ".join(" ".join(ElementTree.fromstring(svg).itertext()).split())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("study", "figure", "shown"),
    [
        ("bench", "labels", "Baseline ± s.e."),
        ("bench", "tradeoff", "Worst-group EO"),
        ("bench", "roc", "cataract by sex"),
        ("abl", "sweep", "λ+ = λ−"),
        ("tune", "pareto", "Recommended"),
    ],
)
def test_figures_say_what_they_show(studied, study, figure, shown):
    text = words(export(studied, [study], "svg", ExportOptions(figure=figure)))
    for expected in (shown, "(synthetic)", "split", "perfectly fair classifier"):
        assert expected in text
    assert "mathdefault" not in text


def test_figure_files_follow_their_suffix_and_repeat_exactly(studied, tmp_path):
    options = ExportOptions(figure="tradeoff")
    for name in ("a.pdf", "a.PNG"):
        export_to(tmp_path / name, studied, ["bench", "abl"], options=options)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf == export(studied, ["bench", "abl"], "pdf", options)
    assert b"/Type3" not in pdf
    with Image.open(tmp_path / "a.PNG") as image:
        assert image.width == 2100


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text_in_figures(studied):
    text = words(export(studied, [NASTY], "svg", ExportOptions(figure="roc")))
    for name in (*HOSTILE[:7], r"\x1b[31mred", "_(U+60A3)"):
        assert name in text


def test_users_text_stays_text_in_tables(studied):
    options = ExportOptions(tables=("groups",), width=200)
    terminal = export(studied, [NASTY], "terminal", options)
    assert all(name in terminal for name in HOSTILE[:7])
    assert "\x1b" not in terminal
    header, *rows = csv.reader(io.StringIO(export(studied, [NASTY], "csv", options)))
    assert {len(row) for row in rows} == {len(header)}
    assert "'=1+1" in {row[header.index("Group name")] for row in rows}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("bare", [False, True], ids=["standalone", "booktabs alone"])
def test_latex_compiles(studied, tmp_path, bare):
    options = ExportOptions(tables=TABLES, standalone=not bare)
    text = export(studied, ["abl", NASTY, "rough"], "latex", options)
    if bare:
        text += export(studied, ["tune"], "latex")
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        text = rf"{preamble}{text}\end{{document}}"
    (tmp_path / "t.tex").write_text(text, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    log = (tmp_path / "t.log").read_text(errors="replace")
    assert "Missing character" not in log
    assert bare or ("Overfull" not in log and "Float too large" not in log)


@pytest.mark.parametrize(
    ("names", "format", "options", "message"),
    [
        (["bnech"], "csv", {}, "Did you mean 'bench'.*bench, abl, rough"),
        ([], "csv", {}, "bench, abl, rough"),
        (["bench"], "docx", {}, "terminal, latex"),
        (["bench", "tune"], "csv", {}, "does not stack"),
        (["bench"], "csv", {"tables": ("main", "groups")}, "one table"),
        (["bench"], "latex", {"tables": ("group",)}, "Did you mean 'groups'"),
        (["bench"], "latex", {"tables": ("sweep",)}, "--lambdas"),
        (["bench"], "latex", {"figure": "roc"}, "need a figure"),
        (["bench"], "pdf", {"figure": "pareto"}, "for tuning studies"),
        (["bench"], "pdf", {"figure": "roc", "method": "jtt"}, "takes gdro, wgeo"),
    ],
)
def test_refusals_name_the_fix(studied, names, format, options, message):
    with pytest.raises(InputError, match=message):
        export(studied, names, format, ExportOptions(**options))


def test_a_failed_export_leaves_the_file_as_it_was(studied, tmp_path):
    path = tmp_path / "table.tex"
    path.write_text("kept")
    with pytest.raises(InputError):
        export_to(path, studied, ["nothing"])
    assert path.read_text() == "kept"
    with pytest.raises(InputError, match="Cannot write"):
        export_to(tmp_path / "absent" / "table.tex", studied, ["tune"])


def test_live_tables_need_no_numpy_and_no_export_needs_torch(studied):
    code = f"""
import pathlib, sys
from studies.exports.export import export, live_tables
from studies.store.store import Store
store = Store(pathlib.Path({str(studied.path)!r}))
live_tables(store, ["bench", "abl"]), live_tables(store, ["tune"])
assert "numpy" not in sys.modules
export(store, ["bench"], "json"), export(store, ["tune"], "svg")
assert "torch" not in sys.modules and "optuna" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_every_figure_has_room_for_64_groups(tmp_path):
    sites = Attribute("site", tuple(f"Hospital number {number}" for number in range(64)))
    store = Store(tmp_path / "store")
    cohort = make_cohort(labels=("ill",), attributes=(*ATTRIBUTES, sites))
    run = add_study(store, "many", seeds=2, cohort=cohort).run_ids[0]
    for name, figures in (
        ("many", ("labels", "tradeoff", "roc")),
        (run, ("groups", "calibration")),
    ):
        for figure in figures:
            text = words(export(store, [name], "svg", ExportOptions(figure=figure)))
            named = all(group in text for group in sites.groups)
            assert named == (figure in ("roc", "groups"))


@pytest.fixture(scope="module")
def repaired(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("repaired") / "store")
    arms = {"baseline": config("baseline"), "thresholds": config("thresholds", max_auc_drop=0.01)}
    study = add_study(store, "two", arms, seeds=1, cohort=make_cohort(labels=("ill",)))
    return store, study.run_ids[1]


@pytest.mark.parametrize("format", ["terminal", "latex", "markdown", "csv"])
def test_a_method_that_reads_attributes_is_marked_in_every_table(repaired, format):
    store, run = repaired
    asked = [("two", table) for table in TABLES if table != "sweep"]
    for name, table in (*asked, (run, "groups"), (run, "gaps")):
        text = export(store, [name], format, ExportOptions(tables=(table,), width=200))
        empty = table == "levelling" and format == "csv"
        assert empty or re.search("reads attributes|needs each patient's attributes", text), table


def test_it_is_marked_in_figures_and_the_paper_s_table_too(repaired):
    store, run = repaired
    assert "(reads attributes)" in export(store, ["two"], "latex", ExportOptions(style="paper"))
    assert "(reads attributes)" in words(export(store, [run], "svg"))
    rows = csv.DictReader(io.StringIO(export(store, ["two"], "csv")))
    assert [row["Reads attributes"] for row in rows] == ["no", "yes"]


def test_strengths_are_ranked_on_validation_and_never_on_test(studied):
    def ranked(split):
        options = ExportOptions(tables=("sweep",), split=split, changes=False)
        (table,) = export_tables(studied, ["abl"], options)
        return any(cell.bold or cell.underline for row in table.rows for cell in row)

    assert ranked("validation")
    assert not ranked("test")
