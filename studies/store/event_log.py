"""A run's append-only events, one JSON object a line."""

import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from trainers.events import Event, Progress

_decode = msgspec.json.Decoder(Event).decode


def append(path: Path, event: Event) -> None:
    line = msgspec.json.encode(event) + b"\n"
    with path.open("a+b") as log:
        end = log.tell()
        if end and os.pread(log.fileno(), 1, end - 1) != b"\n":
            line = b"\n" + line  # an earlier writer died within a line
        log.write(line)
        log.flush()
        if not isinstance(event, Progress):
            os.fsync(log.fileno())


def size(path: Path) -> int:
    try:
        # Opening, unlike stat, makes a network disk drop its cached size.
        with path.open("rb") as log:
            return log.seek(0, os.SEEK_END)
    except FileNotFoundError:
        return 0


def read(path: Path, offset: int = 0) -> Iterator[tuple[int, Event | None]]:
    """Each whole line after `offset`, with the offset of its end. A torn line gives None."""
    try:
        log = path.open("rb")
    except FileNotFoundError:
        return
    with log:
        log.seek(offset)
        for line in log:
            if not line.endswith(b"\n"):
                return
            offset += len(line)
            try:
                yield offset, _decode(line)
            except (msgspec.DecodeError, UnicodeDecodeError):
                yield offset, None
