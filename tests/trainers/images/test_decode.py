import io

import numpy as np
import pydicom
import pytest
from PIL import Image

from trainers.images.decode import decode_image
from trainers.images.image_set import Decoding
from trainers.images.limits import BadImage

GREY = np.arange(256, dtype=np.uint8).reshape(16, 16)
COLOUR = np.stack([GREY, GREY.T, 255 - GREY], axis=2)


def pixels(content, size=16, **decoding):
    return decode_image(io.BytesIO(content), size, Decoding(**decoding)).pixels.squeeze()


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def picture(array, kind, mode=None, **options):
    image = Image.fromarray(array)
    return written((image.convert(mode) if mode else image).save, kind, **options)


def dicom(values, interpretation, **tags):
    data = pydicom.Dataset()
    data.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    data.set_pixel_data(values.astype(np.uint16), interpretation, 12)
    data.update(tags)
    return written(data.save_as, enforce_file_format=True)


TWELVE_BITS = np.rint(GREY * (4095 / 255)).astype(np.uint16)
SAME_PICTURE = {
    "PNG": picture(GREY, "PNG"),
    "TIFF": picture(GREY, "TIFF"),
    "16-bit PNG": picture(GREY.astype(np.uint16) * 257, "PNG"),
    "16-bit TIFF": picture(GREY.astype(np.uint16) * 257, "TIFF"),
    "12 bits in 16": picture(TWELVE_BITS, "PNG"),
    "RGBA": picture(GREY, "PNG", "RGBA"),
    "palette": picture(GREY, "PNG", "P"),
    "npy": written(np.save, GREY),
    "npy of fractions": written(np.save, GREY / 255),
    "npz": written(np.savez, scan=GREY),
    "MONOCHROME2": dicom(TWELVE_BITS, "MONOCHROME2"),
    "MONOCHROME1": dicom(4095 - TWELVE_BITS, "MONOCHROME1"),
}


@pytest.mark.parametrize("kind", SAME_PICTURE)
def test_contrast_is_kept(kind):
    assert np.array_equal(pixels(SAME_PICTURE[kind]), GREY)


def test_colour_is_kept_wherever_the_channels_are():
    for content in (picture(COLOUR, "PNG"), written(np.save, COLOUR.transpose(2, 0, 1))):
        assert np.array_equal(pixels(content), COLOUR)


def test_exif_rotation_is_applied():
    exif = Image.Exif()
    exif[0x0112] = 6
    content = picture(np.rot90(GREY).copy(), "JPEG", exif=exif, quality=100)
    assert np.abs(pixels(content).astype(int) - GREY).max() <= 2


def test_a_dicom_window_is_applied():
    content = dicom(GREY.astype(int) * 2, "MONOCHROME2", WindowCenter=128, WindowWidth=256)
    assert np.array_equal(pixels(content), (GREY.astype(int) * 2).clip(0, 255))


def test_a_stated_range_sets_black_and_white():
    content = written(np.savez, scan=GREY * 2.0 - 10, other=GREY)
    assert np.array_equal(pixels(content, key="scan", range=(-10, 500)), GREY)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html>Not found</html>", "is not a PNG"),
        (picture(COLOUR, "PNG", compress_level=0)[:400], "truncated"),
        (SAME_PICTURE["MONOCHROME2"][:-100], "damaged"),
        (written(np.savez, scan=np.array([{}])), "pickled objects"),
        (written(np.savez, a=GREY, b=GREY), "image_key"),
        (written(np.save, np.zeros((8, 8, 8))), "not one grey or colour picture"),
    ],
    ids=range(6),
)
def test_what_is_no_picture_is_named(content, message):
    with pytest.raises(BadImage, match=message):
        pixels(content)


@pytest.mark.parametrize("kind", ["PNG", "npy", "MONOCHROME2"])
def test_the_limit_on_pixels(monkeypatch, kind):
    monkeypatch.setattr("trainers.images.limits.MAX_PIXELS", 200)
    with pytest.raises(BadImage, match="limit of 200"):
        pixels(SAME_PICTURE[kind])
