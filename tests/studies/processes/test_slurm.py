import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from studies.queue.wake import TUNER
from tests.lab import Lab, until
from tests.studies.processes.gate import EPOCHS, GATED, HELD_AT, close_gate
from tests.studies.processes.one_node_slurm import one_node_slurm

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
ON_SLURM = ("--on", "slurm", "--device", "cpu", "--cpus", "1")


@pytest.fixture(scope="module")
def slurm():
    if not shutil.which("slurmctld") or os.geteuid():
        assert not os.environ.get("CI"), "CI must have Slurm"
        pytest.skip("needs root, and the packages slurm-wlm and munge")
    with one_node_slurm() as call:
        yield call


@pytest.fixture
def cluster(slurm, tmp_path):
    settings = tmp_path / "config" / "wgeo" / "settings.toml"
    settings.parent.mkdir(parents=True)
    settings.write_text('[slurm]\npartition = "main"\nmemory = "2G"\npoll_seconds = 2\njobs = 3\n')
    lab = Lab(tmp_path / "R&D's $x lab", slurm.env | {"XDG_CONFIG_HOME": str(tmp_path / "config")})
    (lab.folder / "studies").mkdir()
    (lab.folder / "studies" / "__init__.py").write_text("raise SystemExit('shadowed')")
    yield lab
    lab.kill_everything()


def test_a_benchmark_survives_a_cancelled_job_and_a_time_limit(cluster, slurm, lab):
    methods = ("--methods", "baseline,wgeo", "--seeds", "2", *GATED)
    gate = close_gate(cluster)
    benchmark = ("benchmark", cluster.dataset, "--name", "$(b)", *methods)
    cluster.wgeo(*benchmark, *ON_SLURM, "--detach")
    store = cluster.store
    cancelled, requeued, pending, unsubmitted = (run.id for run in store.runs())
    until(lambda: store.run(cancelled).epoch == store.run(requeued).epoch == HELD_AT)
    assert "pending: " in until(lambda: "pending" in (note := store.run(pending).note) and note)
    assert store.run(unsubmitted).job is None
    jobs = {run: store.run(run).job for run in (cancelled, requeued)}

    slurm("scancel", jobs[cancelled])
    slurm("scancel", "--signal=USR2", jobs[requeued])  # what Slurm sends before the time limit
    until(lambda: cluster.count(requeued, "paused"))
    until(lambda: "terminated" in store.folder(cancelled).log.read_text())
    gate.unlink()
    expected = lab.json(*benchmark)["rows"]
    cluster.wgeo("wait")
    assert store.run(cancelled).job != jobs[cancelled]
    assert store.run(requeued).job == jobs[requeued]
    assert [cluster.count(run, "epoch") for run in jobs] == [EPOCHS, EPOCHS]
    assert cluster.count(requeued, "paused") == 1
    assert f"epoch {EPOCHS}" in cluster.wgeo("logs", requeued).stdout
    assert not cluster.processes("forker")
    assert cluster.json("export", "$(b)")["rows"] == expected


def test_tuning_from_two_login_nodes_launches_each_run_once(cluster, slurm):
    tune = ("tune", cluster.dataset, "--name", "t", "--trials", "3", "--sampler", "tpe", *ON_SLURM)
    other_node = (
        "import runpy, socket, sys; socket.gethostname = lambda: 'login2'; "
        "runpy.run_module('studies.processes.supervisor', run_name='__main__')"
    )
    cluster.wgeo(*tune, "--detach")
    command = [sys.executable, "-P", "-c", other_node, cluster.store.path, TUNER]
    with subprocess.Popen(command, env=os.environ | cluster.env) as second:
        study = cluster.json(*tune)
        assert second.wait(120) == 0
    assert [trial["state"] for trial in study["trials"]] == ["complete"] * 3
    for run in cluster.store.runs():
        assert len(list(cluster.store.folder(run.id).slurm.glob("*_submission.sh"))) == 1


def test_stop_ends_running_and_pending_jobs(cluster, slurm):
    methods = ("--methods", "wgeo", "--seeds", "3", *GATED)
    close_gate(cluster)
    cluster.wgeo("benchmark", cluster.dataset, "--name", "b", *methods, *ON_SLURM, "--detach")
    until(lambda: cluster.store.runs()[0].epoch)
    assert [run["status"] for run in cluster.json("stop", "b")] == ["stopped"] * 3
    until(lambda: not slurm("squeue", "--noheader"))
    until(lambda: not cluster.processes("supervisor"))  # the only one who could submit again
    assert not slurm("squeue", "--noheader")


def test_a_refused_job_fails_with_slurms_reason(cluster):
    refused = cluster.wgeo("train", cluster.dataset, *ON_SLURM, "--partition", "nowhere", status=1)
    assert "invalid partition" in refused.stderr.lower()


def test_a_job_gets_what_was_asked_whatever_the_users_variables(cluster, slurm):
    cluster.env |= {"SBATCH_PARTITION": "nowhere", "SBATCH_JOB_NAME": "mine"}
    cluster.env |= {"SBATCH_TIMELIMIT": "1", "SQUEUE_PARTITION": "none", "SQUEUE_STATES": "CD"}
    cluster.env |= {"SCANCEL_PARTITION": "none"}
    text = r"""R&D's "$(x)" # a\b"""
    asked = ("--on", "slurm", "--cpus", "1", "--gpus", "a100:1", "--constraint", "fast|slow")
    run_id = cluster.detach(*asked, "--sbatch", "hold", "--sbatch", f"comment={text}")

    def held_job():
        until(lambda: "pending: JobHeld" in cluster.store.run(run_id).note)
        return slurm("scontrol", "show", "job", cluster.store.run(run_id).job)

    kept = ("Partition=main", "TimeLimit=04:00:00", "gpu:a100:1", "=fast|slow", f"Comment={text}")
    job = held_job()
    assert [each for each in (*kept, "MinMemoryNode=2G") if each not in job] == []
    cluster.wgeo("stop", run_id)
    (cluster.folder.parent / "config/wgeo/settings.toml").unlink()
    cluster.wgeo("resume", run_id, "--memory", "3G", "--detach")
    job = held_job()
    assert [each for each in (*kept, "MinMemoryNode=3G") if each not in job] == []
    cluster.wgeo("stop", run_id)


def test_repairs_wait_for_their_baseline_and_own_code_runs_as_it_was_queued(cluster, slurm):
    source = Path(shutil.copy(Path(__file__).parents[3] / "examples/focal.py", cluster.folder))
    gate, store = close_gate(cluster), cluster.store
    methods = ("--methods", "baseline,thresholds,refit,focal.py:Focal", "--seeds", "1", *GATED)
    held = ("--sbatch", "hold", "--detach")
    cluster.wgeo("benchmark", cluster.dataset, "--name", "b", *methods, *ON_SLURM, *held)
    baseline, thresholds, refit, own = (run.id for run in store.runs())

    def release(*runs):
        for run in runs:
            slurm("scontrol", "release", until(lambda run=run: store.run(run).job))

    source.write_text("raise SystemExit('edited')")
    release(baseline, own)
    until(lambda: store.run(baseline).epoch == HELD_AT)
    assert (store.run(thresholds).job, store.run(refit).job) == (None, None)
    gate.unlink()
    release(thresholds, refit)
    cluster.wgeo("wait", "b")
    assert {(run.status, cluster.count(run.id, "started")) for run in store.runs()} == {("done", 1)}
    assert {store.run(run).config.parent for run in (thresholds, refit)} == {baseline}
    assert set(store.epochs(own)[-1].losses) == {"total", "bce"}
