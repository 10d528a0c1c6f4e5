import contextlib
import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, TiffImagePlugin
from support.stills import (
    Tiled,
    assert_same_tiff,
    make_tiff,
    noise,
    raw_tiff,
    round_trip,
    same_bits,
    take_apart,
    with_pillow,
)

from jirei.datasets import Damaged, NotCodable, difference, open_source, rebuild
from jirei.datasets.formats.tiff import slabs
from jirei.datasets.formats.tiff.equivalent import recipe as equivalent
from jirei.datasets.samples import windows

GREY = {256: [32], 257: [16], 258: [8], 262: [1]}
RAMP = (np.add.outer(np.arange(40), np.arange(50)) + noise((40, 50), bits=2)).astype("u1")
COLOUR = np.dstack([RAMP, RAMP[::-1], RAMP // 2])


def check(data, expected=None, axes=None):
    source, arrays, copy = round_trip(data)
    assert_same_tiff(data, copy)
    expected = tifffile.imread(io.BytesIO(data)) if expected is None else expected
    assert same_bits(arrays[0], expected)
    assert arrays[0].dtype == ("u1" if expected.dtype == bool else expected.dtype)
    assert axes in (None, source.arrays[0].axes)
    return source, copy


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd", "lzma"])
@pytest.mark.parametrize(
    "options",
    [
        {"rowsperstrip": 7},
        {"tile": (16, 32), "byteorder": ">"},
        {"tile": (32, 16), "planarconfig": "separate", "bigtiff": True},
        {"planarconfig": "separate", "byteorder": ">", "bigtiff": True},
    ],
)
def test_compressions_and_layouts(compression, options):
    image = noise((3, 37, 41) if "planarconfig" in options else (37, 41, 3), "u2")
    source, _ = check(make_tiff(image, photometric="rgb", compression=compression, **options), image)
    assert source.same_bytes == (compression not in ("zstd", "lzma"))


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "f2", "f4", "f8"])
def test_predictors(dtype, byteorder):
    image = noise((21, 19, 3), dtype)
    check(make_tiff(image, byteorder, photometric="rgb", compression="zlib", predictor=True, tile=(16, 16)), image)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("bits", [1, 2, 4, 6, 10, 12, 14])
def test_packed_samples(bits, compress):
    image = noise((16, 31), "u1" if bits < 8 else "u2", bits)
    spread = (image[..., None] >> np.arange(bits)[::-1] & 1).reshape(16, -1)
    strips = [part.tobytes() for part in np.split(np.packbits(spread, axis=1), 2)]
    tags = GREY | {256: [31], 258: [bits], 278: [8], 259: [8 if compress else 1]}
    check(raw_tiff(tags, [zlib.compress(strip) if compress else strip for strip in strips]), image)


@pytest.mark.parametrize("compression", [1, 5])
def test_fill_order_2(compression):
    image = noise((16, 32))
    strip = imagecodecs.lzw_encode(image.tobytes()) if compression == 5 else image.tobytes()
    check(raw_tiff(GREY | {259: [compression], 266: [2]}, [imagecodecs.bitorder_encode(strip)]), image)


@pytest.mark.parametrize(
    ("compression", "tags", "dpi"),
    [("group4", {}, 98), ("group4", {266: 2}, 98), ("tiff_ccitt", {}, 98)]
    + [("group3", {292: options}, dpi) for options, dpi in [(0, 98), (1, 98), (5, 196)]],
)
def test_fax(compression, tags, dpi):
    page = RAMP % 16 > 9
    data = with_pillow(page, "TIFF", compression=compression, tiffinfo=tags, dpi=(204, dpi), strip_size=200)
    _, (array,), copy = round_trip(data)
    assert np.array_equal(array, page)
    assert np.array_equal(np.asarray(Image.open(io.BytesIO(copy))), page)
    assert copy == data
    with contextlib.suppress(Damaged):  # transmission errors, which libtiff may patch up
        assert round_trip(broken := data[:20] + bytes(6) + data[26:])[2] == broken


@pytest.mark.parametrize("layout", [{"rowsperstrip": 24}, {"tile": (32, 32)}])
@pytest.mark.parametrize(
    ("compression", "image", "options"),
    [
        ("png", COLOUR.astype("u2") * 257, {}),
        ("webp", COLOUR, {"lossless": True}),
        ("jpeg2000", COLOUR, {"reversible": True}),
        ("jpeg2000", RAMP.astype("i2") - 30, {"reversible": True}),
        ("jpegxl", RAMP.astype("u2") * 9, {"lossless": True}),
        ("jpeg", RAMP, {"lossless": True}),
        ("lerc", RAMP.astype("f4") / 7, {"compression": "zstd"}),
    ],
)
def test_segments_that_are_images(compression, image, options, layout):
    check(make_tiff(image, compression=compression, compressionargs=options, **layout), image)


@pytest.mark.parametrize(
    ("compression", "options"),
    [("webp", {"lossless": False}), ("jpeg2000", {"reversible": False}), ("jpegxl", {"distance": 4})],
)
def test_lossy_files_are_left_alone(compression, options):
    with pytest.raises(NotCodable, match="lossy"):
        take_apart(make_tiff(np.tile(COLOUR, (2, 2, 1)), compression=compression, compressionargs=options))


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((5, 17, 18), {"metadata": None}, "zyx"),
        ((5, 17, 18), {"metadata": {"axes": "TYX"}}, "tyx"),
        ((2, 5, 17, 18), {}, "tzyx"),
        ((5, 17, 18, 3), {"photometric": "rgb"}, "zyxc"),
        ((5, 3, 17, 18), {"photometric": "rgb", "planarconfig": "separate"}, "zcyx"),
        ((2, 3, 5, 17, 18), {"imagej": True}, "tzcyx"),
        ((2, 3, 5, 17, 18), {"ome": True, "metadata": {"axes": "TCZYX"}}, "tczyx"),
        ((2, 5, 17, 18, 3), {"ome": True, "metadata": {"axes": "CTYXS"}}, "ztyxc"),
        ((5, 17, 18), {"volumetric": True, "tile": (1, 16, 16)}, "zyx"),
    ],
)
def test_pages_form_stacks(shape, options, axes, compression):
    check(make_tiff(noise(shape), compression=compression, **options), noise(shape), axes)


def test_imagej_stack_behind_one_directory():
    stack = noise((6, 17, 18), "u2")
    check(make_tiff(stack, imagej=True, truncate=True, metadata={"axes": "TYX"}), stack, "tyx")


def test_metamorph_stack_behind_one_directory():
    stack = noise((6, 17, 18), "u2")
    data = make_tiff(stack[0], metadata=None, extratags=[(33629, "2I", 6, [1] * 12, True)]) + stack[1:].tobytes()
    source, (array,), _ = round_trip(data)
    assert (source.arrays[0].axes, np.array_equal(array, stack)) == ("zyx", True)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_libtiffs_lzma_fits_its_room_again(dtype):
    walk = np.cumsum(noise((60, 70), bits=2), axis=1).astype(dtype)
    data = with_pillow(walk, "TIFF", compression="lzma")
    assert len(check(data, walk)[1]) == len(data)


def test_bytes_after_one_page_of_an_ome_set_are_not_frames():
    description = '<OME><Pixels DimensionOrder="XYZCT" SizeZ="3" SizeC="1" SizeT="1"/></OME>'
    data = make_tiff(RAMP, description=description, metadata=None) + bytes(3 * RAMP.size)
    assert round_trip(data)[0].arrays[0].shape == RAMP.shape


def test_a_pyramid_with_a_lossy_label_and_private_tags():
    file, stack = io.BytesIO(), noise((2, 64, 64), "u2")
    tags = [
        (33550, "d", 3, (0.5, 0.5, 0), False),
        (65000, "s", 0, "private", False),
        (65001, "B", 90, bytes(90), False),
    ]
    with tifffile.TiffWriter(file) as writer:
        options = {"tile": (16, 16), "compression": "zlib", "compressionargs": {"level": 0}}
        writer.write(stack, subifds=2, extratags=tags, **options)
        writer.write(stack[:, ::2, ::2], subfiletype=1, **options)
        writer.write(stack[:, ::4, ::4], subfiletype=1)
        writer.write(COLOUR, compression="jpeg")
    source, copy = check(file.getvalue(), stack)
    assert copy == file.getvalue()
    assert [(spec.name, spec.shape[1]) for spec in source.arrays] == [("0", 64), ("1", 32), ("2", 16)]


def test_exif_gps_and_data_that_only_a_private_pointer_reaches():
    info = TiffImagePlugin.ImageFileDirectory_v2()
    info[34665], info[34853] = {36867: "2020:01:02 03:04:05", 37500: b"maker note"}, {1: "N", 2: (1.0, 2.0, 3.0)}
    data = with_pillow(RAMP, "TIFF", tiffinfo=info)
    # Replace the strip with a compressed one at the end, so that the old samples are bytes that no tag names.
    strip = zlib.compress(RAMP.tobytes(), 0)
    with tifffile.TiffFile(file := io.BytesIO(data + strip + b"trailer")) as opened:
        for code, value in {259: 8, 273: len(data), 279: len(strip)}.items():
            opened.pages[0].tags[code].overwrite(value)
    _, copy = check(file.getvalue(), RAMP)
    exif = Image.open(io.BytesIO(copy)).getexif()
    assert (exif.get_ifd(34665)[37500], exif.get_ifd(34853)[1]) == (b"maker note", "N")
    assert copy.index(RAMP.tobytes()) == data.index(RAMP.tobytes())
    assert copy.endswith(b"trailer")
    for old in (b"maker note", b"trailer"):
        assert difference(file, io.BytesIO(copy.replace(old, old.upper()))) == "the metadata differs"


@pytest.mark.parametrize("compression", [1, 8])
def test_absent_tiles_stay_absent(compression):
    tile = noise((16, 16))
    stored = zlib.compress(tile.tobytes()) if compression == 8 else tile.tobytes()
    data = raw_tiff(GREY | {259: [compression], 322: [16], 323: [16]}, [b"", stored], (324, 325))
    _, copy = check(data, np.hstack([0 * tile, tile]))
    assert tifffile.TiffFile(io.BytesIO(copy)).pages[0].databytecounts[0] == 0


def test_padding_of_uncompressed_tiles_is_kept():
    tiles = noise((4, 16, 16))
    data = raw_tiff(GREY | {256: [21], 257: [19], 322: [16], 323: [16]}, list(map(bytes, tiles)), (324, 325))
    assert check(data)[1] == data


def test_segments_that_outgrow_their_room_and_their_tables(monkeypatch):
    # Four strips share one stream. Written one by one, they pass the 65,535 bytes that the offsets' type can hold.
    strip = imagecodecs.zstd_encode((part := noise((20, 1500))).tobytes())
    tags = GREY | {256: [1500], 257: [80], 259: [50000], 278: [20], 273: [8] * 4, 279: [len(strip)] * 4}
    data = raw_tiff(tags, [strip], table_type=3)
    with pytest.raises(NotCodable, match="would not fit"):
        take_apart(data)
    monkeypatch.setattr(equivalent, "_check_room", lambda *_: None)  # as format 1 archived it
    _, copy = check(data, np.vstack([part] * 4))
    assert tifffile.TiffFile(io.BytesIO(copy)).pages[0].tags[273].dtype == 4


def test_cloud_optimised_geotiff_keeps_the_frames_of_its_tiles():
    note = (
        b"GDAL_STRUCTURAL_METADATA_SIZE=000070 bytes\nBLOCK_LEADER=SIZE_AS_UINT4\nBLOCK_TRAILER=LAST_4_BYTES_REPEATED\n"
    )
    tiles = [imagecodecs.zstd_encode(bytes([value]) * 256) for value in (1, 2)]
    body = note + b"".join(struct.pack("<I", len(tile)) + tile + tile[-4:] for tile in tiles)
    places = {324: [8 + body.index(tile) for tile in tiles], 325: list(map(len, tiles))}
    _, copy = check(raw_tiff(GREY | {259: [50000], 322: [16], 323: [16]} | places, [body], (324, 325)))
    page = tifffile.TiffFile(io.BytesIO(copy)).pages[0]
    for start, size in zip(page.dataoffsets, page.databytecounts, strict=True):
        assert struct.unpack_from("<I", copy, start - 4)[0] == size < 256
        assert copy[start + size - 4 : start + size] == copy[start + size : start + size + 4]


def test_odd_pixels():
    data = noise((16, 32, 6)).tobytes()
    for tags, shape, dtype in [
        ({258: [8] * 3, 277: [3], 262: [6]}, (8, 16, 6), "u1"),  # YCbCr 4:2:0
        ({258: [5, 6, 5], 277: [3], 262: [2]}, (16, 32), "u2"),
        ({258: [32], 339: [5]}, (16, 32, 2), "i2"),  # complex, as radar has it
    ]:
        strip = data[: np.prod(shape) * np.dtype(dtype).itemsize]
        _, (array,), copy = round_trip(raw_tiff(GREY | {259: [8]} | tags, [zlib.compress(strip, 0)]))
        assert same_bits(array, np.frombuffer(strip, "<" + dtype).reshape(shape))
        assert zlib.decompressobj().decompress(copy[8:]) == strip
    _, (array,), _ = round_trip(raw_tiff(GREY | {258: [24]}, [data[:1536]]))
    assert array[0, 1] == int.from_bytes(data[3:6], "little")


@pytest.mark.parametrize(
    ("tags", "strip", "error", "message"),
    [
        ({}, zlib.compress(bytes(500)), Damaged, "decodes to 500 bytes"),
        ({}, b"not deflate", Damaged, "malformed"),
        ({279: [999]}, zlib.compress(bytes(512)), Damaged, "cut short"),
        ({256: [60000], 257: [60000]}, zlib.compress(bytes(512)), Damaged, "limit"),
        ({256: [2**31], 257: [2**31]}, zlib.compress(bytes(512)), Damaged, "limit"),
        ({278: [4]}, zlib.compress(bytes(512)), Damaged, "needs 4 strips"),
        ({259: [50000]}, imagecodecs.zstd_encode(bytes(512) + b"more"), NotCodable, "more than its samples"),
        ({259: [34925]}, imagecodecs.lzma_encode(bytes(512)) + b"more", NotCodable, "more than its samples"),
        ({259: [50000], 279: [40]}, imagecodecs.zstd_encode(bytes(512)), NotCodable, "overlap"),
        ({259: [50000], 52545: [1]}, imagecodecs.zstd_encode(bytes(512)), NotCodable, "credentials"),
        ({259: [32809]}, bytes(9), NotCodable, "compression 32809"),
    ],
)
def test_faults_are_named(tags, strip, error, message):
    with pytest.raises(error, match=message):
        take_apart(raw_tiff(GREY | {259: [8]} | tags, [strip]))


def test_one_changed_sample_is_a_difference(monkeypatch):
    monkeypatch.setattr(windows, "BUDGET", 100)
    stack = noise((5, 20, 20))
    original = make_tiff(stack, compression="packbits", tile=(16, 16))
    sample = original.rindex(stack[-1, -1, -4:].tobytes())
    changed = original[:sample] + bytes([original[sample] ^ 1]) + original[sample + 1 :]
    assert difference(io.BytesIO(original), io.BytesIO(changed)) == "the samples differ"


def test_a_chain_of_directories_that_loops_ends():
    data = raw_tiff(GREY, [bytes(512)])
    assert round_trip(data[:-4] + data[4:8])[0].arrays[0].shape == (16, 32)


def test_a_file_that_might_pass_4_gib_is_tried_first(monkeypatch):
    data = make_tiff(noise((64, 64)), compression="zstd")
    monkeypatch.setattr(equivalent, "CLASSIC_SIZE", 2 * len(data))
    take_apart(data)
    monkeypatch.setattr(equivalent, "CLASSIC_SIZE", len(data))
    with pytest.raises(NotCodable, match="4 GiB"):
        take_apart(data)


@pytest.mark.parametrize(("spill", "largest"), [(2**30, 8 * 10 * 70), (1000, 8 * 10 * 10)])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 60}, {"rowsperstrip": 7}, {"tile": (16, 16)}])
def test_a_large_stack_is_rebuilt_from_few_tiles_at_a_time(layout, spill, largest, monkeypatch):
    for module in (windows, slabs):
        monkeypatch.setattr(module, "BUDGET", 1000)
    monkeypatch.setattr(slabs, "SPILL", spill)
    stack = noise((13, 60, 70))
    data = make_tiff(stack, compression="lzw", **layout)
    rebuild("tiff", open_source(io.BytesIO(data)).recipe(), [lazy := Tiled(stack, (8, 10, 10))], out := io.BytesIO())
    assert np.array_equal(tifffile.imread(io.BytesIO(out.getvalue())), stack)
    assert set(lazy.decoded.values()) == {1}
    assert lazy.largest <= max(largest, 1000)
