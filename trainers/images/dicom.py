"""A DICOM file's picture, as a viewer would show it."""

import warnings
from typing import IO, Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut, apply_voi
from pydicom.uid import ImplicitVRLittleEndian, JPEG2000TransferSyntaxes, JPEGExtended12Bit

from trainers.images.limits import BadImage, check_pixel_count

Limits = tuple[float, float]

# About files that break the standard. Set once, since `catch_warnings` is unsafe in threads.
warnings.filterwarnings("ignore", module="pydicom")


def read_dicom(file: IO[bytes], limits: Limits | None) -> tuple[NDArray[Any], Limits | None]:
    """The values, with white highest, and those to show as black and as white."""
    data = pydicom.dcmread(file, force=True)  # type: ignore[arg-type, unused-ignore]
    if "Rows" not in data or not any(f"{p}PixelData" in data for p in ("", "Float", "DoubleFloat")):
        raise BadImage("is truncated, or holds no DICOM picture")
    check_pixel_count(data.Rows * data.Columns)
    if int(data.get("NumberOfFrames") or 1) > 1:
        raise BadImage("has several frames; save the one to use")
    if "TransferSyntaxUID" not in data.file_meta:
        data.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    values = _pixels(data)
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return apply_color_lut(values, data), limits
    if values.ndim == 3:
        return values, limits
    values = apply_modality_lut(values, data).astype(np.float64)
    if limits is None and data.get("VOILUTSequence"):
        values = apply_voi(values.astype(np.int64), data).astype(np.float64)
    elif limits is None:
        limits = _window(data)
    low, high = limits or (float(values.min()), float(values.max()))
    # Mirrored before any rounding, so that a MONOCHROME1 file equals its MONOCHROME2 twin.
    inverted = data.PhotometricInterpretation == "MONOCHROME1"
    return high - values if inverted else values - low, (0, high - low)


def _pixels(data: pydicom.Dataset) -> NDArray[Any]:
    syntax = data.file_meta.TransferSyntaxUID
    try:
        plugins = set(get_decoder(syntax).available_plugins)
    except NotImplementedError:
        raise BadImage(
            f"is stored as {syntax.name}, which no decoder reads; export it uncompressed"
        ) from None
    if syntax == JPEGExtended12Bit and data.get("BitsStored", 8) > 8:
        plugins &= {"pylibjpeg"}  # the others read this syntax at 8 bits only
    try:
        return data.pixel_array
    except (RuntimeError, NotImplementedError) as error:
        if not syntax.is_compressed or plugins & {"pylibjpeg", "pydicom"}:
            reason = " ".join(str(error).split())[-200:]
            raise BadImage(f"has pixels that cannot be decoded ({reason})") from None
        plugin = "openjpeg" if syntax in JPEG2000TransferSyntaxes else "libjpeg"
        raise BadImage(
            f"needs a decoder for {syntax.name}: pip install pylibjpeg pylibjpeg-{plugin} "
            "(the extra wgeo[dicom] has them all)"
        ) from None


def _window(data: pydicom.Dataset) -> Limits | None:
    """The first window, by the linear function of DICOM PS3.3 C.11.2.1.2."""
    if data.get("WindowCenter") is None or data.get("WindowWidth") is None:
        return None
    centre, width = (float(np.ravel(v)[0]) for v in (data.WindowCenter, data.WindowWidth))
    return (centre - width / 2, centre + width / 2 - 1) if width > 1 else None
