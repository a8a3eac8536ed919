"""Runs as Slurm jobs, through submitit.

A job is named for its store and run, and is found by that name in `squeue`. So nothing depends on
`sacct`, and a supervisor that dies just after `sbatch` can neither lose a job nor double it.
"""

import hashlib
import logging
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Collection
from dataclasses import dataclass

from msgspec.structs import replace

from studies.devices.slurm_settings import is_own_setup
from studies.processes import launching
from studies.processes.queue_view import QueueView
from studies.processes.slurm_job import run_job
from studies.processes.spawning import is_ours
from studies.store import event_log
from studies.store.host import ALLOCATION, this_allocation
from studies.store.records import SLURM, Run, SlurmSettings
from studies.store.store import Store
from trainers.disks.locks import holding
from trainers.events import Failed

_log = logging.getLogger(__name__)
_PASSING = ("Socket timed out", "Unable to contact", "temporarily", "MaxSubmitJob")
"""sbatch errors that waiting cures."""


@dataclass(frozen=True)
class Job:
    id: str
    state: str
    reason: str


class SlurmLauncher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._view = QueueView(store)
        self._stops = launching.StopClock()
        self._prefix = f"wgeo-{hashlib.sha256(bytes(store.path.resolve())).hexdigest()[:6]}-"
        self._polled = self._refused = -float("inf")
        self._cancelled: set[tuple[str, float]] = set()
        self._faulty_nodes: set[str] = set()

    def step(self) -> None:
        if not self._ours():
            return
        # Of the login nodes that share the store, one at a time talks to the scheduler.
        with holding(self._store.lock(SLURM), 0) as lock:
            if lock is None:
                return
            launching.import_events(self._store, self._submitted())
            launching.settle(self._store, [r for r in self._submitted() if _has_ended(r)])
            self._cancel(self._submitted())
            interval = min((_poll_seconds(run) for run in self._ours()), default=float("inf"))
            if self._submitted() and time.monotonic() - self._polled >= interval:
                self._poll()
            if time.monotonic() - self._refused >= interval:
                self._submit_ready()

    def close(self) -> None:
        pass

    def _ours(self) -> list[Run]:
        self._view.refresh()
        placed = ((run, run.order.placement) for run in self._view.runs)
        runs = [run for run, placement in placed if placement.slurm and placement.is_mine]
        return runs if runs and is_ours(runs[0].order.placement) else []

    def _submitted(self) -> list[Run]:
        return [run for run in self._ours() if run.slot]

    def _cancel(self, runs: list[Run]) -> None:
        pending = [run for run in runs if run.order.stop and run.status == "queued"]
        for run in (*pending, *self._stops.overdue(runs)):
            if (run.id, run.changed) not in self._cancelled:
                if _call("scancel", "--me", f"--name={self._prefix}{run.id}") is None:
                    return
                self._cancelled.add((run.id, run.changed))
                self._polled = -float("inf")

    def _poll(self) -> None:
        self._polled = time.monotonic()
        runs = self._submitted()
        listing = _call("squeue", "--me", "--all", "--noheader", "--format=%j|%i|%T|%r")
        if listing is None:
            return  # no answer is not an empty queue
        jobs: dict[str, Job] = {}
        for line in listing.splitlines():
            name, *fields = line.split("|", 3)
            run_id = name.removeprefix(self._prefix)
            if run_id != name and (run_id not in jobs or jobs[run_id].state == "COMPLETING"):
                jobs[run_id] = Job(*fields)
        gone = [run for run in runs if run.id not in jobs]
        for ended in gone:
            self._copy_job_output(ended)
        launching.settle(self._store, gone)
        with self._store.write() as ledger:
            for seen in runs:
                run = ledger.run(seen.id)
                if run and run.slot and run.id in jobs and _seen_as(run, jobs[run.id]) != run:
                    ledger.put(_seen_as(run, jobs[run.id]))

    def _submit_ready(self) -> None:
        busy = len(self._submitted())
        for run in launching.ready(self._ours(), self._view.runs):
            assert run.order.placement.slurm is not None
            if busy < run.order.placement.slurm.jobs:
                busy += 1
                self._faulty_nodes.update(node for node in run.faults if ":" not in node)
                for claimed in launching.claim(self._store, [run], {run.id: SLURM}):
                    if not self._submit(claimed):
                        return

    def _submit(self, run: Run) -> bool:
        """Says whether the scheduler is taking jobs."""
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        try:
            job_id = self._sbatch(run, self._faulty_nodes)
        except (FailedJobError, FailedSubmissionError, OSError) as error:
            answer = " ".join(str(error).split())
            if any(sign in answer for sign in _PASSING):
                # It may have gone through all the same. The next poll finds it, or frees the run.
                self._refused = time.monotonic()
                self._update(run, note=f"Slurm is not taking jobs: {answer}", exit="paused")
                return False
            if self._faulty_nodes:  # they may be all that can take this job
                self._faulty_nodes.clear()
                return self._submit(run)
            reason = f"Slurm refused the job: {answer.rstrip('.')}. Resume it with other settings."
            event_log.append(self._store.folder(run.id).events, Failed(reason))
            launching.settle(self._store, [run])
        else:
            self._update(run, job=job_id, note=f"Slurm job {job_id} submitted")
        return True

    def _sbatch(self, run: Run, avoided: Collection[str]) -> str:
        import submitit

        path = str(self._store.path)
        if "%" in path or not path.isprintable():
            raise OSError(f"Slurm would misread the path {path!r}; rename the store's folder")
        placement = run.order.placement
        assert placement.slurm is not None
        slurm = placement.slurm
        if not is_own_setup(slurm.setup):
            raise OSError("its `setup` lines are not from your settings file, so it was not sent")
        executor = submitit.SlurmExecutor(
            self._store.folder(run.id).slurm, python=f"{shlex.quote(sys.executable)} -P"
        )
        executor.update_parameters(
            job_name=self._prefix + run.id,
            partition=slurm.partition or None,
            account=slurm.account or None,
            qos=slurm.qos or None,
            time=slurm.minutes,
            mem=slurm.memory or None,
            cpus_per_task=placement.cores,
            setup=list(slurm.setup),
            srun_args=[f"--cpus-per-task={placement.cores}"],  # srun does not inherit it in 22.05
            stderr_to_stdout=True,
            wckey=None,
            additional_parameters=_further_options(slurm, avoided),
        )
        return executor.submit(run_job, path, run.id).job_id

    def _update(self, seen: Run, **fields: object) -> None:
        with self._store.write() as ledger:
            if (run := ledger.run(seen.id)) and run.slot:
                ledger.put(replace(run, **fields))

    def _copy_job_output(self, run: Run) -> None:
        """A job that dies before its worker starts leaves its reason only in Slurm's own log."""
        files = self._store.folder(run.id)
        for output in files.slurm.glob(f"{run.job}_*_log.out"):
            with files.log.open("ab") as log:
                log.write(f"Slurm job {run.job} ended with:\n".encode())
                log.write(output.read_bytes()[-2000:])


def clear_environment() -> None:
    """`SBATCH_*` would beat a job's settings, and `SQUEUE_*` or `SCANCEL_*` would hide our jobs.

    Inside an allocation, its `SLURM_*` would be taken for each new job's. submitit's `clean_env`
    would also drop SLURM_CONF, without which sbatch finds no cluster.
    """
    unwanted: tuple[str, ...] = ("SBATCH_", "SQUEUE_", "SCANCEL_", "SRUN_")
    if "SLURM_JOB_ID" in os.environ:
        unwanted += ("SLURM_",)
    os.environ[ALLOCATION] = this_allocation()
    for name in list(os.environ):
        if name.startswith(unwanted) and not name.startswith(("SLURM_CONF", "SLURM_CLUSTERS")):
            del os.environ[name]


def _further_options(slurm: SlurmSettings, avoided: Collection[str]) -> dict[str, object]:
    extra = dict(slurm.extra)
    options: dict[str, str | None] = {} if "no-requeue" in extra else {"requeue": None}
    asks_for_gpu = "gpu" in (extra.get("gres") or "") or any(k.startswith("gpus") for k in extra)
    if slurm.gpus and not asks_for_gpu:
        gpu = ":".join(filter(None, ("gpu", slurm.gpu_type, str(slurm.gpus))))
        extra["gres"] = ",".join(filter(None, (gpu, extra.get("gres"))))
    if avoided:
        extra["exclude"] = ",".join(filter(None, (extra.get("exclude"), *sorted(avoided))))
    if slurm.constraint:
        extra["constraint"] = slurm.constraint
    # submitit quotes as for a shell, but sbatch reads a backslash even inside quotes.
    return {k: v is None or v.replace("\\", "\\\\") for k, v in (options | extra).items()}


def _has_ended(run: Run) -> bool:
    """Whether its events show that the worker is done, which saves waiting for the next poll."""
    return (
        run.complete
        or run.exit == "failed"
        or (run.exit == "paused" and run.order.stop and run.status == "running")
    )


def _seen_as(run: Run, job: Job) -> Run:
    if job.state == "PENDING":
        note = f"Slurm job {job.id} pending: {job.reason}"
        return replace(run, job=job.id, status="queued", note=note, seconds_left=None)
    if job.state == "RUNNING" and run.status == "queued":
        return replace(run, job=job.id, status="running", note="starting")
    return replace(run, job=job.id)


def _poll_seconds(run: Run) -> float:
    assert run.order.placement.slurm is not None
    return run.order.placement.slurm.poll_seconds


def _call(*command: str) -> str | None:
    try:
        done = subprocess.run(command, capture_output=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError) as error:
        _log.warning("%s failed: %s", command[0], getattr(error, "stderr", None) or error)
        return None
    return done.stdout.decode(errors="replace")
