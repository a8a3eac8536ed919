"""Images decoded once, into a memory-mapped array that all runs share.

No lock is trusted, since many cluster disks grant one to every node. Builders write each row at
its own offset in a draft, so those that meet write the same bytes. A draft's name is never used
again, and only a builder that knows it to be whole gives it the finished name.
"""

import logging
import os
import shutil
import time
import zlib
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from trainers.atomic import write_json
from trainers.errors import InputError, WgeoError
from trainers.images.image_set import ImageSet
from trainers.images.limits import BadImage
from trainers.images.location import cache_folder, private_folder, taking_turn
from trainers.images.survey import CHANGED, Progress, describe_problems, in_threads, read_stamped
from trainers.text import counted

__all__ = ["cache_folder", "open_images"]

_SPARE_BYTES = 50_000_000
_SAVE_SECONDS = 1.0
_REPORT_SECONDS = 0.1
_SUMMED_BYTES = 32_000_000
_COMPARED_ROWS = 2048


class _State(Struct, frozen=True):
    """The first `done` rows of a pixel file are safely on disk."""

    done: int = 0
    channels: int = 1
    checksum: int | None = None
    """Of evenly spaced rows of a finished file. Releases that appended rows left none."""


def open_images(
    images: ImageSet, size: int, progress: Progress | None = None, workers: int = 1
) -> NDArray[np.uint8]:
    """A read-only array (rows, size, size, 1 or 3), built first if it is missing or damaged.

    `progress(done, total)` is also called while another process builds. It may raise to cancel,
    and the next call goes on from the rows that were done.
    """
    entry = _Entry(images, size, progress or (lambda done, total: None), workers)
    if (pixels := entry.open()) is not None:
        return pixels
    try:
        with taking_turn(entry.folder, entry.report_others):
            while (pixels := entry.open()) is None:
                entry.folder.mkdir(parents=True, exist_ok=True)
                with suppress(FileNotFoundError):  # Another process finished or cleared it.
                    if entry.pixels.exists():
                        entry.keep_or_discard()
                    else:
                        entry.build()
            return pixels
    except OSError as error:
        if error.errno is None:  # not from the disk: `progress` raised it to cancel
            raise
        raise WgeoError(
            f"Cannot write the image cache in {entry.folder.parent}: {error.strerror}. "
            "Free some space, or choose another disk with `wgeo cache move FOLDER`."
        ) from None


class _Entry:
    """One cohort's images at one size."""

    def __init__(self, images: ImageSet, size: int, progress: Progress, workers: int) -> None:
        self.images, self.size, self.rows = images, size, len(images.paths)
        self.progress, self.workers = progress, workers
        self.folder = private_folder(cache_folder() / "images") / f"{images.fingerprint}-{size}"
        self.pixels = self.folder / "pixels.u8"
        self.record = self.folder / "state.json"
        self.channels = 0
        """The fewest that the images seen so far need."""

    def open(self) -> NDArray[np.uint8] | None:
        state = _state(self.record)
        pixels = self._mapped(self.pixels, state)
        return pixels if pixels is not None and _checksum(pixels) == state.checksum else None

    def report_others(self) -> None:
        done = (_state(record).done for record in self.folder.glob("draft-*.json"))
        self.progress(max(done, default=0), self.rows)

    def keep_or_discard(self) -> None:
        """A file with no checksum may have had two writers, so it is compared with the images."""
        state = _state(self.record)
        pixels = self._mapped(self.pixels, state)
        if pixels is not None and state.checksum is None and self._shows_its_images(pixels):
            write_json(self.record, _State(self.rows, state.channels, _checksum(pixels)))
        elif self.open() is None:
            self.pixels.unlink()
            if state.done == self.rows:
                logging.getLogger(__name__).warning(
                    "The image cache %s was damaged, and is built again. Runs that trained on it "
                    "may have paired rows with the wrong images: delete and repeat them.",
                    self.folder,
                )

    def build(self) -> None:
        """Write the rows that are left. Meeting colour in a grey draft gives the draft up."""
        draft, channels = self._draft()
        record, row_bytes = draft.with_suffix(".json"), self.size**2 * channels
        done = min(_state(record).done, draft.stat().st_size // row_bytes, self.rows)
        self._check_space((self.rows - done) * row_bytes)
        left = range(done, self.rows)
        problems: list[tuple[str, str]] = []
        saved = reported = time.monotonic()
        # Written rather than mapped: a full disk is then an error instead of a bus fault.
        with draft.open("r+b") as file, closing(in_threads(self._read, left, self.workers)) as read:

            def save() -> None:
                file.flush()
                os.fsync(file.fileno())
                if draft.exists():
                    write_json(record, _State(done, channels))

            file.seek(done * row_bytes)
            try:
                for row, image in zip(left, read, strict=True):
                    if isinstance(image, str):
                        problems.append((self.images.paths[row], image))
                    elif image.shape[2] > channels and not problems:
                        self.channels = image.shape[2]
                        draft.unlink()
                        return
                    elif not problems:  # after a fault, go on only to name all the others
                        file.write(np.broadcast_to(image, (*image.shape[:2], channels)).tobytes())
                        done += 1
                    now = time.monotonic()
                    if now - saved > _SAVE_SECONDS:
                        if not draft.exists():
                            return
                        save()
                        saved = time.monotonic()
                    if now - reported > _REPORT_SECONDS or row % 256 == 0 or row + 1 == self.rows:
                        self.progress(row + 1, self.rows)
                        reported = now
                if problems:
                    raise _refusal(problems)
                file.truncate(self.rows * row_bytes)
            finally:
                save()
        self._finish(draft, channels)

    def _draft(self) -> tuple[Path, int]:
        """The draft that every builder would choose, and its channels."""

        def found() -> list[Path]:
            drafts = self.folder.glob("draft-[13]-*.u8")
            return [draft for draft in drafts if _channels(draft) >= self.channels]

        if not found():
            sample = map(self._read, range(0, self.rows, max(1, self.rows // 16)))
            seen = [image.shape[2] for image in sample if not isinstance(image, str)]
            self.channels = max(1, self.channels, *seen)
            self._check_space(self.rows * self.size**2 * self.channels)
        if not found():
            (self.folder / f"draft-{self.channels}-{os.urandom(8).hex()}.u8").touch()
        if not (drafts := found()):
            raise FileNotFoundError
        return max(drafts), _channels(max(drafts))

    def _finish(self, draft: Path, channels: int) -> None:
        pixels = self._mapped(draft, _State(self.rows, channels))
        # A finished file stays: on a network disk, replacing it takes it from under a run.
        if pixels is not None and self.open() is None:
            write_json(self.record, _State(self.rows, channels, _checksum(pixels)))
            draft.replace(self.pixels)
        for leftover in self.folder.glob("draft-*"):
            leftover.unlink(missing_ok=True)

    def _mapped(self, path: Path, state: _State) -> NDArray[np.uint8] | None:
        """None unless the file is finished, and has exactly the right size."""
        shape = (self.rows, self.size, self.size, state.channels)
        with suppress(FileNotFoundError), path.open("rb") as file:
            if state.done == self.rows and os.fstat(file.fileno()).st_size == np.prod(shape):
                return np.memmap(file, np.uint8, "r", shape=shape)
        return None

    def _shows_its_images(self, pixels: NDArray[np.uint8]) -> bool:
        """An image that can no longer be read tells nothing either way."""
        rows = _spread(self.rows, _COMPARED_ROWS)
        with closing(in_threads(self._read, rows, self.workers)) as read:
            for done, (row, image) in enumerate(zip(rows, read, strict=True)):
                if done % 16 == 0:
                    self.progress(done, len(rows))
                if not isinstance(image, str) and (pixels[row] != image).any():
                    return False
        return True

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


def _state(record: Path) -> _State:
    try:
        return msgspec.json.decode(record.read_bytes(), type=_State)
    except (OSError, msgspec.DecodeError):
        return _State()


def _channels(draft: Path) -> int:
    return int(draft.name.split("-")[1])


def _spread(rows: int, most: int) -> list[int]:
    """The first row, the last, and others evenly between."""
    spread: list[int] = np.linspace(0, rows - 1, min(rows, max(2, most)), dtype=int).tolist()
    return spread


def _checksum(pixels: NDArray[np.uint8]) -> int:
    plain, checksum = np.asarray(pixels), 0
    for row in _spread(len(plain), _SUMMED_BYTES // plain[0].nbytes):
        checksum = zlib.crc32(plain[row].data, checksum)
    return checksum


def _refusal(problems: list[tuple[str, str]]) -> InputError:
    if all(problem == CHANGED for _, problem in problems):
        fix = "Repeat the command that queued this run, which reads the cohort again."
    else:
        fix = "Restore them, or set skip_bad_images = true in the dataset file, and queue it again."
    return InputError(
        f"{counted(len(problems), 'image')} cannot be used:\n{describe_problems(problems)}\n{fix}"
    )
