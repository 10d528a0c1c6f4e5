"""Every file of the corpus goes through the coded path, and other readers judge the samples and the copy."""

import io
from collections import defaultdict

import imagecodecs
import numpy as np
import pydicom
import tifffile
from astropy.io import fits
from PIL import Image
from support.stills import assert_same_tiff, round_trip, same_bits, tiff_pages

from jirei.datasets import Damaged, NotCodable


def file_values(source, arrays):
    specs = zip(source.arrays, arrays, strict=True)
    return [np.frombuffer(spec.indices, "u1")[array] if spec.indices else array for spec, array in specs]


def judge_png(data, source, arrays, copy):
    expected, array = np.atleast_3d(imagecodecs.png_decode(data)), arrays[0]
    if source.palette(0) is not None:
        array = source.palette(0)[array]
    elif data[24] < 8:  # libpng scales these to 8 bits
        array = array * (255 // (2 ** data[24] - 1))
    array = np.atleast_3d(array)
    assert same_bits(array, expected[..., : array.shape[2]])  # it also turns tRNS into a channel


def judge_tiff(data, source, arrays, copy):
    assert_same_tiff(data, copy)
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        levels = [level.asarray() for series in file.series for level in series.levels]
        is_partly_coded = any(page.compression == 7 for page in file.pages)
    expected = [b"".join(level.tobytes() for level in levels)]
    expected.append(b"".join(samples.tobytes() for _, samples in tiff_pages(data)))  # where it has no series
    arrays = file_values(source, arrays)
    assert b"".join(map(np.ndarray.tobytes, arrays)) in expected or (
        is_partly_coded and all(any(array.tobytes() == level.tobytes() for level in levels) for array in arrays)
    )


def judge_bmp(data, source, arrays, copy):
    expected, (array,) = np.asarray(Image.open(io.BytesIO(data)).convert("RGB")), arrays
    if source.palette(0) is not None:
        array = source.palette(0)[array]
    elif data[28] == 16:  # Pillow scales 5, 6 and 5 bits to 8
        expected = expected >> np.array([3, 2, 3])
    assert np.array_equal(array[..., :3], expected)


def judge_other(data, source, arrays, copy):
    array = arrays[0]
    if source.format == "y4m":
        assert array.shape[0] == data.count(b"FRAME\n")
    elif source.format == "dicom":
        expected = pydicom.pixels.pixel_array(io.BytesIO(data), raw=True)
        assert np.array_equal(np.moveaxis(array, -3, -1) if source.arrays[0].axes.endswith("cyx") else array, expected)
    elif source.format == "npy":
        assert same_bits(array, np.load(io.BytesIO(data)))
    elif source.format == "fits":
        assert same_bits(array, fits.getdata(io.BytesIO(data)))
    else:
        assert array.astype(array.dtype.newbyteorder(">")).tobytes() == data[-array.nbytes :]


def test_every_real_file(corpus):
    judges, refused = {"png": judge_png, "tiff": judge_tiff, "bmp": judge_bmp}, defaultdict(set)
    paths = [
        path for folder in ("formats", "bench", "field") for path in (corpus / folder).rglob("*") if path.is_file()
    ]
    for path in paths:
        data = path.read_bytes()
        try:
            source, arrays, copy = round_trip(data, side=300)
        except (Damaged, NotCodable) as error:
            refused[Damaged if isinstance(error, Damaged) else NotCodable].add(path.name)
            continue
        judges.get(source.format.partition("+")[0], judge_other)(data, source, arrays, copy)
        assert copy == data or path.name in ("shapes_zstd.tif",), path
    assert refused[Damaged] == {path.name for path in (corpus / "formats/png").glob("x*.png")}
    stills = {name for name in refused[NotCodable] if name.endswith((".png", ".tif", ".tiff", ".bmp"))}
    assert stills == {"pal4rle.bmp", "pal8rle.bmp", "shapes_jpg.tif"}
