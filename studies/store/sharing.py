"""A store that a Unix group shares. Its folders pass their group on; this adds the write bit."""

import grp
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from studies.store.layout import Layout
from trainers.errors import InputError

GROUP_UMASK = 0o007


def share(layout: Layout, group: str | None) -> None:
    """Let a group's members use the store, or with None make it private again."""
    gid = None if group is None else _gid(group)
    layout.create()
    if layout.path.stat().st_uid != os.getuid():
        raise InputError(f"Only the owner of {layout.path} can change who shares it.")
    try:
        if gid is None:
            layout.path.chmod(0o700)
        else:
            _open(layout.path, gid)
    except OSError as error:
        raise InputError(
            f"Cannot give {layout.path} to the group {group}: {error.strerror}. "
            "Choose one that `id -Gn` lists."
        ) from None
    layout.mark(group)
    open_to_group(layout, layout.path)


def open_to_group(layout: Layout, *paths: Path) -> None:
    """In a shared store, open this user's files under `paths` to the group."""
    if layout.group is not None:
        gid = layout.path.stat().st_gid
        for path in paths:
            for each in (path, *path.rglob("*")):
                with suppress(OSError):  # gone meanwhile, or another member's
                    _open(each, gid)


@contextmanager
def writing(layout: Layout) -> Iterator[None]:
    """For a process that also writes the user's own files, and so must keep the user's umask."""
    if layout.group is None:
        yield
        return
    usual = os.umask(GROUP_UMASK)
    try:
        yield
    finally:
        os.umask(usual)


def adopt_umask(layout: Layout) -> None:
    """For a process that works for the store alone."""
    if layout.group is not None:
        os.umask(GROUP_UMASK)


def closed_above(layout: Layout) -> Path | None:
    """A folder on the way to the store that its group cannot pass."""
    gid = layout.path.stat().st_gid
    for folder in layout.path.resolve().parents:
        about = folder.stat()
        if not about.st_mode & (stat.S_IXGRP if about.st_gid == gid else stat.S_IXOTH):
            return folder
    return None


def _open(path: Path, gid: int) -> None:
    about = path.lstat()
    mode = 0o2770 if stat.S_ISDIR(about.st_mode) else 0o660
    if stat.S_ISLNK(about.st_mode) or (about.st_gid, stat.S_IMODE(about.st_mode)) == (gid, mode):
        return
    os.chown(path, -1, gid)
    path.chmod(mode)


def _gid(group: str) -> int:
    try:
        return (grp.getgrgid(int(group)) if group.isdecimal() else grp.getgrnam(group)).gr_gid
    except (KeyError, ValueError, OverflowError):
        raise InputError(f"There is no Unix group '{group}'. `id -Gn` lists yours.") from None
