"""Queueing, in a store whose supervisor is never started."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import wgeo
from studies.plans.requests import parse_request
from studies.queue.submit import submit
from studies.store.store import Store
from tests.lab import write_cohort
from wgeo.keywords import as_flag

KEYS = {
    "label": "ill",
    "attributes": ["age:60", "sex"],
    "features": "x*",
    "patient": "patient",
    "split": "split",
    "epochs": 3,
}


@pytest.fixture(autouse=True)
def dataset(monkeypatch, tmp_path):
    monkeypatch.setattr("studies.queue.wake._start_supervisor", lambda store: None)
    monkeypatch.chdir(tmp_path)
    return write_cohort(tmp_path / "cohort", rows=600)


@pytest.fixture
def frame(dataset):
    return pd.read_csv(dataset.with_name("rows.csv"))


def test_a_frame_a_table_and_a_dataset_file_give_the_commands_run(dataset, frame):
    asked = parse_request("train", dataset, {"lambda_pos": "0.1", "seed": "2"})
    (expected,) = submit(Store(), asked).runs
    flags = {"lambda_pos": 0.1, "seed": np.int64(2)}
    runs = [
        wgeo.train(dataset, **flags),
        wgeo.train("cohort/rows.csv", **KEYS, **flags),
        wgeo.train(frame, **KEYS, **flags),
        wgeo.train(frame.set_index("patient"), **KEYS, **flags),
    ]
    assert {run.id for run in runs} == {expected.id}
    assert len(list(Store().path.glob("frames/*/*.csv"))) == 1
    assert wgeo.open_store().runs().id.tolist() == [expected.id]


def test_keywords_say_what_a_dataset_file_would(frame):
    keys = KEYS | {
        "cohort": 'a "b"\n',
        "label": {"sick": {"column": "ill", "positive": [np.int64(1)]}},
        "attributes": {"sex": {}, "age": {"bins": (50, 70), "evaluation_only": True}},
        "features": frame[["x0", "x1"]].to_numpy(),
        "where": {"age": {"min": 30}},
    }
    run = Store().run(wgeo.train(frame, **keys).id)
    cohort = Store().cohort(run.cohort.fingerprint)
    assert (cohort.name, cohort.truth.label_names) == ('a "b"\n', ("sick",))
    assert [attribute.trains for attribute in cohort.truth.attributes] == [True, False]
    assert np.allclose(cohort.features, frame.loc[frame.age >= 30, ["x0", "x1"]])


def test_lists_and_ranges_are_flags(dataset):
    study = wgeo.benchmark(dataset, name="b", methods=["baseline", "wgeo"], seeds=2)
    assert study.runs().method.tolist() == ["baseline", "wgeo"] * 2
    assert study.table().name.tolist() == ["baseline", "wgeo"]
    assert study == wgeo.open_store("wgeo-runs")["b"]
    assert len(wgeo.ablate(dataset, name="a", seeds=1, lambdas=[0.1, 2]).runs()) == 6
    tuning = wgeo.tune(dataset, name="t", ranges={"lambda_pos": (0, 1)})
    assert Store().study("t").plan.space["lambda_pos"].high == 1
    assert "'t'" in tuning._repr_html_().replace("&#x27;", "'")
    assert wgeo.open_store().studies().kind.tolist() == ["benchmark", "ablation", "tuning"]


def test_unfinished_work_says_so(dataset):
    run = wgeo.train(dataset)
    with pytest.raises(wgeo.InputError, match=r"queued. Call \.wait"):
        run.report()
    with pytest.raises(TimeoutError, match="goes on"):
        run.wait(timeout=0)
    with pytest.raises(wgeo.WgeoError, match="stopped"):
        run.stop().wait()
    assert run.resume().status == "queued"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"epochs": 0}, r"epochs \(--epochs\) must be at least 1"),
        ({"epoch": 1}, "Did you mean '.*epochs'"),
        ({"label": "sick"}, "^the DataFrame has no column 'sick'"),
        ({"label": None}, "has no label"),
        ({"model": np.random.default_rng}, "Give a class or a function"),
    ],
)
def test_a_refusal_leaves_no_copy_of_the_frame(frame, keywords, message):
    with pytest.raises(wgeo.InputError, match=message) as refusal:
        wgeo.train(frame, **KEYS | keywords)
    assert "frames" not in str(refusal.value)
    assert not list(Store().path.glob("frames/*"))


def test_a_commands_warnings_are_pythons_at_the_users_line(frame):
    with pytest.warns(UserWarning, match="each row counts as a patient") as caught:
        wgeo.train(frame, **KEYS | {"patient": None})
    assert caught[0].filename == __file__


def test_code_from_a_file_is_named_and_code_from_a_cell_is_refused(tmp_path, monkeypatch):
    source = "class Mine:\n    pass\ndef backbone():\n    return lambda: 0\n"
    (file := tmp_path / "mine_for_keywords.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    mine = __import__(file.stem)
    assert as_flag(["baseline", mine.Mine]) == f"baseline,{file}:Mine"
    assert as_flag(mine.backbone) == f"{file}:backbone"
    with pytest.raises(wgeo.InputError, match="top level"):
        as_flag(mine.backbone())
    del sys.modules[file.stem]

    exec(source, cell := {"__name__": "__main__"})
    with pytest.raises(wgeo.InputError, match="notebook cell"):
        as_flag(cell["backbone"])
    file.write_text(f"{source}from wgeo.keywords import as_flag\nas_flag(backbone)\n")
    with pytest.raises(wgeo.InputError, match="run this whole script again"):
        runpy.run_path(str(file), run_name="__main__")
