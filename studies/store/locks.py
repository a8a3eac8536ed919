"""Kernel file locks, which double as proof of life.

A lock ends with its process, however that dies, and lasts while it is paused. So no process id is
trusted and no heartbeat can be late. `filelock` has no shared mode, which a probe needs in order
not to look like a holder to another probe.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def _try(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def holding(path: Path, patience: float) -> Iterator[int | None]:
    """Yield the lock's descriptor, or None if it was not won within `patience` seconds."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        deadline = time.monotonic() + patience
        while not (won := _try(descriptor, fcntl.LOCK_EX)) and time.monotonic() < deadline:
            time.sleep(0.005)
        yield descriptor if won else None
    finally:
        os.close(descriptor)


def is_held(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        return not _try(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)
