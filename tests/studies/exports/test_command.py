import json

import pytest
from typer.testing import CliRunner

from trainers.errors import InputError
from wgeo_tui.cli.main import app


@pytest.fixture
def export(studied):
    def run(*arguments):
        command = ["export", *map(str, arguments), "--store", str(studied.path)]
        return CliRunner().invoke(app, command, catch_exceptions=False)

    return run


def test_the_default_is_the_terminal_table(export):
    assert "Fairness and AUC, bench: toy (synthetic)" in export("bench").stdout


def test_the_format_follows_the_suffix_unless_given(export, tmp_path):
    assert export("bench", "-o", tmp_path / "t.tex").stdout == ""
    assert r"\toprule" in (tmp_path / "t.tex").read_text()
    export("bench", "--format", "csv", "-o", tmp_path / "t.dat")
    assert (tmp_path / "t.dat").read_text().startswith("Method,Seeds,")
    with pytest.raises(InputError, match="give --format"):
        export("bench", "-o", tmp_path / "t.dat")


def test_a_tuning_study_exports_its_trials(export):
    exported = json.loads(export("tune", "--json").stdout)
    assert [trial["state"] for trial in exported["trials"]] == ["complete"] * 4 + ["fail"]
    assert exported["recommended"]["pareto"]


def test_a_figure_can_be_piped(export):
    assert export("tune", "--format", "pdf").stdout_bytes.startswith(b"%PDF")


def test_a_run_exports_like_a_study(export, studied, tmp_path):
    run = studied.study("bench").run_ids[0]
    assert export(run).stdout.startswith("On test the model under-diagnoses age <60")
    exported = json.loads(export(run, "--json", "--operating-point", "specificity=0.9").stdout)
    assert exported["operating_point"] == "specificity=0.9"
    assert 0.09 < exported["validation"]["labels"]["glaucoma"]["fpr"] <= 0.1
    assert exported["verdict"]["recommended"] is None
    export(run, "--table", "gaps", "-o", tmp_path / "gaps.csv")
    assert (tmp_path / "gaps.csv").read_text().startswith("Section,Attribute,EOdds")
    with pytest.raises(InputError, match="is no repair"):
        export(run, "--table", "repair")


def test_changes_can_be_measured_from_a_rival(export):
    exported = json.loads(export("bench", "--json", "--against", "gdro").stdout)
    assert [row["change"] is None for row in exported["rows"]] == [False, True, False]
    assert exported["verdict"] == json.loads(export("bench", "--json").stdout)["verdict"]


def test_an_export_does_not_replace_a_file_of_the_store(export, studied):
    before = (marker := studied.path / "store.json").read_bytes()
    with pytest.raises(InputError, match="is not written"):
        export("bench", "-o", marker)
    assert marker.read_bytes() == before
