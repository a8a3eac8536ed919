"""The worker: trains one run. It writes only the run's folder and never opens the database."""

import errno
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from studies.processes.job import perform
from studies.processes.run_log import log_event, log_line
from studies.store import event_log
from studies.store.host import this_host
from studies.store.identity import record_worker
from studies.store.layout import Layout, RunFiles
from studies.store.records import SLURM
from studies.store.sharing import adopt_umask
from trainers import events
from trainers.atomic import PARTIAL
from trainers.disks.locks import LAPSE, Marker, marking
from trainers.errors import WgeoError
from trainers.failures import is_device_fault
from trainers.runtime import Runtime, Stopped

_RESERVE = 64 * 1024
"""Bytes held back, so that there is room to record why a run failed on a full disk."""


class StopRequests:
    """Stop comes as a file, which works across hosts, or as a signal, which is no user's wish."""

    def __init__(self, files: RunFiles, lock: Marker) -> None:
        self._files, self._lock = files, lock
        self._next_look = 0.0
        self._ordered = False
        self.signal: int | None = None
        for number in (signal.SIGTERM, signal.SIGUSR2):
            signal.signal(number, self._signalled)

    def _signalled(self, number: int, _frame: object) -> None:
        self.signal = self.signal or number

    def __call__(self) -> bool:
        if not self._ordered and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + 0.25
            _leave_if_replaced(self._lock)
            # A network disk that fails one read must not end a run, but a deleted run ends.
            with suppress(OSError, msgspec.DecodeError):
                self._ordered = not self._files.path.exists() or self._files.read_order().stop
        return self._ordered or self.signal is not None


def work(layout: Layout, run_id: str, slot: str) -> int | None:
    """The caller holds the run's lock on this node. Returns the signal that cut the work short."""
    adopt_umask(layout)
    # A worker that was killed on another node leaves a marker, which has to lapse first.
    with marking(layout.folder(run_id).lock, 2 * LAPSE) as lock:
        return None if lock is None else _work(layout, run_id, slot, lock)


def _leave_if_replaced(lock: Marker) -> None:
    """After a long pause another node may be training this run, and the folder is then its own."""
    if not lock.stands():
        os._exit(1)


def _work(layout: Layout, run_id: str, slot: str, lock: Marker) -> int | None:
    files = layout.folder(run_id)
    stop = StopRequests(files, lock)
    reserve = files.path / ".reserve"

    def emit(event: events.Event) -> None:
        _leave_if_replaced(lock)
        event_log.append(files.events, event)
        log_event(event)

    try:
        _redirect_output(files.log)
        record_worker(files, slot)
        for leftover in files.path.rglob(f".*{PARTIAL}"):
            leftover.unlink()
        reserve.write_bytes(os.urandom(_RESERVE))
        perform(layout, files, _runtime(files, slot, emit, stop))
    except Stopped:
        if stop.signal == signal.SIGTERM:
            # With no word from its worker, the run counts as interrupted.
            log_line("terminated; the checkpoint is saved")
        else:
            emit(events.Paused())
        return stop.signal
    except Exception as error:
        reserve.unlink(missing_ok=True)
        emit(events.Failed(_reason(error, run_id), is_device_fault(error)))
        if not isinstance(error, WgeoError):
            traceback.print_exc()
    finally:
        reserve.unlink(missing_ok=True)
    return None


def _runtime(
    files: RunFiles, slot: str, emit: Callable[[events.Event], None], stop: StopRequests
) -> Runtime:
    order = files.read_order()
    os.environ.pop("WGEO_CACHE", None)
    if order.placement.cache:
        os.environ["WGEO_CACHE"] = order.placement.cache
    device = order.placement.devices[0] if slot == SLURM else slot.partition(":")[0]
    # On a GPU the CPU only gathers batches, and other GPUs' runs need cores too.
    threads = min(order.threads, 2) if device == "cuda" else order.threads
    log_line(f"process {os.getpid()} on {this_host()}")
    return Runtime(device, threads, order.placement.cores, emit, stop)


def _reason(error: Exception, run_id: str) -> str:
    if isinstance(error, WgeoError):
        return " ".join(str(error).split())
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full. Free some space, then run `wgeo resume {run_id}`."
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line} (see `wgeo logs {run_id}`)"


def _redirect_output(log: Path) -> None:
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
        os.dup2(descriptor, stream.fileno())
    os.close(descriptor)


if __name__ == "__main__":
    work(Layout(Path(sys.argv[1])), sys.argv[2], sys.argv[3])
