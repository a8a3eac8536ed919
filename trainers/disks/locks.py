"""Locks that exclude other processes and other nodes, and that double as proof of life.

Within a node a lock is `flock`, which ends with its process, however that dies, and lasts while it
is paused. On GPFS, BeeGFS and some Lustre and NFS mounts `flock` succeeds without excluding other
nodes. So a holder also puts a marker, `NAME@NODE`, beside the lock and keeps renewing it. It holds
the lock only if it then sees no other node's marker, and a dead node's marker lapses.
"""

import errno
import fcntl
import os
import random
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from trainers.disks.mounts import file_system
from trainers.errors import WgeoError

LAPSE = 60.0
"""Seconds after its last renewal that a marker stops counting. Nodes' clocks must agree better."""
_RENEW = 3.0
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class NoLocks(WgeoError):
    """The disk has no working `flock`."""


class Marker:
    """This node's claim to a lock."""

    def __init__(self, lock: Path) -> None:
        self._lock = lock
        self._path = lock.with_name(f"{lock.name}@{this_node()}")
        self._released = threading.Event()

    def stands(self) -> bool:
        """False if this process stood still for so long that another node took the lock."""
        try:
            os.close(os.open(self._path, os.O_RDONLY))
        except OSError as error:
            return error.errno not in (errno.ENOENT, errno.ESTALE)
        return True

    def claim(self) -> bool:
        # Each marks first and looks second, so of two that try at once, at least one gives way.
        self._path.unlink(missing_ok=True)  # a dead process's, and perhaps another user's
        os.close(_create(self._path))
        others = _other_markers(self._lock)
        if any(map(_is_fresh, others)):
            self._path.unlink(missing_ok=True)
            return False
        for lapsed in others:
            lapsed.unlink(missing_ok=True)
        threading.Thread(target=self._renew, daemon=True).start()
        return True

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            self._path.unlink()

    def _renew(self) -> None:
        while not self._released.wait(_RENEW):
            with suppress(OSError):
                os.utime(self._path)


@cache
def this_node() -> str:
    """The running kernel, whose `flock` reaches all of its containers under any host name."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


@contextmanager
def holding(path: Path, patience: float) -> Iterator[Marker | None]:
    """Yield None if the lock was not won within `patience` seconds."""
    deadline = time.monotonic() + patience
    with holding_here(path, patience) as descriptor:
        if descriptor is None:
            yield None
        else:
            with marking(path, deadline - time.monotonic()) as marker:
                yield marker


@contextmanager
def holding_here(path: Path, patience: float) -> Iterator[int | None]:
    """The half of a lock that excludes this node. Yields its descriptor, which a child inherits."""
    descriptor = _create(path)
    try:
        deadline = time.monotonic() + patience
        while not (won := _try(path, descriptor, fcntl.LOCK_EX)) and time.monotonic() < deadline:
            time.sleep(0.005)
        if won and _try_another(path):
            raise _no_locks(path, "succeeds without locking")
        yield descriptor if won else None
    finally:
        os.close(descriptor)


@contextmanager
def marking(path: Path, patience: float) -> Iterator[Marker | None]:
    """The half that excludes other nodes, for a process that has the first."""
    marker = Marker(path)
    deadline = time.monotonic() + patience
    try:
        while not (won := marker.claim()) and time.monotonic() < deadline:
            time.sleep(random.SystemRandom().uniform(0.005, 0.05))
        yield marker if won else None
    finally:
        marker.release()


def is_held(path: Path) -> bool:
    try:
        return _try_another(path) is False or any(map(_is_fresh, _other_markers(path)))
    except FileNotFoundError:
        return False


def _create(path: Path) -> int:
    """The file is empty, so it is open to whoever may write to its folder, whatever the umask."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    with suppress(OSError):
        mode = path.parent.stat().st_mode & 0o666
        if os.fstat(descriptor).st_mode & 0o777 != mode:
            os.fchmod(descriptor, mode)
    return descriptor


def _try_another(path: Path) -> bool | None:
    """Whether a second opening of the file gets a shared lock, or None if the file is gone.

    Shared, so that one probe does not look like a holder to another.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return None
    try:
        return _try(path, descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _try(path: Path, descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            raise _no_locks(path, f"fails ({error.strerror})") from None
        raise
    return True


def _other_markers(lock: Path) -> list[Path]:
    start = f"{lock.name}@"
    found = (path for path in lock.parent.iterdir() if path.name.startswith(start))
    return [path for path in found if path.name != start + this_node()]


def _is_fresh(marker: Path) -> bool:
    try:
        # Opening, unlike stat, makes a network disk drop its cached times.
        with marker.open("rb") as file:
            return abs(time.time() - os.fstat(file.fileno()).st_mtime) < LAPSE
    except OSError as error:
        return error.errno not in (errno.ENOENT, errno.ESTALE)


def _no_locks(path: Path, how: str) -> NoLocks:
    return NoLocks(
        f"The disk that holds {path.parent} ({file_system(path.parent)}) has no file locks: "
        f"flock {how}. Keep the store on another disk, with --store or WGEO_STORE, or ask for "
        "this one to be mounted with flock."
    )
