"""PNM, NPY, BMP, DICOM and FITS. `round_trip` checks that each comes back as the same bytes."""

import io
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from PIL import Image
from support.field import encapsulated
from support.stills import (
    CountingFile,
    Tiled,
    make_dicom,
    make_fits,
    make_npy,
    make_tiff,
    noise,
    round_trip,
    same_bits,
    take_apart,
    with_pillow,
)

from jirei.datasets import BadRecipe, Damaged, MissingExtra, NotCodable, open_source, rebuild
from jirei.datasets.samples import windows


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(windows, "BUDGET", 600)


def check(data, *expected, axes=None):
    source, arrays, _ = round_trip(data)
    assert source.same_bytes
    assert source.random_access
    assert [array.dtype for array in arrays] == [array.dtype.newbyteorder("=") for array in expected]
    assert all(map(same_bits, arrays, expected))
    assert axes in (None, source.arrays[0].axes)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "<u2", ">i2", "<i4", ">u8", "<f2", ">f4", "<f8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_every_type(dtype, order):
    array = np.asarray(noise((29, 31, 3), dtype), order=order)
    check(make_npy(array), array, axes="yxc")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((1, 1), "yx"), ((5, 20, 21), "tyx"), ((5, 20, 21, 3), "tyxc"), ((5, 3, 20, 21), "tcyx"), ((2, 5, 9, 8), "tzyx")],
)
def test_arrays_of_more_dimensions_are_stacks(shape, axes):
    check(make_npy(noise(shape)) + b"a second array", noise(shape), axes=axes)


@pytest.mark.parametrize(
    "array",
    [
        np.arange(9),
        np.zeros((0, 4)),
        np.zeros((4, 4), complex),
        np.zeros((4, 4), "u1,f4"),
        np.array([[None, "pickled"]]),
        np.zeros((2000, 5, 5)),
        np.full((4, 4), 2, "u1").view(bool),
    ],
)
def test_arrays_that_are_not_images_are_left_alone(array):
    with pytest.raises(NotCodable):
        take_apart(make_npy(array))


def test_pnm_of_every_kind():
    grey, colour, floats = noise((20, 27)), noise((20, 27, 3), ">u2"), noise((20, 27, 3), "<f4")
    check(b"P5 27 20 255\n" + grey.tobytes(), grey)
    check(b"P6\r\n# 1 2 3" + b"x" * 600 + b"\n27#c\n\t20\n65535 " + colour.tobytes() + b"\n", colour)
    check(b"P5\n27 20\n15\n" + grey.tobytes(), grey)  # samples above the stated maximum
    check(b"PF\n27 20\n-1.0\n" + floats.tobytes(), floats[::-1])
    check(b"P7\nWIDTH 27\nHEIGHT 20\nDEPTH 3\nMAXVAL 1023\nTUPLTYPE RGB\nENDHDR\n" + colour.tobytes(), colour)
    check(b"P4\n211 20\n" + grey.tobytes(), np.unpackbits(grey, axis=1)[:, :211])  # the spare bits are not zero
    frames = b"".join(b"P5 27 20 255\n" + frame.tobytes() for frame in (grey, ~grey))
    check(frames + b"P5 1 1 255\n\n", np.stack([grey, ~grey]), np.array([[10]], "u1"), axes="tyx")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_as_pillow_reads_it(mode):
    data = with_pillow(noise((23, 30, 3)), "BMP", mode)
    check(data, np.asarray(Image.open(io.BytesIO(data))).clip(0, 1 if mode == "1" else 255).astype("u1"))


def make_bmp(rows, width, bits, masks=(), top_down=True):
    height = -len(rows) if top_down else len(rows)
    header = struct.pack("<IiiHHI20x", 40, width, height, 1, bits, 3 * bool(masks)) + np.array(masks, "<u4").tobytes()
    return b"BM" + struct.pack("<8xI", 14 + len(header) + 3) + header + b"gap" + rows.tobytes() + b"profile"


def test_bmp_keeps_padding_and_unused_bits():
    rows = noise((17, 16), "<u2")
    pixels = rows[:, :15]
    check(
        make_bmp(rows, 15, 16), np.dstack([pixels >> 10 & 31, pixels >> 5 & 31, pixels & 31, pixels >> 15]).astype("u1")
    )
    wide = rows.view("<u4")[::-1]
    expected = np.dstack([wide & 1023, wide >> 10 & 1023, wide >> 20 & 1023, wide >> 30]).astype("u2")
    check(make_bmp(rows, 8, 32, (1023, 1023 << 10, 1023 << 20), top_down=False), expected)
    nibbles = np.dstack([rows.view("u1") >> 4, rows.view("u1") & 15]).reshape(17, -1)
    check(make_bmp(rows, 59, 4), nibbles[:, :59])


@pytest.mark.parametrize("syntax", ["1.2.840.10008.1.2", "1.2.840.10008.1.2.1", "1.2.840.10008.1.2.2"])
def test_dicom_as_pydicom_reads_it(syntax):
    for pixels, options, axes in [
        (noise((15, 17), "i2"), {"RescaleIntercept": -1024}, "yx"),
        (noise((5, 16, 17), "u2"), {}, "zyx"),
        (noise((3, 15, 17, 3)), {"photometric": "RGB", "FrameTime": 40}, "tyxc"),
    ]:
        data = make_dicom(pixels, syntax, **options)
        check(data, pydicom.dcmread(io.BytesIO(data)).pixel_array, axes=axes)


def test_unusual_dicom():
    pixels = noise((16, 16, 3))
    check(make_dicom(pixels, photometric="RGB", PlanarConfiguration=1), pixels.reshape(3, 16, 16), axes="cyx")
    mask = make_dicom(pixels[..., 0], BitsAllocated=1, BitsStored=1, HighBit=0, Columns=128)
    check(mask, pydicom.dcmread(io.BytesIO(mask)).pixel_array)
    pairs = noise((16, 8, 4))
    check(
        make_dicom(pixels, photometric="RGB", PhotometricInterpretation="YBR_FULL_422", PixelData=pairs.tobytes()),
        pairs,
    )
    data = make_dicom(pixels[..., 0], "1.2.840.10008.1.2")
    check(data[132:], pixels[..., 0])  # no preamble
    check(data[data.index(b"\x08\0\x16\0") :], pixels[..., 0])  # nor file meta information
    check(b"II*\0" + data[4:], pixels[..., 0])


def test_dicom_without_pixels_or_under_jpeg_2000_is_left_alone():
    dataset, report = pydicom.dcmread(io.BytesIO(make_dicom(noise((8, 8))))), io.BytesIO()
    del dataset.PixelData
    dataset.save_as(report)
    for data in (
        report.getvalue(),
        encapsulated(noise((8, 8)), pydicom.uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode),
    ):
        with pytest.raises(NotCodable, match=r"no pixel data|JPEG 2000"):
            take_apart(data)


def test_dicom_cut_short_in_its_header_is_damaged():
    data = make_dicom(noise((8, 8)))
    with pytest.raises(Damaged, match="cut short"):
        take_apart(data[: data.index(b"A^B") + 1])


def test_fits_with_several_units():
    cube, image, floats = noise((4, 15, 17), "u2"), noise((20, 9), "i4"), noise((14, 14), "f8")
    table = fits.BinTableHDU.from_columns([fits.Column("ragged", "PJ()", array=[[1] * 900, [2]])])
    units = [fits.ImageHDU(image), table, fits.CompImageHDU(image), fits.ImageHDU(np.arange(5)), fits.ImageHDU(floats)]
    check(make_fits(fits.PrimaryHDU(cube), *units), cube, image, floats, axes="zyx")
    check(make_fits(fits.PrimaryHDU(), fits.ImageHDU(image))[:-100], image)  # the last block is not filled
    with pytest.raises(NotCodable, match="no uncompressed image"):
        take_apart(make_fits(fits.PrimaryHDU(), table))


@pytest.mark.parametrize(("module", "extra"), [("pydicom", "dicom"), ("astropy.io.fits", "fits")])
def test_a_missing_extra_is_named(module, extra, monkeypatch):
    data = make_dicom(noise((4, 4))) if extra == "dicom" else make_fits(fits.PrimaryHDU(noise((4, 4))))
    source, recipe, arrays = take_apart(data)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtra, match=rf"jirei\[{extra}\]"):
        take_apart(data)
    rebuild(source.format, recipe, arrays, out := io.BytesIO())
    assert out.getvalue() == data


def test_a_file_cut_short_is_damaged():
    image = noise((64, 64))
    for data in (
        make_npy(image),
        make_dicom(image),
        make_fits(fits.PrimaryHDU(image)),
        make_tiff(image),
        with_pillow(image, "BMP"),
        with_pillow(image, "PPM"),
    ):
        with pytest.raises(Damaged):
            open_source(io.BytesIO(data[:-2000]))


@pytest.mark.parametrize(
    "data", [b"", b"P5 is a fine camera", b"P1\n# the first plan", b"BMW,320,1987\n" * 9, b"MM,DD", b"\x08\0\0\0UL" * 9]
)
def test_text_that_starts_like_an_image_is_not_damaged(data):
    with pytest.raises(NotCodable):
        take_apart(data)


def test_a_fits_header_saved_as_text_is_not_damaged():
    with pytest.raises(NotCodable):
        take_apart(fits.PrimaryHDU(noise((4, 4))).header.tostring(sep="\n", padding=False).encode())


@pytest.mark.parametrize(
    "write", [make_npy, make_tiff, lambda image: make_tiff(image, tile=(64, 64), compression="zlib")]
)
def test_a_window_reads_only_its_own_bytes(write):
    image = noise((512, 1024), "u2")
    source = open_source(file := CountingFile(write(image)))
    assert file.bytes_read < 4096
    file.bytes_read = 0
    assert np.array_equal(source.read(0, np.s_[128:256, 640:768]), image[128:256, 640:768])
    assert file.bytes_read < 1.05 * 128 * 128 * 2


def test_a_stack_is_rebuilt_a_tile_at_a_time():
    stack = noise((8, 60, 70))
    _, recipe, _ = take_apart(data := make_npy(stack))
    rebuild("npy", recipe, [lazy := Tiled(stack, (4, 10, 10))], out := io.BytesIO())
    assert (out.getvalue(), lazy.largest) == (data, 400)


def test_a_recipe_must_fit_its_arrays():
    _, recipe, (array,) = take_apart(make_npy(noise((3, 9, 9))))
    for broken, wrong in [(recipe, array.astype("u2")), (recipe, array[0, 0]), (recipe[:-1], array)]:
        with pytest.raises(BadRecipe):
            rebuild("npy", broken, [wrong], io.BytesIO())


def test_reading_a_png_imports_no_other_reader():
    script = (
        "import io, sys; from jirei.datasets import open_source;"
        "open_source(io.BytesIO(sys.stdin.buffer.read())).read(0);"
        "print(*{'PIL', 'astropy', 'av', 'fsspec', 'pydicom', 'tifffile', 'zarr'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], input=with_pillow(noise((4, 4)), "PNG"), capture_output=True)
    assert (run.returncode, run.stdout.strip()) == (0, b"")
