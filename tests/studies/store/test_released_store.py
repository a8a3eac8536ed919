"""A store that a released version wrote opens whole, on another machine and without its cohort."""

import json
import tarfile
from pathlib import Path

import pytest

from studies.exports.export import export
from studies.queue.wake import wake
from studies.store.layout import FORMAT
from studies.store.store import Store


def assert_holds(now, then):
    """Later versions may add keys, and must keep every value but a verdict's wording."""
    if isinstance(then, dict):
        for key in then.keys() - {"text"}:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, abs=1e-7) if isinstance(then, float) else then)


@pytest.mark.parametrize("database", ["as written", "rebuilt"])
@pytest.mark.parametrize("format", range(1, FORMAT + 1))
def test_every_run_and_table_is_there(tmp_path, format, database):
    with tarfile.open(Path(__file__).parents[1] / f"stores/format-{format}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    store = Store(tmp_path)
    if database == "rebuilt":
        store.database.unlink()
    expected = json.loads((store.path / "expected.json").read_text())
    assert [study.name for study in store.studies()] == list(expected)
    for name, table in expected.items():
        assert_holds(json.loads(export(store, [name], "json")), table)
    assert len(store.runs()) == len(list(store.path.glob("runs/*")))
    for run in store.runs():
        assert run.status == "done"
        assert run.id == run.config.identity(run.cohort.fingerprint)
        assert len(store.epochs(run.id)) == (1 if run.config.parent else run.config.epochs)
        assert store.reports(run.id).validation.auc == run.auc
    assert not wake(store)


@pytest.mark.slow
def test_a_half_finished_run_and_tuning_study_resume_and_finish(lab):
    with tarfile.open(Path(__file__).parents[1] / "stores/unfinished-1.tar.xz") as archive:
        archive.extractall(lab.store.path, filter="data")
    (single,) = (run for run in lab.store.runs() if run.order.standalone)
    before = {run.id: lab.store.epochs(run.id) for run in lab.store.runs()}
    assert 0 < single.epoch < single.config.epochs
    assert 1 < len(lab.store.study("t").arms) < 5

    lab.wgeo("resume", single.id, "t", "--device", "cpu")
    assert [trial["state"] for trial in lab.json("export", "t")["trials"]] == ["complete"] * 5
    for run_id, epochs in before.items():
        assert lab.store.epochs(run_id)[: len(epochs)] == epochs
    assert {run.status for run in lab.store.runs()} == {"done"}
    assert all(lab.count(run.id, "epoch") == run.config.epochs for run in lab.store.runs())
    assert (
        lab.json("train", lab.dataset, "--epochs", "30", "--batch-size", "2", "--seed", "7")["id"]
        == single.id
    )
