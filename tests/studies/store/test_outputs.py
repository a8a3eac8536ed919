"""No command writes over what a cohort, a model or a store is made of."""

import os

import pytest

from studies.store.outputs import check_output
from tests import layouts
from trainers.errors import InputError


@pytest.fixture
def pictured(idle, tmp_path):
    """A queued run on images, whose dataset file joins a second table."""
    folder, rows = idle[1].dataset.parent, range(24)
    for row in rows:
        layouts.write_picture(folder / f"{row}.png", row)
    splits = ("train", "validation", "test")
    labels = (f"{row}.png,{row // 3 % 2},{splits[row % 3]}" for row in rows)
    (folder / "rows.csv").write_text("\n".join(("file,ill,split", *labels)))
    people = (f"{row}.png,{'FM'[row // 6 % 2]}" for row in rows)
    (folder / "people.csv").write_text("\n".join(("file,sex", *people)))
    idle[1].dataset.write_text(
        'table = "rows.csv"\nimage = "{file}"\nsplit = "split"\n'
        '[[join]]\ntable = "people.csv"\non = ["file"]\n'
        '[labels]\nill = { column = "ill" }\n[attributes]\nsex = { column = "sex" }\n'
    )
    idle[1]("train", model="small-cnn")
    return folder


def test_no_file_of_a_cohort_is_an_output_under_any_name(idle, pictured, tmp_path):
    for name in ("dataset.toml", "rows.csv", "people.csv", "7.png"):
        (link := tmp_path / f"link-{name}").symlink_to(pictured / name)
        os.link(pictured / name, hard := tmp_path / f"hard-{name}.tex")
        for output in (pictured / name, pictured / ".." / pictured.name / name, link, hard):
            with pytest.raises(InputError, match="were made from"):
                check_output(output, idle[0])
            with pytest.raises(InputError, match="a file of the cohort"):
                check_output(output, datasets=[pictured])


def test_a_cohorts_files_stay_guarded_after_its_dataset_file_is_gone(idle, pictured):
    (pictured / "dataset.toml").unlink()
    for name in ("rows.csv", "people.csv", "7.png"):
        with pytest.raises(InputError, match="were made from"):
            check_output(pictured / name, idle[0])


def test_a_cohort_that_no_store_knows_is_guarded_by_the_dataset_file_beside_it(pictured):
    (pictured / "pyproject.toml").write_text("[project")
    for name in ("rows.csv", "people.csv", "7.png"):
        with pytest.raises(InputError, match="a file of the cohort"):
            check_output(pictured / name)
    check_output(pictured / "dataset.toml", redraft=True)


def test_no_file_of_any_store_is_an_output_but_an_earlier_export_is(idle, pictured):
    store = idle[0]
    run = store.folder(store.runs()[0].id)
    for path in (store.marker, store.database, run.spec, run.predictions("test")):
        with pytest.raises(InputError, match="files of the store"):
            check_output(path)
    for path in (pictured / "table.csv", pictured / "roc.png", store.path / "table.csv"):
        path.write_text("an earlier export")
        check_output(path, store, datasets=[pictured])


@pytest.mark.slow
def test_every_command_that_writes_spares_the_table(lab):
    table = lab.dataset.with_name("rows.csv")
    before = table.read_bytes()
    lab.wgeo("benchmark", lab.dataset, "--name", "b", "--methods", "baseline", "--seeds", "1")
    run = lab.store.runs()[0].id
    scores = (lab.store.folder(run).predictions("test"), "--label", "ill", "--attribute", "sex")
    for words in (
        ("export", "b"),
        ("errors", "b"),
        ("predict", run, lab.dataset),
        ("audit", *scores, "--score", "ill_score"),
        ("data", "check", lab.dataset, "--format", "csv"),
        ("data", "init", scores[0], "--force"),
    ):
        assert "is not written" in lab.wgeo(*words, "-o", table, status=2).stderr, words
    assert table.read_bytes() == before
    (lab.folder / "b.csv").write_text("an earlier export")
    lab.wgeo("export", "b", "-o", "b.csv")
    assert "baseline" in (lab.folder / "b.csv").read_text().lower()
