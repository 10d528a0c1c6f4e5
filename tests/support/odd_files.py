"""Odd but ordinary files, each with what is right for it."""

import io
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import pydicom
import tifffile
from numpy.typing import NDArray
from PIL import Image

HEIGHT, WIDTH = 150, 170  # past 128 × 128, so that plain zarr sees the array too
GROUP_4, LZW, DEFLATE = 4, 5, 8
CLEAR, END = 256, 257  # LZW's codes
Tags = Mapping[int, int | str | Sequence[int] | Sequence[float]]


class Input(NamedTuple):
    """A file, and what is right for it."""

    suffix: str
    data: bytes
    array: NDArray[Any] | None = None  # what `open_archive` shows
    may_be_kept: bool = False  # as bytes, with no array
    attrs: tuple[str, ...] = ()  # each is found somewhere in the array's attrs


def picture(seed: int, bits: int = 8, shape: tuple[int, ...] = (HEIGHT, WIDTH)) -> NDArray[Any]:
    """Waves under a little noise, which coding makes smaller than a file's own compression does."""
    y, x = np.indices(shape)[-2:]
    waves = 0.5 + 0.2 * np.sin(x / 11 + seed) + 0.2 * np.cos(y / 7 + x / 29)
    noise = np.random.default_rng(seed).integers(0, 4, shape)
    return (waves * 2**bits + noise).astype(np.uint8 if bits <= 8 else np.uint16)


def tiff(image: NDArray[Any], compression: int, segments: Sequence[bytes], tags: Tags) -> bytes:
    """A grey TIFF: its segments as they are given, then its directory. An empty segment is absent."""
    counts = [len(segment) for segment in segments]
    offsets = [8 + sum(counts[:index]) if count else 0 for index, count in enumerate(counts)]
    tables = {324: offsets, 325: counts} if 322 in tags else {273: offsets, 278: len(image), 279: counts}
    samples = {258: 8 * image.itemsize, 262: 1, 277: 1, 339: " uif".index(image.dtype.kind)}
    every: Tags = {256: image.shape[1], 257: len(image), 259: compression, **samples, **tables, **tags}
    body, entries = b"".join(segments), b""
    for code, value in sorted(every.items()):
        if isinstance(value, str):
            kind, count, data = 2, len(value) + 1, value.encode() + b"\0"
        else:
            values = [value] if isinstance(value, int) else value
            kind, letter = (12, "d") if isinstance(values[0], float) else (4, "I") if code in tables else (3, "H")
            count, data = len(values), struct.pack(f"<{len(values)}{letter}", *values)
        body += bytes(len(body) % 2)
        if len(data) > 4:
            data, body = struct.pack("<I", 8 + len(body)), body + data
        entries += struct.pack("<HHI4s", code, kind, count, data)
    body += bytes(len(body) % 2)
    return b"II*\0" + struct.pack("<I", 8 + len(body)) + body + struct.pack("<H", len(every)) + entries + bytes(4)


def lzw_codes(data: bytes, early: int = 1) -> list[str]:
    """TIFF's LZW codes as binary digits, up to the end code. Codes widen `early` entries before they have to."""
    table: dict[tuple[int, int], int] = {}

    def digits(code: int, pending: int = 0) -> str:
        return f"{code:0{(END + len(table) + pending + early).bit_length()}b}"

    codes, prefix = [digits(CLEAR)], data[0]
    for byte in data[1:]:
        if (prefix, byte) in table:
            prefix = table[prefix, byte]
            continue
        codes.append(digits(prefix))
        table[prefix, byte], prefix = END + 1 + len(table), byte
        if END + len(table) == 4093:
            codes.append(digits(CLEAR))
            table.clear()
    return [*codes, digits(prefix), digits(END, pending=1)]


def packed(codes: Iterable[str]) -> bytes:
    return np.packbits([digit == "1" for digit in "".join(codes)]).tobytes()


def dicom(words: NDArray[Any], bits_stored: int, *elements: tuple[int, str, Any]) -> bytes:
    """An uncompressed grey DICOM image, with further elements as tag, representation and value."""
    file, dataset = io.BytesIO(), pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, "2.25.1"
    dataset.Rows, dataset.Columns = words.shape
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8 * words.itemsize, bits_stored, bits_stored - 1
    dataset.PixelRepresentation = int(words.dtype.kind == "i")
    for element in ((0x7FE00010, "OW", words.tobytes()), *elements):
        dataset.add_new(*element)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


def ome_tiff(pages: NDArray[np.uint16], sizes: str, children: str) -> bytes:
    """An uncompressed OME-TIFF, with these attributes and children in its Pixels element."""
    file = io.BytesIO()
    description = (
        '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
        f'SizeX="{pages.shape[2]}" SizeY="{pages.shape[1]}" {sizes}>{children}</Pixels></Image></OME>'
    )
    tifffile.imwrite(file, pages, photometric="minisblack", description=description, metadata=None)
    return file.getvalue()


def hyperstack(pages: NDArray[np.uint16], lines: str) -> bytes:
    """An ImageJ hyperstack, with these lines in its description."""
    file, description = io.BytesIO(), f"ImageJ=1.53t\nimages={len(pages)}\nhyperstack=true\n{lines}\n"
    tifffile.imwrite(file, pages, photometric="minisblack", description=description, metadata=None)
    return file.getvalue()


def strip_byte_count_zero() -> Input:
    """A Group 4 page whose StripByteCounts is 0, as some scanners write it. libtiff works the count out and reads it.

    It should give the same bytes, and the page as the array or no array.
    """
    page, file = picture(1) > 128, io.BytesIO()
    Image.fromarray(page).save(file, "TIFF", compression="group4")
    with Image.open(file) as written:
        (offset,), (count,) = written.tag_v2[273], written.tag_v2[279]
    strip, image = file.getvalue()[offset : offset + count], page.astype(np.uint8)
    return Input(".tif", tiff(image, GROUP_4, [strip], {258: 1, 279: 0}), image, may_be_kept=True)


def trailer_buried() -> Input:
    """A tightly deflated TIFF that ends in an application's trailer, which is found from the end of the file.

    It should give the same bytes.
    """
    image, notes = picture(2), b"crop=12,8,140,120;rating=4"
    data = tiff(image, DEFLATE, [bytes(imagecodecs.zopfli_encode(image.tobytes()))], {})
    return Input(".tif", data + notes + struct.pack("<I", len(notes)) + b"EDITS-01", image, may_be_kept=True)


def bytes_after_lzw_end() -> Input:
    """An LZW strip that goes on after its end code, within its byte count.

    It should give the same bytes.
    """
    image = picture(3)
    strip = packed(lzw_codes(image.tobytes())) + b"frame 0042, exposure 12.5 ms"
    return Input(".tif", tiff(image, LZW, [strip], {}), image, may_be_kept=True)


def dicom_sign_not_extended() -> Input:
    """Signed DICOM with 12 bits stored of 16, whose four high bits are zeros even where the value is negative.

    It should give int16 with bit 11 as the sign, as pydicom's `pixel_array` gives it.
    """
    image = picture(4, 12).astype(np.int16) - 2048
    return Input(".dcm", dicom(image & 0xFFF, 12), image)


def sparse_nodata_read_as_zero() -> Input:
    """A GeoTIFF of heights with GDAL_NODATA -9999, and two tiles left out because they hold nothing else.

    They should read as -9999, as in GDAL and tifffile.
    """
    image = picture(5, 11, (192, 192)).astype(np.int16)
    image[:64, 64:] = -9999
    tiles = [image[y : y + 64, x : x + 64] for y in (0, 64, 128) for x in (0, 64, 128)]
    segments = [b"" if (tile == -9999).all() else bytes(imagecodecs.zlib_encode(tile.tobytes())) for tile in tiles]
    place: Tags = {33550: (30.0, 30.0, 0.0), 33922: (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)}
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32633)  # projected, UTM zone 33 north
    tags: Tags = {322: 64, 323: 64, **place, 34735: keys, 42113: "-9999"}
    return Input(".tif", tiff(image, DEFLATE, segments, tags), image)


def ome_tiffdata_ignored() -> Input:
    """An OME-TIFF of 3 slices and 2 channels whose TiffData elements put its pages in another order than XYCZT.

    `array[z, c]` should be the page whose TiffData has that FirstZ and FirstC, as in tifffile.
    """
    image = np.stack([picture(10 + plane, 12) for plane in range(6)]).reshape(3, 2, HEIGHT, WIDTH)
    places = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]  # up in one channel, and down in the other
    children = "".join(f'<Channel ID="Channel:0:{c}" SamplesPerPixel="1"/>' for c in range(2)) + "".join(
        f'<TiffData IFD="{page}" FirstZ="{z}" FirstC="{c}" FirstT="0" PlaneCount="1"/>'
        for page, (z, c) in enumerate(places)
    )
    pages = np.stack([image[place] for place in places])
    return Input(".ome.tif", ome_tiff(pages, 'SizeZ="3" SizeC="2" SizeT="1"', children), image)


def imagej_order_ignored() -> Input:
    """An ImageJ hyperstack of 3 slices and 2 channels with `order=zct`: slices vary fastest.

    It should give `czyx`, as in tifffile.
    """
    pages = np.stack([picture(seed, 12) for seed in range(6)])
    return Input(".tif", hyperstack(pages, "channels=2\nslices=3\norder=zct"), pages.reshape(2, 3, HEIGHT, WIDTH))


def ome_attrs_empty() -> Input:
    """An ordinary OME-TIFF, with pixels of 0.325 µm and the channels DAPI and GFP.

    The attrs should hold the pixel size and the channels' names.
    """
    image, names = np.stack([picture(20, 12), picture(21, 12)]), ("DAPI", "GFP")
    channels = "".join(f'<Channel ID="Channel:0:{c}" Name="{n}" SamplesPerPixel="1"/>' for c, n in enumerate(names))
    sizes = 'SizeZ="1" SizeC="2" SizeT="1" PhysicalSizeX="0.325" PhysicalSizeY="0.325"'
    return Input(".ome.tif", ome_tiff(image, sizes, channels + "<TiffData/>"), image, attrs=("0.325", *names))


def lzw_junk_called_damaged() -> Input:
    """An LZW strip with junk where its end code should be. libtiff stops once it has the rows, and reads it.

    It should give status 0, the same bytes, and the picture as the array or no array.
    """
    image = picture(6)
    strip = packed([*lzw_codes(image.tobytes())[:-1], "1" * 48])
    return Input(".tif", tiff(image, LZW, [strip], {}), image, may_be_kept=True)


def bmp_last_row_not_padded() -> Input:
    """A 24-bit BMP with no padding after its last row, and sizes in its header that say so. Pillow reads it.

    It should give the picture, and status 0.
    """
    image = np.stack([picture(seed) for seed in range(3)], axis=-1)
    rows = bytes(-3 * WIDTH % 4).join(row.tobytes() for row in image[::-1, :, ::-1])
    header = struct.pack("<2sIIIIiiHHII16x", b"BM", 54 + len(rows), 0, 54, 40, WIDTH, HEIGHT, 1, 24, 0, len(rows))
    return Input(".bmp", header + rows, image)


INPUTS = (
    strip_byte_count_zero,
    trailer_buried,
    bytes_after_lzw_end,
    dicom_sign_not_extended,
    sparse_nodata_read_as_zero,
    ome_tiffdata_ignored,
    imagej_order_ignored,
    ome_attrs_empty,
    lzw_junk_called_damaged,
    bmp_last_row_not_padded,
)
