"""Many images in one array. `FILE.npy#7` or `FILE.npz#KEY#7` is the path of one of them."""

import io
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from trainers.errors import InputError
from trainers.images.decode import array_header, member_name
from trainers.images.limits import BadImage, check_pixel_count
from trainers.images.location import cache_folder, private_folder

_ENTRY = re.compile(r"(.*\.np[yz])(?:#([^#/]+))?#([0-9]+)", re.IGNORECASE)
_UNPACKING = threading.Lock()


def file_of(path: str) -> str:
    entry = "#" in path and _ENTRY.fullmatch(path)
    return entry[1] if entry else path


def open_image(path: str, key: str | None) -> IO[bytes]:
    """An image's file, or its part of a stack as a file of its own."""
    if not (entry := _ENTRY.fullmatch(path)):
        return Path(path).open("rb")
    picture = stack_entry(path, entry[2] or key)
    check_pixel_count(int(np.prod(sorted(picture.shape)[-2:])))
    content = io.BytesIO()
    np.save(content, picture)
    content.seek(0)
    return content


def stack_entry(path: str, key: str | None) -> NDArray[Any]:
    """The row of the array `key` that this path stands for."""
    file, index = Path(file_of(path)), int(path.rpartition("#")[2])
    status = file.stat()
    with _UNPACKING:
        stack = _mapped(file, key, status.st_size, status.st_ctime_ns)
    if index >= len(stack):
        raise BadImage(f"is past the end of an array of {len(stack):,}")
    return np.asarray(stack[index])


def stack_length(file: Path, key: str | None) -> int | None:
    """How many images the array holds, or None if it is one picture or cannot be read."""
    try:
        with _array_file(file, key) as content:
            shape = array_header(content)[0]
    except (OSError, BadImage):
        return None
    several = len(shape) == 4 or (len(shape) == 3 and min(shape[0], shape[2]) > 4)
    return shape[0] if several else None


@contextmanager
def _array_file(file: Path, key: str | None) -> Iterator[IO[bytes]]:
    try:
        if file.suffix.lower() == ".npy":
            with file.open("rb") as content:
                yield content
        else:
            with ZipFile(file) as archive, archive.open(member_name(archive, key)) as content:
                yield content
    except (OSError, BadImage, InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and numpy raise many kinds on a damaged file
        raise BadImage(f"is truncated or damaged ({error})") from None


@lru_cache(maxsize=8)
def _mapped(file: Path, key: str | None, size: int, changed: int) -> NDArray[Any]:
    """An archive's array is unpacked to a nameless file, since it may be larger than memory."""
    with _array_file(file, key) as content:
        shape, fortran, dtype = array_header(content)
        if not shape:
            raise BadImage("holds a single value where an array of rows was expected")
        if file.suffix.lower() == ".npy":
            return np.memmap(file, dtype, "r", content.tell(), shape, "F" if fortran else "C")
        try:
            folder = private_folder(cache_folder() / "checks")
        except InputError:  # checking a cohort needs no cache
            folder = None
        with TemporaryFile(dir=folder) as copy:
            shutil.copyfileobj(content, copy, 1 << 20)
            copy.flush()
            return np.memmap(copy, dtype, "r", 0, shape, "F" if fortran else "C")
