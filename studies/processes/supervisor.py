"""The supervisor: one for a store on each host, started on demand and gone when idle.

It keeps no state of its own. If it is killed the workers go on, and any command starts another.
Its arguments are the store, then any duties besides launching runs, as `module:Class`.
"""

import logging
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from studies.processes.local import LocalLauncher
from studies.processes.slurm import SlurmLauncher, clear_environment
from studies.processes.spawning import has_work
from studies.store.host import this_host
from studies.store.layout import StoreError
from studies.store.sharing import adopt_umask
from studies.store.store import Store
from trainers.disks.locks import holding

_LINGER = 3
"""Idle seconds before it leaves, so that a script's next command finds torch still loaded."""

_log = logging.getLogger("supervisor")


class Duty(Protocol):
    def step(self) -> None: ...

    def close(self) -> None: ...


def supervise(store: Store, others: Sequence[Callable[[Store], Duty]]) -> None:
    adopt_umask(store)
    while store.exists():
        with holding(store.supervisor_lock(this_host()), 1) as lock:
            if lock is None:
                return
            _serve(store, [duty(store) for duty in others])
        # A command that queued work while the lock was still held did not start a supervisor.
        if not _busy(store):
            return


def _serve(store: Store, others: list[Duty]) -> None:
    """Each duty has a thread, so a slow sampler or scheduler holds up nothing else."""
    _log.info("process %d started on %s", os.getpid(), this_host())
    done = threading.Event()
    duties = (
        (LocalLauncher(store), 0.03),
        (SlurmLauncher(store), 0.5),
        *((d, 0.2) for d in others),
    )
    threads = [threading.Thread(target=_repeat, args=(*duty, done)) for duty in duties]
    for thread in threads:
        thread.start()
    try:
        idle = 0
        while idle < _LINGER:
            time.sleep(1)
            idle = 0 if _busy(store) else idle + 1
    finally:
        done.set()
        for thread in threads:
            thread.join()


def _busy(store: Store) -> bool:
    with suppress(StoreError):
        return has_work(store)
    return True


def _repeat(duty: Duty, pause: float, done: threading.Event) -> None:
    complaint = ""
    try:
        while not done.wait(pause):
            try:
                duty.step()
            except (StoreError, OSError) as error:
                if complaint != (complaint := str(error)):
                    _log.warning("%s", complaint)
                done.wait(0.5)
    except Exception:
        _log.exception("crashed")
        os._exit(1)
    finally:
        duty.close()


if __name__ == "__main__":
    # Inherited by the workers, whose torch threads are set per run. Nothing else may take cores.
    os.environ.update(OPENBLAS_NUM_THREADS="1")
    clear_environment()
    # Leaving in good order tells other nodes at once that this one is gone.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    # A long wait for a write would keep every reader out for as long.
    supervise(Store(Path(sys.argv[1]), patience=1), list(map(pkgutil.resolve_name, sys.argv[2:])))
