import os
import tarfile
from pathlib import Path

import pytest

from studies.exports.export import export
from studies.upkeep.clean import find_spare, remove_spare


@pytest.fixture
def older(lab):
    """A released store with one finished run, which kept its checkpoint, and two unfinished."""
    with tarfile.open(Path(__file__).parents[1] / "stores/unfinished-1.tar.xz") as archive:
        archive.extractall(lab.store.path, filter="data")
    (done,) = (run for run in lab.store.runs() if run.status == "done")
    return lab.store.folder(done.id)


def files_of(store):
    kept = (path for path in store.path.rglob("*") if path.is_file())
    return {path for path in kept if path.parent.name != "locks" and path != store.database}


def test_clean_shows_and_then_frees_only_a_finished_runs_checkpoint(lab, older):
    before, table = files_of(lab.store), export(lab.store, ["t"], "json")
    size = older.last.stat().st_size
    assert f"runs/{older.path.name}/last.pt" in lab.wgeo("clean", "--dry-run").stdout
    assert files_of(lab.store) == before
    assert lab.json("clean")["bytes"] == size
    assert files_of(lab.store) == before - {older.last}
    assert export(lab.store, ["t"], "json") == table
    assert find_spare(lab.store) == []


def test_a_checkpoint_that_is_the_only_whole_copy_stays(lab, older):
    shown = find_spare(lab.store)
    older.best.write_bytes(older.best.read_bytes()[:-9])
    assert remove_spare(lab.store, shown) == []
    assert older.last.exists()


def test_leftovers_go_only_once_nobody_can_be_writing_them(lab, older):
    older.last.unlink()
    partial, cohort = older.path / ".last.pt.1.partial", lab.store.cohort_folder("unused")
    partial.touch()
    cohort.mkdir()
    assert find_spare(lab.store) == []
    for path in (partial, *lab.store.path.glob("cohorts/*")):
        os.utime(path, (0, 0))
    removed = remove_spare(lab.store, find_spare(lab.store))
    assert [spare.path for spare in removed] == [str(partial), str(cohort)]
    assert not partial.exists()
    assert not cohort.exists()
