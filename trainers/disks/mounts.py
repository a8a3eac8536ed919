"""Which file system holds a path, and how far its locks reach."""

import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Literal

from msgspec import Struct

Reach = Literal["shared", "node", "none", "unknown"]

_TABLE = Path("/proc/self/mounts")
_LOCAL = re.compile(r"ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|tmpfs|overlay|apfs|hfs")


class FileSystem(Struct, frozen=True):
    kind: str
    mount: str
    locks: Reach
    """Whom `flock` excludes: everyone who uses the disk, only this node, or nobody."""

    def __str__(self) -> str:
        return f"{self.kind} at {self.mount}"

    @property
    def local(self) -> bool:
        return bool(_LOCAL.fullmatch(self.kind))


@lru_cache(maxsize=64)
def file_system(path: Path) -> FileSystem:
    """The path need not exist yet."""
    real = Path(os.path.realpath(path))
    above = [mount for mount in _mounts() if real.is_relative_to(mount[0])]
    # Of two mounts at one place, the later hides the earlier.
    mount, kind, options = max(
        reversed(above), key=lambda each: len(each[0]), default=("/", "unknown", "")
    )
    return FileSystem(kind, mount, _reach(kind, set(options.split(","))))


def _mounts() -> list[tuple[str, str, str]]:
    with suppress(OSError):
        lines = [line.split() for line in os.fsdecode(_TABLE.read_bytes()).splitlines()]
        return [(_unescape(fields[1]), fields[2], fields[3]) for fields in lines]
    import psutil  # there is no /proc on macOS

    return [(each.mountpoint, each.fstype, each.opts) for each in psutil.disk_partitions(all=True)]


def _unescape(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)


def _reach(kind: str, options: set[str]) -> Reach:
    if _LOCAL.fullmatch(kind) or kind == "ceph":
        return "shared"
    if kind in ("nfs", "nfs4"):
        kept_here = {"nolock", "local_lock=all", "local_lock=flock", "local_lock=posix"}
        return "node" if options & kept_here else "shared"
    if kind == "lustre":
        return "node" if "localflock" in options else "shared" if "flock" in options else "none"
    # BeeGFS can be set to lock across nodes, but its mount does not tell.
    return "node" if kind in ("gpfs", "beegfs") else "unknown"
