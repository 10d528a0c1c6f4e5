"""Every file of the corpus goes through the coded path, and other readers judge the samples and the copy."""

import io
from collections import defaultdict

import h5py
import imagecodecs
import mrcfile
import netCDF4
import nibabel
import nrrd
import numpy as np
import OpenEXR
import pydicom
import tifffile
from astropy.io import fits
from PIL import Image
from support.field import by_ffmpeg
from support.stills import assert_same_tiff, round_trip, same_bits, tiff_pages

from jirei.datasets import Damaged, NotCodable
from jirei.datasets.samples.palette import index_table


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


def dicom_pixels(data):
    """pydicom has no decoder of its own for lossless JPEG and JPEG-LS."""
    found = pydicom.dcmread(io.BytesIO(data), force=True)
    if ".4." not in found.file_meta.TransferSyntaxUID:
        return pydicom.pixels.pixel_array(found, raw=True)
    decode = (
        imagecodecs.jpegls_decode if "JPEG-LS" in found.file_meta.TransferSyntaxUID.name else imagecodecs.ljpeg_decode
    )
    frames = pydicom.encaps.generate_frames(found.PixelData, number_of_frames=found.get("NumberOfFrames", 1))
    words, spare = np.squeeze(list(map(decode, frames))), found.BitsAllocated - found.BitsStored
    return words.view(pydicom.pixels.utils.pixel_dtype(found)) << spare >> spare


def judge_field(path, source, arrays):
    """By the format's own library. Says whether there is one here."""
    family, names = source.format.partition("+")[0], [spec.name for spec in source.arrays]
    if family in ("nifti", "mgh"):
        expected = [nibabel.load(path).dataobj.get_unscaled()]
    elif family in ("hdf5", "netcdf"):
        with h5py.File(path) if family == "hdf5" else netCDF4.Dataset(path) as file:
            getattr(file, "set_auto_maskandscale", bool)(False)
            expected = [file[name][...] for name in names]
    elif family in LIBRARIES:
        expected = [LIBRARIES[family](path)]
    else:
        return False
    assert all(map(same_bits, arrays, expected)), path
    return True


LIBRARIES = {
    "mrc": mrcfile.read,
    "nrrd": lambda path: nrrd.read(str(path))[0],
    "metaimage": lambda path: np.asarray(nibabel.load(path.with_name("anatomical.mgz")).dataobj).T,  # its twin
    "exr": lambda path: OpenEXR.File(str(path)).channels()["RGBA"].pixels,
    "dpx": lambda path: by_ffmpeg(path.read_bytes()),
    "gif": lambda path: np.asarray(Image.open(path)),
}


def judge_other(data, source, arrays, copy):
    array = arrays[0]
    if source.format == "y4m":
        assert array.shape[0] == data.count(b"FRAME\n")
    elif source.format.endswith("jpeg"):
        assert array.tobytes() == data
    elif source.format.startswith("dicom"):
        expected = dicom_pixels(data)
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
        plain = [
            index_table(spec.indices)[one] if spec.indices else one
            for spec, one in zip(source.arrays, arrays, strict=True)
        ]
        if path.parent.name != "archives" and not judge_field(path, source, plain):
            judge = (
                judge_other
                if source.format.endswith("jpeg")
                else judges.get(source.format.partition("+")[0], judge_other)
            )
            judge(data, source, arrays, copy)
        assert copy == data or path.name in ("shapes_zstd.tif",), path
    assert refused[Damaged] == {path.name for path in (corpus / "formats/png").glob("x*.png")}
    stills = {name for name in refused[NotCodable] if name.endswith((".png", ".tif", ".tiff", ".bmp"))}
    assert stills == {"pal4rle.bmp", "pal8rle.bmp"}
