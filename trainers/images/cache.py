"""Images decoded once, into a memory-mapped array that all runs share."""

import os
import shutil
import time
from contextlib import closing, suppress

import msgspec
import numpy as np
from filelock import FileLock, Timeout
from msgspec import Struct
from numpy.typing import NDArray

from trainers.atomic import write_json
from trainers.errors import InputError, WgeoError
from trainers.images.image_set import ImageSet
from trainers.images.limits import BadImage
from trainers.images.location import cache_folder, private_folder
from trainers.images.survey import CHANGED, Progress, describe_problems, in_threads, read_stamped
from trainers.text import counted

__all__ = ["cache_folder", "open_images"]

_SPARE_BYTES = 50_000_000
_SAVE_SECONDS = 1.0
_REPORT_SECONDS = 0.1


class _State(Struct, frozen=True):
    """The first `done` rows of the pixel file are safely on disk."""

    done: int = 0
    channels: int = 1


def open_images(
    images: ImageSet, size: int, progress: Progress | None = None, workers: int = 1
) -> NDArray[np.uint8]:
    """A read-only array (rows, size, size, 1 or 3), built first if need be.

    `progress(done, total)` is also called while another process builds. It may raise to cancel,
    and the next call goes on from the rows that were done.
    """
    entry = _Entry(images, size)
    if (pixels := entry.open()) is not None:
        return pixels
    try:
        lock = FileLock(entry.folder.with_suffix(".lock"))
        while True:
            with suppress(Timeout):
                lock.acquire(timeout=0.25)
                break
            if progress:
                progress(entry.state().done, len(images.paths))
        try:
            while (pixels := entry.open()) is None:
                entry.build(progress, workers)
            return pixels
        finally:
            lock.release()
    except OSError as error:
        if error.errno is None:  # not from the disk: `progress` raised it to cancel
            raise
        raise WgeoError(
            f"Cannot write the image cache in {entry.folder.parent}: {error.strerror}. "
            "Free some space, or choose another disk with `wgeo cache move FOLDER`."
        ) from None


class _Entry:
    """One cohort's images at one size."""

    def __init__(self, images: ImageSet, size: int) -> None:
        self.images, self.size, self.rows = images, size, len(images.paths)
        self.folder = private_folder(cache_folder() / "images") / f"{images.fingerprint}-{size}"
        self.pixels = self.folder / "pixels.u8"
        self.record = self.folder / "state.json"

    def state(self) -> _State:
        try:
            state = msgspec.json.decode(self.record.read_bytes(), type=_State)
            whole = self.pixels.stat().st_size >= state.done * self.size**2 * state.channels
        except (OSError, msgspec.DecodeError):
            return _State()
        return state if whole else _State()

    def open(self) -> NDArray[np.uint8] | None:
        state = self.state()
        if state.done != self.rows:
            return None
        shape = (self.rows, self.size, self.size, state.channels)
        try:
            return np.memmap(self.pixels, np.uint8, "r", shape=shape)
        except FileNotFoundError:  # cleared since the state was read
            return None

    def build(self, progress: Progress | None, workers: int) -> None:
        """Append the rows that are left. Meeting colour in a grey cache starts it again."""
        self.folder.mkdir(exist_ok=True)
        state = self.state()
        if not state.done:
            sample = map(self._read, range(0, self.rows, max(1, self.rows // 16)))
            seen = [image.shape[2] for image in sample if not isinstance(image, str)]
            state = _State(0, max([state.channels, *seen]))
            write_json(self.record, state)
            self.pixels.unlink(missing_ok=True)  # a run may still have the old file mapped
        done, channels = state.done, state.channels
        self._check_space((self.rows - done) * self.size**2 * channels)
        left = range(done, self.rows)
        problems: list[tuple[str, str]] = []
        saved = reported = time.monotonic()
        # Written rather than mapped: a full disk is then an error instead of a bus fault.
        with self.pixels.open("ab") as file, closing(in_threads(self._read, left, workers)) as read:

            def save() -> None:
                file.flush()
                os.fsync(file.fileno())
                write_json(self.record, _State(done, channels))

            file.truncate(done * self.size**2 * channels)
            try:
                for row, image in zip(left, read, strict=True):
                    if isinstance(image, str):
                        problems.append((self.images.paths[row], image))
                    elif image.shape[2] > channels and not problems:
                        done, channels = 0, 3
                        return
                    elif not problems:  # after a fault, go on only to name all the others
                        file.write(np.broadcast_to(image, (*image.shape[:2], channels)).tobytes())
                        done += 1
                    now = time.monotonic()
                    if now - saved > _SAVE_SECONDS:
                        save()
                        saved = time.monotonic()
                    due = now - reported > _REPORT_SECONDS or row % 256 == 0
                    if progress and (due or row + 1 == self.rows):
                        progress(row + 1, self.rows)
                        reported = now
            finally:
                save()
        if problems:
            raise _refusal(problems)

    def _read(self, row: int) -> NDArray[np.uint8] | str:
        images = self.images
        stamp = images.stamps[row] if images.stamps else None
        try:
            return read_stamped(images.paths[row], stamp, self.size, images.decoding).pixels
        except BadImage as error:
            return str(error)

    def _check_space(self, needed: int) -> None:
        free = shutil.disk_usage(self.folder).free
        if needed + _SPARE_BYTES > free:
            raise WgeoError(
                f"The image cache needs {(needed + _SPARE_BYTES) / 1e9:,.2f} GB, and the disk of "
                f"{cache_folder()} has {free / 1e9:,.2f} GB free. Use `wgeo cache move FOLDER`, "
                "`wgeo cache clear` or a smaller --image-size."
            )


def _refusal(problems: list[tuple[str, str]]) -> InputError:
    if all(problem == CHANGED for _, problem in problems):
        fix = "Repeat the command that queued this run, which reads the cohort again."
    else:
        fix = "Restore them, or set skip_bad_images = true in the dataset file, and queue it again."
    return InputError(
        f"{counted(len(problems), 'image')} cannot be used:\n{describe_problems(problems)}\n{fix}"
    )
