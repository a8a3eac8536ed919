"""An image file as 8-bit pixels. The kind of file is told from its content, not its name."""

from dataclasses import dataclass
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from trainers.images.image_set import Decoding
from trainers.images.limits import MAX_PIXELS, BadImage, check_pixel_count

VERSION = 1
"""Part of every fingerprint. Raise it when the same file would give other pixels."""

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "JPEG2000")
_DEPTHS = (8, 10, 12, 14, 16)


@dataclass(frozen=True, eq=False)
class Decoded:
    pixels: NDArray[np.uint8]
    """(size, size, 1 or 3). Three channels only if they differ."""
    stretched: bool
    """Scaled by its own darkest and brightest values, which loses their absolute level."""


def decode_image(file: IO[bytes], size: int, decoding: Decoding) -> Decoded:
    try:
        picture, stretched = _open(file, size, decoding)
        pixels = np.asarray(picture.resize((size, size), Image.Resampling.BILINEAR))
    except (BadImage, MemoryError):
        raise
    except UnidentifiedImageError:
        raise BadImage("is not a PNG, JPEG, TIFF, DICOM, .npy or .npz image") from None
    except Image.DecompressionBombError:
        raise BadImage(f"is over the limit of {MAX_PIXELS:,} pixels") from None
    except Exception as error:  # decoders raise every kind of error on a damaged file
        raise BadImage(f"is truncated or damaged ({error})") from None
    if pixels.ndim == 2:
        pixels = pixels[..., None]
    grey = pixels[..., :1]
    return Decoded(grey if (pixels == grey).all() else pixels, stretched)


def array_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An `.npy` stream's shape, whether it is in Fortran order, and its type."""
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject:
        raise BadImage("holds pickled objects, which are never loaded; save plain arrays")
    return shape, fortran, dtype


def member_name(archive: ZipFile, key: str | None) -> str:
    keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if key is None and len(keys) == 1:
        key = keys[0]
    if key not in keys:
        raise BadImage(
            f"holds the arrays {', '.join(keys[:12]) or '(none)'}; "
            'name the image with image_key = "NAME" in the dataset file'
        )
    return f"{key}.npy"


def read_array(file: IO[bytes]) -> NDArray[Any]:
    """An `.npy` stream, judged by its header before any of it is loaded."""
    shape = array_header(file)[0]
    channels = min(shape) if len(shape) == 3 and 0 < min(shape) <= 4 else 1
    check_pixel_count(int(np.prod(shape, dtype=object)) // channels)
    file.seek(0)
    return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


def _open(file: IO[bytes], size: int, decoding: Decoding) -> tuple[Image.Image, bool]:
    start = file.read(132)
    file.seek(0)
    if not start:
        raise BadImage("is empty")
    # Some DICOM files lack the preamble, and start with a tag of group 2 or 8.
    if start[128:] == b"DICM" or start[:2] in (b"\x02\x00", b"\x08\x00"):
        from trainers.images.dicom import read_dicom

        return _from_array(*read_dicom(file, decoding.range))[0], False
    if start.startswith(b"\x93NUMPY"):
        return _from_array(read_array(file), decoding.range)
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(file) as archive, archive.open(member_name(archive, decoding.key)) as member:
            return _from_array(read_array(member), decoding.range)
    picture: Image.Image = Image.open(file, formats=_FORMATS)
    check_pixel_count(picture.width * picture.height)
    if picture.format != "MPO" and getattr(picture, "is_animated", False):
        raise BadImage("has several frames; save the one to use")
    picture.draft(None, (2 * size, 2 * size))  # a JPEG decodes several times faster at 1/8 scale
    picture.load()
    ImageOps.exif_transpose(picture, in_place=True)
    if picture.mode.startswith(("I", "F")):
        return _from_array(np.asarray(picture), decoding.range)
    if picture.mode not in ("L", "RGB"):
        if picture.mode == "P":
            picture = picture.convert("RGBA")
        picture = picture.convert("L" if picture.mode in ("1", "LA") else "RGB")
    return _from_array(np.asarray(picture), decoding.range) if decoding.range else (picture, False)


def _from_array(
    array: NDArray[Any], limits: tuple[float, float] | None
) -> tuple[Image.Image, bool]:
    shape = array.shape
    if array.ndim == 3 and shape[2] > 4 and shape[0] in (1, 3, 4):
        array = np.moveaxis(array, 0, -1)
    if array.ndim == 3 and array.shape[2] in (1, 3, 4):
        array = array[..., 0] if array.shape[2] == 1 else array[..., :3]
    elif array.ndim != 2:
        raise BadImage(f"has the shape {shape}, which is not one grey or colour picture")
    if array.dtype.kind not in "biuf" or not array.size:
        raise BadImage(f"holds {array.dtype} of shape {shape}, not pixel values")
    if array.dtype == np.uint8 and limits is None:
        return Image.fromarray(np.ascontiguousarray(array)), False
    values = array.astype(np.float32)
    finite = np.isfinite(values)
    if not finite.any():
        raise BadImage("holds no finite value")
    known = values if finite.all() else values[finite]
    lowest, highest = float(known.min()), float(known.max())
    nominal = limits or _nominal_range(array.dtype.kind, lowest, highest)
    low, high = nominal or (lowest, highest)
    scaled = np.nan_to_num((values - low) * (255 / (high - low or 1)), copy=False)
    return Image.fromarray(np.rint(scaled.clip(0, 255)).astype(np.uint8)), nominal is None


def _nominal_range(kind: str, lowest: float, highest: float) -> tuple[float, float] | None:
    """Scanners put 10, 12 or 14 bits in a 16-bit file, which at full scale would look black."""
    tops = (1,) if kind in "bf" else tuple(2**depth - 1 for depth in _DEPTHS)
    return next(((0, top) for top in tops if lowest >= 0 and highest <= top), None)
