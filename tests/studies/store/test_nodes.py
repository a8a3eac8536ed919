"""A store on a disk whose flock ends at the node. The other node is a fresh marker."""

import errno
import fcntl
import os
import time
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from studies.processes import worker
from studies.processes.slurm import SlurmLauncher
from studies.queue import control
from studies.store.layout import StoreError
from studies.store.store import Store
from studies.upkeep.doctor import examine
from trainers import events
from trainers.disks.locks import NoLocks
from trainers.disks.mounts import FileSystem


def held_elsewhere(lock):
    marker = lock.with_name(f"{lock.name}@other")
    marker.touch()
    return marker


@pytest.fixture
def gpfs(monkeypatch):
    for module in ("studies.store.database", "studies.upkeep.doctor"):
        monkeypatch.setattr(f"{module}.file_system", lambda path: FileSystem("gpfs", "/g", "node"))


def test_neither_a_write_nor_a_read_crosses_another_nodes_write(idle, gpfs):
    store, ask = idle
    (run,) = ask("train").runs
    hasty, marker = Store(store.path, patience=0), held_elsewhere(store.lock("write"))
    for attempt in (hasty.runs, lambda: control.stop(hasty, [run])):
        with pytest.raises(StoreError, match="busy"):
            attempt()
    marker.unlink()
    assert control.delete(hasty, [run]) == [run.id]
    (disk,) = (check for check in examine(store) if check.name == "disk")
    assert "gpfs" in disk.detail
    assert "does not exclude other nodes" in disk.detail


def test_doctor_says_when_the_clocks_are_too_far_apart_for_markers(idle, gpfs, monkeypatch):
    monkeypatch.setattr(
        "studies.upkeep.doctor.time", SimpleNamespace(time=lambda: time.time() + 90)
    )
    (problem,) = (check for check in examine(idle[0]) if check.status == "problem")
    assert "clock" in problem.detail


def test_a_writer_that_lost_its_lock_commits_nothing(idle):
    store, ask = idle
    (run,) = ask("train").runs

    def write_after_a_pause():
        with store.write() as ledger:
            ledger.put(replace(run, note="late"))
            next(store.path.glob("locks/write.lock@*")).unlink()

    with pytest.raises(StoreError, match="another node"):
        write_after_a_pause()
    assert store.run(run.id) == run


def test_a_worker_on_another_node_is_not_taken_for_dead(idle):
    store, ask = idle
    (run,) = ask("train").runs
    order = replace(run.order, placement=replace(run.order.placement, host="other"))
    with store.write() as ledger:
        ledger.put(replace(ledger.reorder(run, order), status="running", slot="cpu"))
    marker = held_elsewhere(store.folder(run.id).lock)
    assert [run.slot for run in control.resume(store, [run])] == ["cpu"]
    os.utime(marker, (0, 0))
    assert [run.slot for run in control.resume(store, [run])] == [None]


def test_a_worker_neither_joins_nor_outstays_another_nodes(idle, monkeypatch):
    store, ask = idle
    files = store.folder(ask("train").runs[0].id)

    def lose_the_lock(layout, files, runtime):
        next(files.path.glob("worker.lock@*")).unlink()
        runtime.emit(events.Checkpointed())

    def leave(status):
        raise SystemExit(status)

    monkeypatch.setattr(worker, "LAPSE", 0)
    monkeypatch.setattr(worker, "perform", lose_the_lock)
    monkeypatch.setattr(worker, "_redirect_output", lambda log: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(os, "_exit", leave)
    marker = held_elsewhere(files.lock)
    worker.work(store, files.path.name, "cpu")
    assert not files.worker.exists()
    marker.unlink()
    with pytest.raises(SystemExit):
        worker.work(store, files.path.name, "cpu")
    assert not files.events.exists()


def test_one_login_node_at_a_time_submits(idle, monkeypatch):
    store, ask = idle
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr(SlurmLauncher, "_sbatch", lambda *_: "7")
    ask("train", on="slurm")
    marker = held_elsewhere(store.lock("slurm"))
    SlurmLauncher(store).step()
    assert store.runs()[0].job is None
    marker.unlink()
    SlurmLauncher(store).step()
    assert store.runs()[0].job == "7"


def test_a_disk_with_no_flock_says_so(idle, monkeypatch):
    def flock(descriptor, mode):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(NoLocks, match="has no file locks"):
        idle[1]("train")
    (problem,) = (check for check in examine(idle[0]) if check.status == "problem")
    assert "no working flock" in problem.detail
