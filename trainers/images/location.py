"""Where the cache is, and whose turn it is to write there. Light enough for the app: no numpy."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from platformdirs import user_cache_path, user_config_path

from trainers.disks.locks import NoLocks, holding
from trainers.errors import InputError


def location_file() -> Path:
    """Holds the folder that `wgeo cache move` chose."""
    return user_config_path("wgeo") / "cache-folder"


def cache_folder() -> Path:
    """WGEO_CACHE, else where it was moved to, else the user's cache directory."""
    chosen = os.environ.get("WGEO_CACHE")
    if not chosen and location_file().is_file():
        chosen = location_file().read_text().rstrip("\n")
    folder = Path(chosen).expanduser().absolute() if chosen else user_cache_path("wgeo")
    return private_folder(folder)


def private_folder(folder: Path) -> Path:
    """The cache holds patients' images, so only its owner may enter it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the cache folder {folder}: {error.strerror}. "
            "Set WGEO_CACHE to a folder that you can write to."
        ) from None
    return folder


@contextmanager
def taking_turn(entry: Path, waiting: Callable[[], None], patience: float = 0.25) -> Iterator[None]:
    """Hold an entry's lock. It only saves work, so a disk without locks goes without.

    `waiting` is called after each `patience` seconds, and may raise to give up.
    """
    with ExitStack() as held:
        try:
            while not held.enter_context(holding(entry.with_suffix(".lock"), patience)):
                held.close()
                waiting()
        except NoLocks:
            logging.getLogger(__name__).warning(
                "The disk of %s has no file locks (flock). The cache is still right, but runs "
                "that start together each do its work. `wgeo prepare` does it once.",
                entry.parent,
            )
        yield
