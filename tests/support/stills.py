"""Small files of every still format, made and read by other code than jirei's."""

import io
import itertools
import struct
import zlib
from collections import Counter

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from jirei.datasets import difference, open_source, rebuild

PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
PLACES = {273, 279, 324, 325}  # the TIFF tags that say where strips and tiles lie


def noise(shape, dtype="u1", bits=None, seed=0):
    """Any bit pattern of the type, NaNs with payloads among them."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if bits or dtype.kind == "b":
        return rng.integers(0, 2 ** (bits or 1), shape).astype(dtype)
    return rng.integers(0, 256, (*shape, dtype.itemsize), np.uint8).view(dtype).reshape(shape)


def same_bits(one, other):
    one, other = (np.asarray(a, a.dtype.newbyteorder("=")) for a in (one, other))
    return one.shape == other.shape and one.itemsize == other.itemsize and one.tobytes() == other.tobytes()


class Tiled:
    """A lazy array that counts how often each of its tiles is decoded."""

    def __init__(self, array, chunks):
        self.array, self.shape, self.dtype, self.chunks = array, array.shape, array.dtype, tuple(chunks)
        self.decoded, self.largest = Counter(), 0

    def __getitem__(self, window):
        spans = [range(s.start // side, -(-s.stop // side)) for s, side in zip(window, self.chunks, strict=True)]
        self.decoded.update(itertools.product(*spans))
        self.largest = max(self.largest, self.array[window].nbytes)
        return self.array[window].copy()


class CountingFile(io.BytesIO):
    bytes_read = 0

    def read(self, size=-1):
        data = super().read(size)
        self.bytes_read += len(data)
        return data


def take_apart(data):
    with open_source(io.BytesIO(data)) as source:
        return source, source.recipe(), [source.read(index) for index in range(len(source.arrays))]


def round_trip(data, side=13):
    """The source, its arrays and the rebuilt file, with all that holds for every format checked on the way."""
    source, recipe, arrays = take_apart(data)
    lazy = []
    for index, (spec, array) in enumerate(zip(source.arrays, arrays, strict=True)):
        assert (array.shape, array.dtype, array.ndim) == (spec.shape, spec.dtype, len(spec.axes))
        window = tuple(slice(length // 3, length - length // 4) for length in array.shape)
        assert same_bits(source.read(index, window), array[window])
        assert same_bits(np.concatenate(list(source.bands(index, side))), array)
        lazy.append(Tiled(array, [side if letter in "yx" else 2 for letter in spec.axes]))
    out = io.BytesIO()
    rebuild(source.format, recipe, lazy, out)
    assert all(set(array.decoded.values()) == {1} for array in lazy)
    assert out.getvalue() == data or not source.same_bytes
    assert difference(io.BytesIO(data), out) is None
    return source, arrays, out.getvalue()


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png_chunks(data):
    """Every chunk as its type and content, with one empty IDAT for the image data; then what follows IEND."""
    found, at = [], 8
    while not found or found[-1][0] != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, at)
        if kind != b"IDAT" or found[-1][0] != b"IDAT":
            found.append((kind, b"" if kind == b"IDAT" else data[at + 8 : at + 8 + length]))
        at += length + 12
    return found, data[at:]


def make_png(samples, depth, colour, interlaced=False, before=b"", after=b"", extra_data=b""):
    """Every row has filter 2, which refers to the row above."""
    height, width = samples.shape[:2]
    passes = [samples]
    if interlaced:
        grids = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]
        passes = [samples[y::down, x::across] for y, x, down, across in grids]
    data = b""
    for part in filter(np.size, passes):
        bits = part.reshape(len(part), -1, 1) >> np.arange(depth)[::-1] & 1
        rows = np.packbits(bits.reshape(len(part), -1), axis=1)
        data += b"".join(b"\2" + row.tobytes() for row in np.diff(rows, axis=0, prepend=np.uint8(0)))
    if colour == 3 and b"PLTE" not in before:
        before += png_chunk(b"PLTE", noise((2**depth, 3)).tobytes())
    header = png_chunk(b"IHDR", struct.pack(">IIBBxxB", width, height, depth, colour, interlaced))
    image = png_chunk(b"IDAT", zlib.compress(data + extra_data))
    return b"\x89PNG\r\n\x1a\n" + header + before + image + after + png_chunk(b"IEND", b"")


def assert_same_png(original, copy):
    assert png_chunks(copy) == png_chunks(original)
    assert same_bits(imagecodecs.png_decode(copy), imagecodecs.png_decode(original))


def make_tiff(array, byteorder="<", bigtiff=False, imagej=False, ome=False, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, array, byteorder=byteorder, bigtiff=bigtiff, imagej=imagej, ome=ome, **options)
    return file.getvalue()


def raw_tiff(tags, segments, tables=(273, 279), table_type=4):
    """A little-endian TIFF of one page, with the segments first. Tags map to lists of integers."""
    offsets = list(itertools.accumulate(map(len, segments), initial=8))
    places = [offset * bool(segment) for offset, segment in zip(offsets, segments, strict=False)]
    tags = {tables[0]: places, tables[1]: list(map(len, segments))} | tags
    body, entries = b"".join(segments), b""
    for code, values in sorted(tags.items()):
        kind = table_type if code in tables else 3 if max(values) < 65536 else 4
        value = np.array(values, "<u2" if kind == 3 else "<u4").tobytes()
        if len(value) > 4:
            body, value = body + value, struct.pack("<I", 8 + len(body))
        entries += struct.pack("<HHI4s", code, kind, len(values), value)
    return b"II*\0" + struct.pack("<I", 8 + len(body)) + body + struct.pack("<H", len(tags)) + entries + bytes(4)


def with_pillow(array, kind, mode=None, **options):
    file, image = io.BytesIO(), Image.fromarray(array)
    (image.convert(mode) if mode else image).save(file, kind, **options)
    return file.getvalue()


def tiff_pages(data):
    """The tags and the samples of every page and SubIFD, as tifffile reads them."""
    found = []
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        pending = list(tiff.pages)
        while pending:
            page = pending.pop(0)
            pending[:0] = page.pages or []
            tags = [(t.code, t.dtype, t.count, repr(t.value)) for t in page.tags if t.code not in PLACES]
            found.append((tags, page.asarray()))
    return found


def assert_same_tiff(original, copy):
    for (tags, samples), (new_tags, new_samples) in zip(tiff_pages(original), tiff_pages(copy), strict=True):
        assert new_tags == tags
        assert same_bits(new_samples, samples)


def make_dicom(pixels, syntax="1.2.840.10008.1.2.1", photometric="MONOCHROME2", **elements):
    import pydicom

    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID, dataset.PatientName = "1.2.840.10008.5.1.4.1.1.7", "1.2.3", "A^B"
    dataset.set_pixel_data(pixels, photometric, 8 * pixels.itemsize, generate_instance_uid=False)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.DataSetTrailingPadding = b"after the pixels"
    for name, value in elements.items():
        setattr(dataset, name, value)
    file = io.BytesIO()
    dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


def make_fits(*units):
    from astropy.io import fits

    file = io.BytesIO()
    fits.HDUList(list(units)).writeto(file)
    return file.getvalue()


def make_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()
