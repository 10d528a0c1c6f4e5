"""Whatever is done to a file, it is refused with a reason or it comes back."""

import contextlib
import io
import os
import random

import pytest
from astropy.io import fits
from support.field import every_format
from support.stills import make_dicom, make_fits, make_npy, make_png, make_tiff, noise, take_apart, with_pillow

from jirei.datasets import Damaged, NotCodable, difference, rebuild
from jirei.datasets.formats.exactness import require_same_bytes

ROUNDS = int(os.environ.get("JIREI_MUTATIONS", "150"))
IMAGE = noise((18, 20, 3), bits=2)
FILES = {
    "png": lambda: make_png(IMAGE[..., 0], 2, 3, interlaced=True),
    "pnm": lambda: with_pillow(IMAGE[:3, :3], "PPM") * 2,
    "pam": lambda: b"P7\nWIDTH 3\nHEIGHT 2\nDEPTH 2\nMAXVAL 255\nENDHDR\n" + bytes(12),
    "npy": lambda: make_npy(IMAGE[:4, :4].T),
    "bmp": lambda: with_pillow(IMAGE[:3, :3], "BMP"),
    "bilevel bmp": lambda: with_pillow(IMAGE[:5, :9, 0] > 1, "BMP"),
    "dicom": lambda: make_dicom(IMAGE[:2, :5]),
    "fits": lambda: make_fits(fits.PrimaryHDU(IMAGE)),
    "plain tiff": lambda: make_tiff(IMAGE[:2, :6], imagej=True, rowsperstrip=4),
    "plain tiled tiff": lambda: make_tiff(IMAGE[..., 0] > 1, tile=(16, 16), bigtiff=True),
    "lzw tiff": lambda: make_tiff(IMAGE, ">", compression="lzw", predictor=True, tile=(16, 16)),
    "float tiff": lambda: make_tiff(
        IMAGE[:2].astype("f4"), compression="zstd", predictor=True, photometric="minisblack"
    ),
    "bigtiff": lambda: make_tiff(IMAGE.T, bigtiff=True, compression="zlib", photometric="rgb", rowsperstrip=12),
    "packbits tiff": lambda: with_pillow(IMAGE[:6], "TIFF", compression="packbits"),
    "fax tiff": lambda: with_pillow(IMAGE[..., 0] > 1, "TIFF", compression="group4"),
    "png tiff": lambda: make_tiff(IMAGE[:6], compression="png"),
}


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(min(len(data), rng.choice([500, len(data)])) or 1)
        match rng.randrange(12):
            case 0:
                del data[at:]
            case 1:
                data[at : at + 4] = rng.choice([b"", b"\xff" * 4, bytes(4), b"9999"])
            case _:
                data[at : at + 1] = [rng.choice([0, 1, 2, 3, 8, 16, 48, 57, 255, rng.randrange(256)])]
    return bytes(data)


@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file_is_refused_or_comes_back(name):
    original, rng, refused = FILES[name](), random.Random(name), 0
    for _ in range(ROUNDS):
        data = mutate(original, rng)
        try:
            source, recipe, arrays = take_apart(data)
        except (Damaged, NotCodable):
            refused += 1
            continue
        rebuild(source.format, recipe, arrays, out := io.BytesIO())
        assert out.getvalue() == data or not source.same_bytes
        assert difference(io.BytesIO(data), out) is None
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize(
    ("name", "original"),
    [(name, data) for name, (data, _) in every_format().items()],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_mutated_file_of_the_field_is_refused_or_reaches_the_gate(name, original):
    """Any other error would call a sound file damaged. HDF5's own library may crash, which costs only a worker."""
    rng, passed = random.Random(name), 0
    for data in [original, *(mutate(original, rng) for _ in range(ROUNDS // 5 * (b"HDF" not in original[:600])))]:
        with contextlib.suppress(Damaged, NotCodable):
            source, recipe, arrays = take_apart(data)
            require_same_bytes(source.format, recipe, arrays, io.BytesIO(data))
            passed += 1
    assert passed
