import tomllib

import pytest

from tests import layouts
from trainers.cohorts.drafting.draft import draft_dataset_file
from trainers.cohorts.load import load_cohort
from trainers.cohorts.synthetic import write_demo_cohort


def test_check_counts_the_cohort(lab):
    summary = lab.json("data", "check", lab.dataset)
    assert summary["rows"] == sum(summary["groups"]["sex"].values()) == 900
    assert summary["splits"] == {"train": 300, "validation": 300, "test": 300}
    assert 0 < summary["positives"]["ill"] < 900
    assert summary["warnings"] == []


def test_check_sets_the_papers_counts_beside_the_users(lab):
    path = layouts.harvard_gf(lab.folder / "gf")
    checked = lab.wgeo("data", "check", path)
    assert "3,300" in checked.stdout
    assert "Too few to measure" in checked.stderr
    lab.wgeo("data", "check", path, "-o", "cohort.tex")
    assert r"\toprule" in (lab.folder / "cohort.tex").read_text()


def test_init_drafts_a_file_that_loads_and_replaces_none(lab):
    command = ("data", "init", "cohort/rows.csv", "-o", "draft.toml")
    lab.wgeo(*command)
    drafted = load_cohort(lab.folder / "draft.toml")
    assert drafted.feature_names == ("x0", "x1", "x2")
    assert (drafted.truth.label_names, list(drafted.summary.groups)) == (("ill",), ["age", "sex"])
    assert "--force" in lab.wgeo(*command, status=2).stderr


@pytest.mark.parametrize("name", ["harvard-gf", "mimic-cxr", "chexpert", "nih"])
def test_init_recognises_a_download(tmp_path, name):
    getattr(layouts, name.replace("-", "_"))(tmp_path, 30).unlink()
    draft = draft_dataset_file(tmp_path)
    assert tomllib.loads(draft.text) == {"format": name, "root": str(tmp_path)}


def test_init_on_ham10000(real_data):
    keys = tomllib.loads(draft_dataset_file(real_data / "ham10000/metadata.csv").text)
    assert (keys["image"], keys["patient"]) == ("images/{image_id}.jpg", "lesion_id")
    assert [label["column"] for label in keys["labels"].values()] == ["dx"]
    assert list(keys["attributes"]) == ["age", "sex"]


def test_the_demo_cohort_has_the_counts_of_harvard_gf(tmp_path):
    summary = load_cohort(write_demo_cohort(tmp_path), check="none").summary
    assert summary.synthetic
    assert summary.splits == {"train": 2100, "validation": 300, "test": 900}
    assert summary.groups == {
        "age": {"<60": 1532, "60+": 1768},
        "race": {"Asian": 1100, "Black": 1100, "White": 1100},
        "sex": {"Female": 1812, "Male": 1488},
    }
