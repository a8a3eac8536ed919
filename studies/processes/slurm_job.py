"""What a Slurm job runs: the ordinary worker, which requeues itself at the time limit."""

import os
import signal
import subprocess
from pathlib import Path

from studies.store import event_log
from studies.store.layout import Layout
from studies.store.records import SLURM
from trainers.disks.locks import NoLocks, holding_here
from trainers.events import Failed


def run_job(store: str, run_id: str) -> None:
    from studies.processes.worker import work

    layout = Layout(Path(store))
    files = layout.folder(run_id)
    try:
        with holding_here(files.lock, 120) as lock:
            # The worker's handlers replace submitit's, which would leave in the middle of a step.
            ended_by = None if lock is None else work(layout, run_id, SLURM)
    except NoLocks as error:  # a compute node may mount the disk otherwise than the login node
        event_log.append(files.events, Failed(str(error)))
        return
    if ended_by == signal.SIGUSR2:
        # The job requeues itself because login nodes often kill long-lived processes. If the
        # cluster forbids it, the job just ends and the supervisor submits another.
        subprocess.run(["scontrol", "requeue", os.environ["SLURM_JOB_ID"]], check=False, timeout=60)
