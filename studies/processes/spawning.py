"""How our own processes are started, and which work this host may start."""

import shutil
import sys

from studies.store.records import Placement
from studies.store.store import Store

STOP_GRACE = 30.0
"""Seconds that a worker has to save its checkpoint and leave, before it is killed."""


def python_module(module: str, *arguments: object) -> list[str]:
    """With -P, a user's own `trainers/` or `studies/` folder cannot shadow ours."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def is_ours(placement: Placement) -> bool:
    """Whether this host may launch it. A store copied to a laptop must not start training there."""
    if placement.slurm:
        return placement.is_mine and bool(shutil.which("sbatch"))
    return placement.is_here


def has_work(store: Store) -> bool:
    placements = {run.order.placement for run in store.active_runs()}
    placements |= {study.placement for study in store.searching_studies()}
    return any(is_ours(placement) for placement in placements)
