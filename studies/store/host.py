"""The name under which this machine holds runs and locks."""

import os
import socket

ALLOCATION = "WGEO_ALLOCATION"
"""Keeps the job's id for a supervisor, which must drop Slurm's own variables."""


def this_allocation() -> str:
    names = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", ALLOCATION)
    return next(filter(None, map(os.environ.get, names)), "")


def this_host() -> str:
    """Each allocation on a node counts as a host: it has its own devices, and its own end."""
    job = this_allocation()
    return f"{socket.gethostname()} (job {job})" if job else socket.gethostname()
