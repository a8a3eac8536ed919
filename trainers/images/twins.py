"""The same picture under two names: the same bytes, or saved again at another size or quality."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from trainers.images import survey
from trainers.images.image_set import ImageSet
from trainers.images.survey import LOOK, survey_images

_NOISE = 2.0
_SHARE_OF_CONTRAST = 0.04
"""Two thumbnails are one picture if they differ by no more than both: in grey levels, RMS."""


def shared_pictures(first: ImageSet, second: ImageSet) -> list[tuple[int, int]]:
    """(row of the first, row of the second), for each picture of the second that the first has."""
    looks: list[bytes] = []
    stamps: list[str] = []
    for images in (first, second):
        found = survey_images(images.paths, images.decoding, None)
        seen = dict(zip(found.usable.paths, found.looks, strict=False))
        looks += [seen.get(path, b"") for path in images.paths]
        stamps += images.stamps or [""] * len(images.paths)
    paths = [*first.paths, *second.paths]
    sides = [0] * len(first.paths) + [1] * len(second.paths)
    pairs = _equal(paths, sides) | dict(map(_swapped, find_twins(paths, stamps, looks, sides)))
    return [(one, other - len(first.paths)) for other, one in sorted(pairs.items())]


def find_twins(
    paths: Sequence[str], stamps: Sequence[str], looks: Sequence[bytes], sides: Sequence[int]
) -> list[tuple[int, int]]:
    """(a twin on a lower side, row), for each row that has one.

    `looks` are the survey's thumbnails. Without them only equal files are found.
    """
    pairs = _alike(looks, sides) if any(looks) else {}
    if any(":" in stamp for stamp in stamps) and not (looks and all(looks)):
        stamps = _digests(paths, stamps, sides)
    pairs |= _equal(["" if ":" in stamp else stamp for stamp in stamps], sides)
    return [(one, other) for other, one in sorted(pairs.items())]


def _swapped(pair: tuple[int, int]) -> tuple[int, int]:
    return pair[1], pair[0]


def _equal(keys: Sequence[Hashable], sides: Sequence[int]) -> dict[int, int]:
    rows = sorted((row for row, key in enumerate(keys) if key), key=sides.__getitem__)
    first: dict[Hashable, int] = {}
    return {r: first[keys[r]] for r in rows if sides[first.setdefault(keys[r], r)] != sides[r]}


def _digests(paths: Sequence[str], stamps: Sequence[str], sides: Sequence[int]) -> list[str]:
    """Digests of the few files whose size, and then whose middle, recurs on another side."""
    sizes = [stamp.partition(":")[0] for stamp in stamps]
    if not all(":" in stamp for stamp in stamps):  # a small cohort beside a large one
        sizes = [
            _size(p) if ":" not in s else n for p, s, n in zip(paths, stamps, sizes, strict=True)
        ]
    keys = dict(enumerate(sizes))
    for whole in (False, True):
        seen = defaultdict[str, int](int)
        for row, key in keys.items():
            seen[key] |= 1 << sides[row]
        rows = [row for row, key in keys.items() if key and seen[key].bit_count() > 1]
        cost = sum(int(sizes[row]) for row in rows) if whole else 0
        if len(rows) > survey.READ_FILES or cost > survey.READ_BYTES:
            return list(stamps)
        keys = {row: _digest(paths[row], int(sizes[row]), whole) for row in rows}
    return [keys.get(row) or stamp for row, stamp in enumerate(stamps)]


def _size(path: str) -> str:
    try:
        return str(os.stat(path).st_size)  # noqa: PTH116
    except OSError:
        return ""


def _digest(path: str, size: int, whole: bool) -> str:
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            file.seek(0 if whole else size // 2)
            return f"{size}-{hashlib.sha256(file.read(-1 if whole else 4096)).hexdigest()}"
    except OSError:
        return ""


def _alike(looks: Sequence[bytes], sides: Sequence[int]) -> dict[int, int]:
    from scipy.spatial import KDTree

    blank = bytes(LOOK * LOOK)
    pixels = np.frombuffer(b"".join(look or blank for look in looks), np.uint8)
    pixels = pixels.reshape(len(looks), -1)
    coarse = pixels.reshape(-1, 4, LOOK // 4, 4, LOOK // 4).mean(axis=(2, 4)).reshape(-1, 16)
    contrast = pixels.std(axis=1, dtype=np.float32)
    allowed = np.minimum(_NOISE, _SHARE_OF_CONTRAST * contrast)
    side = np.where(contrast > 0, sides, np.nan)
    pairs: dict[int, int] = {}
    for level in sorted(set(sides))[1:]:
        lower, rows = np.flatnonzero(side < level), np.flatnonzero(side == level)
        if not len(lower) or not len(rows):
            continue
        reach = 4 * float(allowed[rows].max())  # the RMS of 16 values, as a distance
        _, nearest = KDTree(coarse[lower]).query(coarse[rows], 3, distance_upper_bound=reach)
        for candidates in nearest.T[::-1]:
            near = candidates < len(lower)
            ours, theirs = rows[near], lower[candidates[near]]
            gaps = pixels[ours].astype(np.float32) - pixels[theirs]
            same = np.sqrt((gaps**2).mean(axis=1)) <= allowed[ours]
            pairs |= dict(zip(ours[same].tolist(), theirs[same].tolist(), strict=True))
    return pairs
