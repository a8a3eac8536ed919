"""Which process a run's worker is. Only for ending one that ignores a stop."""

import os
import signal
from contextlib import suppress

import msgspec
import psutil

from studies.store.host import this_host
from studies.store.layout import RunFiles
from trainers.atomic import write_json
from trainers.disks.locks import is_held


class Worker(msgspec.Struct, frozen=True):
    host: str
    pid: int
    started: float
    slot: str
    node: str = ""
    """Slurm's name for it."""


def record_worker(files: RunFiles, slot: str) -> None:
    started = psutil.Process().create_time()
    node = os.environ.get("SLURMD_NODENAME", "")
    write_json(files.worker, Worker(this_host(), os.getpid(), started, slot, node))


def recorded_worker(files: RunFiles) -> Worker | None:
    try:
        return msgspec.json.decode(files.worker.read_bytes(), type=Worker)
    except (OSError, msgspec.DecodeError):
        return None


def kill_worker(files: RunFiles) -> bool:
    """Kill the worker and its children, unless the record now describes some other process."""
    worker = recorded_worker(files)
    if worker is None or worker.host != this_host() or not is_held(files.lock):
        return False
    with suppress(psutil.Error, ProcessLookupError, PermissionError):
        if psutil.Process(worker.pid).create_time() == worker.started:
            os.killpg(worker.pid, signal.SIGKILL)
            return True
    return False
