"""Faults in real processes. Every signal goes to a process that the test's own store started."""

import os
import pty
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import msgspec
import psutil
import pytest
from msgspec.structs import replace

from studies.plans.requests import parse_request
from studies.queue.submit import submit
from studies.store.host import this_host
from studies.store.identity import Worker, kill_worker
from tests.lab import Lab, until
from tests.studies.processes.gate import EPOCHS, GATED, HELD_AT, close_gate
from trainers.disks.locks import holding
from trainers.settings.catalogue import METHODS

pytestmark = pytest.mark.slow
THREE_RUNS = ("--name", "b", "--methods", "wgeo", "--seeds", "3")
FOUR_TRIALS = ("--name", "t", "--trials", "4")


@pytest.fixture
def gate(lab):
    return close_gate(lab)


def results(lab):
    return {run["id"]: (run["validation"], run["test"]) for run in lab.json("runs", "--reports")}


def assert_trained_once(lab, epochs):
    for run in lab.store.runs():
        assert run.status == "done"
        assert lab.count(run.id, "trained") == 1
        assert [epoch.epoch for epoch in lab.store.epochs(run.id)] == list(range(1, epochs + 1))


def test_a_study_goes_on_after_its_terminal_closes(lab, gate):
    ours, theirs = pty.openpty()
    login = "import os, sys; os.login_tty(0); os.execv(sys.executable, sys.argv[1:])"
    tune = ["tune", lab.dataset, *FOUR_TRIALS, *GATED]
    command = [sys.executable, "-c", login, sys.executable, "-P", "-m", "wgeo_tui", *tune]
    process = subprocess.Popen(command, cwd=lab.folder, env=os.environ | lab.env, stdin=theirs)
    os.close(theirs)
    until(lambda: lab.store.runs())
    os.close(ours)
    assert process.wait(120) != 0
    gate.unlink()
    # Nothing here wakes a supervisor: the store is only read.
    until(lambda: lab.store.study("t").plan.state == "finished")
    assert [run.status for run in lab.store.runs()] == ["done"] * 4


def test_ctrl_c_says_that_work_goes_on(lab, gate):
    process = lab.start("train", lab.dataset, *GATED)
    (run,) = until(lambda: lab.store.runs())
    lab.worker(run.id, HELD_AT)
    process.send_signal(signal.SIGINT)
    stderr = process.communicate()[1]
    assert process.returncode == 130
    assert f"wgeo stop {run.id}" in stderr
    gate.unlink()
    until(lambda: lab.store.run(run.id).status == "done")


def test_every_method_survives_a_kill_with_the_same_result(lab, gate, tmp_path):
    methods = ("--methods", ",".join(METHODS), "--seeds", "1")
    benchmark = ("benchmark", lab.dataset, "--name", "b", *methods, *GATED)
    lab.wgeo(*benchmark, "--detach")
    killed, seen = {}, set()

    def kill_each_once():
        runs = lab.store.runs()
        for run in runs:
            if run.id not in killed and run.epoch == HELD_AT:
                lab.worker(run.id, 1).kill()
                killed[run.id] = time.monotonic()
            elif run.status == "interrupted" and run.id not in seen:
                assert time.monotonic() - killed[run.id] < 10
                seen.add(run.id)
        return not any(run.active for run in runs)

    until(kill_each_once, 400)
    assert len(seen) == len(METHODS)
    assert_trained_once(lab, EPOCHS)
    calm = Lab(tmp_path / "calm")
    calm.wgeo(*benchmark)
    assert results(lab) == results(calm)


def test_workers_outlive_the_supervisor_and_the_next_command_recovers(lab, gate):
    lab.wgeo("benchmark", lab.dataset, *THREE_RUNS, "--detach", *GATED)
    first = lab.store.runs()[0]
    worker = lab.worker(first.id, HELD_AT)
    (supervisor,) = lab.processes("supervisor")
    supervisor.kill()
    assert worker.is_running()
    lab.wgeo("runs")
    until(lambda: lab.processes("supervisor"))
    gate.unlink()
    lab.wgeo("wait")
    assert_trained_once(lab, EPOCHS)
    assert {lab.count(run.id, "started") for run in lab.store.runs()} == {1}


def test_a_restart_loses_no_run_and_leaves_no_trial_running(lab, gate):
    lab.wgeo("tune", lab.dataset, *FOUR_TRIALS, "--sampler", "random", "--detach", *GATED)
    lab.worker(until(lambda: lab.store.runs())[0].id, HELD_AT)
    lab.kill_everything()
    gate.unlink()
    lab.wgeo("runs")
    until(lambda: lab.store.study("t").plan.state == "finished")
    assert [trial["state"] for trial in lab.json("export", "t")["trials"]] == ["complete"] * 4
    assert_trained_once(lab, EPOCHS)


def test_a_paused_worker_gives_one_result(lab, gate):
    run_id = lab.detach(*GATED)
    worker = lab.worker(run_id, HELD_AT)
    worker.suspend()
    lab.processes("supervisor")[0].kill()
    lab.wgeo("resume", run_id, "--detach")
    # There is no timeout to outlast on its own node, however old the pause has made its marker.
    for marker in lab.store.folder(run_id).path.glob("worker.lock@*"):
        os.utime(marker, (0, 0))
    until(lambda: any(supervisor.children() for supervisor in lab.processes("supervisor")))
    assert lab.json("show", run_id)["status"] == "running"
    assert lab.store.run(run_id).status == "running"
    gate.unlink()
    worker.resume()
    lab.wgeo("wait")
    assert_trained_once(lab, EPOCHS)
    assert lab.count(run_id, "epoch") == EPOCHS


def test_a_worker_that_ignores_a_stop_is_killed(lab, gate):
    lab.env["TEST_STOP_GRACE"] = "1"
    run_id = lab.detach(*GATED)
    worker = lab.worker(run_id, HELD_AT)
    worker.suspend()
    assert lab.json("stop", run_id)[0]["status"] == "stopped"
    until(lambda: not lab.processes())


@pytest.mark.parametrize("whose", ["reused id", "other host"])
def test_a_recorded_process_id_that_is_not_ours_is_left_alone(lab, gate, whose):
    run_id = lab.detach(*GATED)
    lab.worker(run_id, HELD_AT)
    lab.kill_everything()
    files = lab.store.folder(run_id)
    with subprocess.Popen(["sleep", "300"], start_new_session=True) as bystander:
        try:
            started = psutil.Process(bystander.pid).create_time()
            record = {
                "reused id": Worker(this_host(), bystander.pid, started - 60, "cpu"),
                "other host": Worker("elsewhere", bystander.pid, started, "cpu"),
            }[whose]
            files.worker.write_bytes(msgspec.json.encode(record))
            with holding(files.lock, 5):
                assert not kill_worker(files)
            lab.wgeo("stop", run_id)
            assert lab.json("resume", run_id)["status"] == "done"
            assert bystander.poll() is None
        finally:
            bystander.kill()


def test_work_from_another_host_waits_until_it_is_moved_here(lab, monkeypatch):
    monkeypatch.setattr("studies.devices.placement.this_host", lambda: "elsewhere")
    (run,) = submit(lab.store, parse_request("train", lab.dataset, {})).runs
    with lab.store.write() as ledger:
        ledger.put(replace(run, status="running", slot="cpu"))
    assert "queued on elsewhere" in lab.wgeo("wait", status=1).stderr
    assert not lab.processes()
    assert lab.json("resume", run.id)["status"] == "done"


def test_eight_commands_at_once_on_an_empty_store(lab):
    commands = [lab.start("train", lab.dataset, "--seed", index % 4) for index in range(8)]
    for command in commands:
        stderr = command.communicate()[1]
        assert command.returncode == 0, stderr
    assert [lab.count(run.id, "epoch") for run in lab.store.runs()] == [3] * 4
    assert_trained_once(lab, 3)


def test_a_reader_holds_the_database_while_a_run_trains(lab, gate):
    run_id = lab.detach(*GATED)
    lab.worker(run_id, HELD_AT)
    waiting = lab.start("wait")
    with closing(sqlite3.connect(lab.store.database, isolation_level=None)) as db:
        db.execute("BEGIN")
        (epochs_seen,) = db.execute("SELECT count(*) FROM epochs").fetchone()
        gate.unlink()
        until(lambda: lab.count(run_id, "tested"))
        until(lambda: "is busy" in lab.store.supervisor_log.read_text())
        assert waiting.poll() is None
        assert epochs_seen < lab.count(run_id, "epoch") == EPOCHS
    assert waiting.wait(120) == 0
    assert_trained_once(lab, EPOCHS)


def test_the_database_is_deleted_during_a_study(lab, gate):
    lab.wgeo("benchmark", lab.dataset, *THREE_RUNS, "--detach", *GATED)
    lab.worker(lab.store.runs()[0].id, HELD_AT)
    lab.store.database.unlink()
    gate.unlink()
    lab.wgeo("wait", "b")
    assert_trained_once(lab, EPOCHS)
    assert lab.json("doctor")["ok"]


@pytest.fixture
def small_disk(lab):
    lab.store.path.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", lab.store.path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield lab.store.path / "filler"
    lab.kill_everything()
    subprocess.run(["umount", "--lazy", lab.store.path], check=True)


def test_a_full_disk_is_a_clear_failure_and_loses_nothing(lab, gate, small_disk):
    earlier = lab.json("train", lab.dataset, "--epochs", "2")
    run_id = lab.detach("--epochs", "40")
    worker = lab.worker(run_id, HELD_AT)
    with small_disk.open("wb", buffering=0) as filler:

        def fill():
            try:
                while filler.write(bytes(4096)):
                    pass
            except OSError:
                gate.unlink(missing_ok=True)
                return lab.count(run_id, "failed") or not worker.is_running()

        until(fill)
    assert "disk" in lab.wgeo("wait", status=1).stderr
    assert lab.json("show", earlier["id"]) == earlier
    small_disk.unlink()
    until(lambda: lab.store.run(run_id).status != "running")
    assert lab.json("resume", run_id)["status"] == "done"
    assert lab.count(run_id, "epoch") <= 42  # it went on from its checkpoint
    assert len(lab.store.epochs(run_id)) == 40


def test_running_out_of_memory_fails_with_advice_and_the_queue_goes_on(lab, gate):
    from trainers.cohorts.synthetic import write_demo_cohort

    first = lab.detach(*GATED)
    parent = lab.worker(first, HELD_AT).parent()
    # Later workers inherit the limit of the process that forks them.
    limit = parent.memory_info().vms + 2**30
    parent.rlimit(psutil.RLIMIT_AS, (limit, limit))
    huge = ("--model=resnet34", "--weights=none", "--batch-size=2000", "--image-size=128")
    dataset = write_demo_cohort(lab.folder / "demo")
    big = lab.wgeo("train", dataset, "--detach", *huge).stdout.strip()
    after = lab.detach()
    gate.unlink()
    assert "--batch-size" in lab.wgeo("wait", big, after, status=1).stderr
    assert [lab.store.run(run).status for run in (big, after)] == ["failed", "done"]


def test_two_allocations_on_one_node_keep_their_runs_apart(lab, gate):
    workers = {}
    for seed, job in enumerate(("11", "12")):
        lab.env["SLURM_JOB_ID"] = job
        run_id = lab.detach(*GATED, "--seed", seed)
        workers[job] = lab.worker(run_id, HELD_AT)
    assert {job: w.environ()["WGEO_ALLOCATION"] for job, w in workers.items()} == {
        job: job for job in workers
    }
    for process in lab.processes():
        with suppress(psutil.NoSuchProcess):  # one that is leaving has no environment
            if process.environ().get("WGEO_ALLOCATION") == "11":
                process.kill()
    gate.unlink()
    lab.wgeo("wait", run_id)
    assert lab.count(run_id, "started") == 1
    lab.wgeo("resume", "--all")
    assert_trained_once(lab, EPOCHS)
