"""A DICOM file's picture, as a viewer would show it."""

from typing import IO, Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut, apply_voi
from pydicom.uid import ImplicitVRLittleEndian

from trainers.images.limits import BadImage, check_pixel_count

Limits = tuple[float, float]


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
    try:
        values = data.pixel_array
    except (RuntimeError, NotImplementedError):
        raise BadImage(
            f"is damaged, or needs a decoder for {data.file_meta.TransferSyntaxUID.name}: "
            "pip install python-gdcm"
        ) from None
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


def _window(data: pydicom.Dataset) -> Limits | None:
    """The first window, by the linear function of DICOM PS3.3 C.11.2.1.2."""
    if data.get("WindowCenter") is None or data.get("WindowWidth") is None:
        return None
    centre, width = (float(np.ravel(v)[0]) for v in (data.WindowCenter, data.WindowWidth))
    return (centre - width / 2, centre + width / 2 - 1) if width > 1 else None
