"""Values from many DICOM files' headers, remembered so that only touched files are read again."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress

import msgspec
import pydicom
from pydicom.datadict import keyword_dict
from pydicom.multival import MultiValue

from trainers.atomic import write_bytes
from trainers.errors import InputError, did_you_mean
from trainers.images.survey import Progress, file_state, memo_file
from trainers.sheets.spelling import name_key, quoted

_Memo = dict[str, tuple[str, list[str | None]]]


def read_headers(
    paths: Sequence[str], keywords: Sequence[str], progress: Progress | None = None
) -> list[list[str | None]]:
    """For each keyword, each file's value: None if it lacks that element or cannot be read."""
    known = {name_key(keyword): keyword for keyword in keyword_dict if keyword}
    for keyword in keywords:
        if name_key(keyword) not in known:
            raise InputError(
                f"There is no DICOM keyword {quoted(keyword)}."
                f"{did_you_mean(keyword, keyword_dict)} They are spelt as in dicom:PatientSex."
            )
    tags = [known[name_key(keyword)] for keyword in keywords]
    file, memo = memo_file(paths, tags), _Memo()
    if file:
        with suppress(OSError, msgspec.DecodeError):
            memo = msgspec.msgpack.decode(file.read_bytes(), type=_Memo)
    distinct, changed = dict.fromkeys(paths), False
    for done, path in enumerate(distinct):
        try:
            state = file_state(os.stat(path))  # noqa: PTH116
        except (OSError, ValueError):
            state = ""
        if not state or path not in memo or memo[path][0] != state:
            values, changed = _header(path, tags), True
            memo[path] = (state if any(values) else "", values)
            if progress and done % 64 == 0:
                progress(done, len(distinct))
    if file and changed:
        with suppress(OSError):
            write_bytes(file, msgspec.msgpack.encode(memo))
    return [[memo[path][1][index] for path in paths] for index in range(len(tags))]


def _header(path: str, tags: list[str]) -> list[str | None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about values that break the standard
            data = pydicom.dcmread(path, stop_before_pixels=True, force=True, specific_tags=tags)
            return [_text(data.get(tag)) if tag in data else None for tag in tags]
    except Exception:  # pydicom raises every kind of error on a damaged file
        return [None] * len(tags)


def _text(value: object) -> str:
    if isinstance(value, MultiValue):
        return "\\".join(map(str, value))
    return "" if value is None else str(value)
