"""Which of a cohort's images can be used, and the fingerprint of those that can.

A file's stamp is a digest of its content, or `size:mtime` in a cohort too large to read on a login
node. Digests and verdicts are remembered, so only new or touched files are read again.
"""

import hashlib
import io
import os
import stat
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from trainers.atomic import write_bytes
from trainers.errors import InputError
from trainers.images.decode import VERSION, Decoded, decode_image
from trainers.images.image_set import Decoding, ImageSet
from trainers.images.limits import BadImage
from trainers.images.location import cache_folder, private_folder
from trainers.images.stacks import file_of, open_image
from trainers.text import counted, printable

READ_BYTES = 1_000_000_000
READ_FILES = 25_000
"""A cohort within both limits has its files read in full whenever they change."""
LOOK = 16
"""The side of the grey thumbnails by which copies are found."""
ABSENT = "does not exist"
CHANGED = "has changed since the cohort was read"

Progress = Callable[[int, int], None]
T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Survey:
    usable: ImageSet
    problems: dict[int, str]
    """By position among the paths given."""
    warnings: list[str]
    looks: Sequence[bytes] = ()
    """The usable files' thumbnails, if they were decoded."""


class _Verdict(Struct, frozen=True, array_like=True):
    state: str
    digest: str
    problem: str = ""
    stretched: bool = False
    look: bytes = b""


def survey_images(
    paths: Sequence[str], decoding: Decoding, progress: Progress | None, *, thorough: bool = False
) -> Survey:
    """`thorough` decodes the files of a large cohort too, which changes no stamp."""
    problems: dict[int, str] = {}
    stamps: dict[int, str] = {}
    statuses: dict[str, os.stat_result] = {}
    stacks: dict[str, int] = {}
    total = 0
    for index, path in enumerate(paths):
        if progress and index % 4096 == 4095:
            progress(index, len(paths))
        try:
            file = file_of(path) if "#" in path else path
            status = os.stat(file)  # noqa: PTH116 (a Path for each row would double the time)
        except (FileNotFoundError, NotADirectoryError, ValueError):
            problems[index] = ABSENT
        except OSError as error:
            problems[index] = f"cannot be opened ({error.strerror})"
        else:
            if not stat.S_ISREG(status.st_mode):
                problems[index] = ABSENT if path.endswith("/") else "is not a file"
            elif not status.st_size:
                problems[index] = "is empty"
            else:
                stamps[index] = _cheap_stamp(status)
                if thorough or len(stamps) <= READ_FILES:
                    statuses[path] = status
                if file is path:
                    total += status.st_size
                else:
                    stacks[file] = status.st_size
    total += sum(stacks.values())
    warnings, looks = [], []
    small = total <= READ_BYTES and len(stamps) <= READ_FILES
    if stamps and (small or thorough):
        verdicts = _examine_all(statuses, decoding, progress)
        for index in list(stamps):
            verdict = verdicts[paths[index]]
            if verdict.problem:
                problems[index] = verdict.problem
                del stamps[index]
            elif small:
                stamps[index] = verdict.digest
        looks = [verdicts[paths[index]].look for index in stamps]
        if stretched := sum(verdicts[paths[index]].stretched for index in stamps):
            warnings.append(
                f"{counted(stretched, 'image')} with no natural range of values, each scaled from "
                "its own minimum to its maximum. If levels matter, set image_range = [low, high]."
            )
    elif stamps:
        warnings.append(
            f"The {len(stamps):,} images ({total / 1e9:,.1f} GB) are first decoded when a run "
            "builds its cache. `wgeo data check --decode` looks for damaged ones and copies now."
        )
    kept = tuple(stamps.values())
    files = tuple(paths[index] for index in stamps)
    marks = (VERSION, decoding, kept) if small else (VERSION, decoding, kept, _telltales(files))
    usable = ImageSet(files, _digest(msgspec.json.encode(marks)), kept, decoding)
    return Survey(usable, dict(sorted(problems.items())), warnings, looks)


def read_stamped(path: str, stamp: str | None, size: int, decoding: Decoding) -> Decoded:
    """Decode a file, provided that it is still the one that was stamped."""
    try:
        with open_image(path, decoding.key) as file:
            if stamp and ":" not in stamp:
                content = file.read()
                if _digest(content) != stamp:
                    raise BadImage(CHANGED)
                return decode_image(io.BytesIO(content), size, decoding)
            decoded = decode_image(file, size, decoding)
            if stamp and _cheap_stamp(Path(file_of(path)).stat()) != stamp:
                raise BadImage(CHANGED)
            return decoded
    except FileNotFoundError:
        raise BadImage(ABSENT) from None
    except OSError as error:
        raise BadImage(f"cannot be opened ({error.strerror})") from None


def describe_problems(problems: Sequence[tuple[str, str]], limit: int = 10) -> str:
    lines = [printable(f"  {path} {problem}") for path, problem in problems[:limit]]
    if len(problems) > limit:
        lines.append(f"  and {len(problems) - limit:,} more")
    return "\n".join(lines)


def in_threads(
    work: Callable[[T], R], items: Sequence[T], workers: int
) -> Generator[R, None, None]:
    """Results in order, a few at a time, so that memory does not grow with the items.

    Decoding and hashing release the GIL, and threads cannot outlive a killed process.
    """
    if workers <= 1:
        yield from map(work, items)
        return

    def several(start: int) -> list[R]:
        return [work(item) for item in items[start : start + 8]]

    pool = ThreadPoolExecutor(workers)
    try:
        pending = []
        for start in range(0, len(items), 8):
            pending.append(pool.submit(several, start))
            if len(pending) > 2 * workers:
                yield from pending.pop(0).result()
        for future in pending:
            yield from future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _examine_all(
    files: dict[str, os.stat_result], decoding: Decoding, progress: Progress | None
) -> dict[str, _Verdict]:
    memo = memo_file(files, (decoding, LOOK))
    verdicts: dict[str, _Verdict] = {}
    if memo:
        with suppress(OSError, msgspec.DecodeError):
            verdicts = msgspec.msgpack.decode(memo.read_bytes(), type=dict[str, _Verdict])
    states = {path: file_state(status) for path, status in files.items()}

    def examine(path: str) -> _Verdict:
        try:
            with open_image(path, decoding.key) as file:
                content = file.read()
            decoded = decode_image(io.BytesIO(content), LOOK, decoding)
        except OSError as error:
            return _Verdict("", "", f"cannot be opened ({error.strerror})")
        except BadImage as error:
            return _Verdict("", "", str(error))  # not remembered: a new decoder may cure it
        look = decoded.pixels.mean(axis=2).round().astype("u1").tobytes()
        return _Verdict(states[path], _digest(content), "", decoded.stretched, look)

    stale = [p for p in files if p not in verdicts or verdicts[p].state != (states[p] or None)]
    if not stale:
        return verdicts
    # Threads only slow each other down on thumbnails.
    large = files[stale[0]].st_size > 20_000 and file_of(stale[0]) == stale[0]
    try:
        with closing(in_threads(examine, stale, min(4, os.cpu_count() or 1) * large)) as results:
            for done, (path, verdict) in enumerate(zip(stale, results, strict=True), 1):
                verdicts[path] = verdict
                if progress and (done % 64 == 0 or done == len(stale)):
                    progress(done, len(stale))
    finally:
        if memo:
            with suppress(OSError):
                write_bytes(memo, msgspec.msgpack.encode(verdicts))
    return verdicts


def _telltales(paths: Sequence[str]) -> list[str]:
    """Arrays unpacked from one archive can all share a size and a time, so those are not enough.

    This adds each file's name below the folder that they share, and the content of a few.
    """
    start = len(_shared_folder(paths))
    marks = [path[start:] for path in paths]
    for path in paths[:: max(1, len(paths) // 16)]:
        with suppress(OSError), Path(file_of(path)).open("rb") as file:
            marks.append(_digest(file.read(1 << 18)))
    return marks


def _shared_folder(paths: Iterable[str]) -> str:
    return os.path.commonprefix(list(paths)).rpartition("/")[0]  # noqa: RUF071


def file_state(status: os.stat_result) -> str:
    """Changes with the file. Empty for one written just now, which could change again unseen."""
    settled = status.st_ctime_ns < time.time_ns() - 2_000_000_000
    return f"{_cheap_stamp(status)}:{status.st_ctime_ns}" if settled else ""


def memo_file(paths: Iterable[str], question: object) -> Path | None:
    """Where the answers to a question about these files are remembered."""
    name = _digest(msgspec.json.encode((VERSION, question, _shared_folder(paths))))
    try:
        return private_folder(cache_folder() / "checks") / name
    except InputError:  # checking a cohort needs no cache
        return None


def _cheap_stamp(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
