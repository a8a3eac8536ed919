"""Seeing, clearing and moving the cache. Light enough for the app: no numpy."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

from msgspec import Struct

from trainers.atomic import PARTIAL, write_bytes
from trainers.errors import InputError, WgeoError
from trainers.images.location import cache_folder, location_file, private_folder, taking_turn

# WGEO_CACHE may name a folder with the user's own `images` in it, so only these names are touched.
_OURS = {
    "images": re.compile(r"[0-9a-f]{20}-[0-9]+"),
    "features": re.compile(r"[0-9a-f]{24}\.npy"),
    "checks": re.compile(r"[0-9a-f]{20}"),
}
_LEFTOVER = re.compile(rf"\.(.+)\.[0-9a-f]{{8}}{re.escape(PARTIAL)}")


class Share(Struct, frozen=True):
    entries: int
    bytes: int


class Usage(Struct, frozen=True):
    folder: str
    bytes: int
    free_bytes: int
    kinds: dict[str, Share]


class Cleared(Struct, frozen=True):
    bytes: int
    busy: int
    """Entries that were left because a run is building them."""


class _Busy(Exception):
    """A run is building the entry."""


def cache_usage() -> Usage:
    folder = cache_folder()
    sizes = {kind: [_size(path) for path in _entries(folder, kind)] for kind in _OURS}
    kinds = {kind: Share(len(found), sum(found)) for kind, found in sizes.items()}
    total = sum(share.bytes for share in kinds.values())
    return Usage(str(folder), total, shutil.disk_usage(folder).free, kinds)


def clear_cache() -> Cleared:
    """A run that has an entry open keeps it until it ends; later runs build it again."""
    folder, freed, busy = cache_folder(), 0, 0
    for path in [path for kind in _OURS for path in _entries(folder, kind)]:
        try:
            with _lock(path):
                freed += _size(path)
                _remove(path)
        except _Busy:
            busy += 1
        except OSError as error:
            raise WgeoError(f"Cannot remove {path}: {error.strerror}.") from None
    return Cleared(freed, busy)


def move_cache(destination: Path) -> Path:
    """Move every entry and remember the new place. If interrupted, it can be repeated."""
    old, new = cache_folder().resolve(), destination.expanduser().resolve()
    if any(new.is_relative_to(old / kind) for kind in _OURS):
        raise InputError(f"{new} is inside the cache. Choose another folder.")
    private_folder(new)
    entries = [] if new == old else [path for kind in _OURS for path in _entries(old, kind)]
    needed, free = sum(map(_size, entries)), shutil.disk_usage(new).free
    if old.stat().st_dev != new.stat().st_dev and needed > free:
        raise InputError(
            f"The cache takes {size_text(needed)}, and {new} has {size_text(free)} free. "
            "Choose another folder, or run `wgeo cache clear` first."
        )
    try:
        with ExitStack() as locks:
            for owner in set(map(_owner, entries)):
                locks.enter_context(_lock(owner))
            for path in entries:
                _move(path, private_folder(new / path.parent.name) / path.name)
        location_file().parent.mkdir(parents=True, exist_ok=True)
        write_bytes(location_file(), os.fsencode(new) + b"\n")
    except _Busy:
        raise WgeoError("A run is building the cache. Move it when that is done.") from None
    except OSError as error:
        raise WgeoError(f"Cannot move the cache to {new}: {error}.") from None
    return new


def size_text(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} B"


def _entries(folder: Path, kind: str) -> Iterator[Path]:
    return (p for p in sorted((folder / kind).glob("*")) if _OURS[kind].fullmatch(_owner(p).name))


def _owner(path: Path) -> Path:
    """The entry itself, or the one that a half-written file was to become."""
    leftover = _LEFTOVER.fullmatch(path.name)
    return path.with_name(leftover[1]) if leftover else path


def _lock(path: Path) -> AbstractContextManager[None]:
    def give_up() -> None:
        raise _Busy

    return taking_turn(_owner(path), give_up, patience=0)


def _size(path: Path) -> int:
    total = 0
    for file in path.glob("*") if path.is_dir() else [path]:
        with suppress(FileNotFoundError):
            total += file.stat().st_size
    return total


def _remove(path: Path) -> None:
    if path.is_dir():
        for file in path.glob("*"):
            file.unlink(missing_ok=True)
        with suppress(OSError):  # on NFS, a file that a run has open lingers under another name
            path.rmdir()
    else:
        path.unlink(missing_ok=True)


def _move(path: Path, target: Path) -> None:
    if target.exists() or _owner(path) != path:
        _remove(path)
        return
    # Between disks a move is a copy, which must not be taken for an entry until it is whole.
    partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}{PARTIAL}")
    try:
        shutil.move(path, partial)
        partial.rename(target)
    finally:
        _remove(partial)
