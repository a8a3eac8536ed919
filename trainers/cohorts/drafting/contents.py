"""What the images' own files add to a draft: the array to show, and values such as the sex."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np

from trainers.cohorts.drafting.clues import Guesses
from trainers.cohorts.file_columns import single_values
from trainers.images.decode import array_header, read_array
from trainers.images.limits import BadImage
from trainers.images.stacks import file_of
from trainers.sheets.columns import TextColumn
from trainers.sheets.spelling import listed

_KEYWORDS = (
    "PatientID",
    "PatientSex",
    "PatientAge",
    "EthnicGroup",
    "PatientBirthDate",
    "StudyDate",
)
_UNREADABLE = (OSError, ValueError, EOFError, BadZipFile, BadImage)


def array_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    """The arrays of an `.npz` file, or the one of an `.npy` file under a blank name."""
    shapes = {}
    with suppress(*_UNREADABLE):
        if file.suffix.lower() == ".npy":
            with file.open("rb") as content:
                return {"": array_header(content)[0]}
        with ZipFile(file) as archive:
            for name in archive.namelist():
                with suppress(*_UNREADABLE), archive.open(name) as member:
                    shapes[name.removesuffix(".npy")] = array_header(member)[0]
    return shapes


def guess_stack(root: Path, files: Sequence[str], rows: int, guesses: Guesses) -> bool:
    """An array beside the table, with an image for each of its rows."""
    for name in [f for f in files if f.lower().endswith((".npy", ".npz")) and "/" not in f][:20]:
        for key, shape in array_shapes(root / name).items():
            if len(shape) in (3, 4) and shape[0] == rows:
                guesses.keys |= {"image": name, "image_key": key} if key else {"image": name}
                guesses.doubts["image"] = "The rows are taken to be in the order of its images."
                return True
    return False


def guess_array(found: Sequence[str], guesses: Guesses) -> None:
    """Choose the picture among an `.npz` file's arrays."""
    file = Path(file_of(found[0]))
    shapes = array_shapes(file) if file.suffix.lower() == ".npz" else {}
    pictures = [name for name, shape in shapes.items() if _is_picture(shape)]
    if len(shapes) < 2 or not pictures:
        return
    key, *others = sorted(pictures, key=lambda name: any(w in name for w in ("mask", "label")))
    guesses.keys["image_key"] = key
    if others:
        guesses.doubts["image_key"] = f"It could also be {listed(others, 4)}."
    with suppress(*_UNREADABLE), ZipFile(file) as archive, archive.open(f"{key}.npy") as member:
        pixels = read_array(member)
        if pixels.dtype.kind == "f" and pixels.min() >= 0 and 1 < pixels.max() <= 255:
            guesses.keys["image_range"] = [0, 255]
            guesses.doubts["image_range"] = f"The values of {file.name} lie within it."


def file_columns(found: Sequence[str]) -> list[TextColumn]:
    """The `dicom:` or `npz:` columns of these files."""
    cells: dict[str, Sequence[str | None]] = {}
    if found[0].lower().endswith(".npz"):
        records = []
        for path in found:
            with suppress(*_UNREADABLE):
                records.append(single_values(Path(path)))
        names = dict.fromkeys(name for record in records for name in record)
        cells = {f"npz:{name}": [record.get(name) for record in records] for name in names}
    elif is_dicom(Path(found[0])):
        from trainers.images.dicom_headers import read_headers

        cells = {
            f"dicom:{k}": v for k, v in zip(_KEYWORDS, read_headers(found, _KEYWORDS), strict=True)
        }
    return [
        TextColumn.of(
            name, Path(found[0]), (v or "" for v in values), np.zeros(len(values), np.int32)
        )
        for name, values in cells.items()
    ]


def is_dicom(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as content:
        return file.suffix.lower() in (".dcm", ".dicom") or content.read(132)[128:] == b"DICM"
    return False


def _is_picture(shape: tuple[int, ...]) -> bool:
    sides = [side for side in shape if side > 4]
    return len(sides) == 2 and len(shape) <= 3
