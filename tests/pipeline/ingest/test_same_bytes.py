"""Files come back with their SHA-256, and their arrays are what their own libraries show."""

import contextlib
import io
import json
import shutil
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from support import odd_files, odd_folders
from support.archives import causes, disk_bytes, objects, picture, write, write_png
from support.clips import container_bytes
from support.release import PINNED
from support.stills import make_tiff

from jirei.pipeline import decode_file, encode_file, ls

pytestmark = pytest.mark.usefixtures("serial")


def assert_exact(site, **options):
    assert site.compress(**options).failures == []
    verified = site.verify(against=True)
    assert (verified.failures, verified.equivalent, verified.safe_to_delete) == ([], [], True)
    assert site.restored() == objects(site.source)


@pytest.mark.parametrize("make", odd_files.INPUTS)
def test_an_odd_file(site, tmp_path, make):
    made = make()
    write(path := site.source / f"a{made.suffix}", made.data)
    assert_exact(site)
    if path.name in (archive := site.open()) or not made.may_be_kept:
        np.testing.assert_array_equal(archive[path.name][...], made.array, strict=True)
        assert all(word in json.dumps(archive[path.name].attrs) for word in made.attrs)
    encode_file(path, tmp_path / "a.jri", "fast")
    decode_file(tmp_path / "a.jri", copy := tmp_path / path.name)
    assert copy.read_bytes() == made.data


@pytest.mark.parametrize("make", odd_folders.FOLDERS)
def test_an_odd_folder(site, make):
    made = make()
    for path, data in made.files.items():
        write(site.source / "x" / path, data)
    assert site.compress(sequences=["*.pgm"]).ok
    np.testing.assert_array_equal(site.open()[f"x/{made.path}".rstrip("/")][...], made.array)
    restored = site.restored()
    for path, data in made.files.items():
        assert restored[f"x/{path}"] == data or zlib.decompress(restored[f"x/{path}"]) == zlib.decompress(data)


def test_a_restored_folder_can_be_the_source(site):
    for seed in range(8):
        write_png(site.source / f"{seed}.png", 160, 160, 3, seed=seed)
    site.compress()
    size, site.source = disk_bytes(site.archive), site.out
    site.restore()
    result = site.compress()
    assert (result.ok, result.unchanged) == (True, 8)
    assert disk_bytes(site.archive) < 1.05 * size


def test_frames_of_a_clip_pass_the_gate_too(site, monkeypatch):
    for number in range(3):
        write_png(site.source / f"f{number}.png", 30, 30, seed=number)
    assert_exact(site, sequences=["*.png"])
    assert {row.storage for row in site.open().files()} == {"clip"}
    shutil.rmtree(site.archive)
    monkeypatch.setattr("jirei.datasets.formats.exactness.rebuild", lambda *args: args[-1].write(b"\x89PNG"))
    assert site.compress(sequences=["*.png"]).kept == {"it would not come back byte for byte": 3}


def test_an_animation_codes_its_later_frames(site):
    frames = [Image.fromarray(picture(70, 80, 3, seed=seed)) for seed in range(4)]
    frames[0].save(site.source / "a.png", save_all=True, append_images=frames[1:])
    assert_exact(site)
    assert np.array_equal(site.open()["a.png"], frames[0])
    assert np.array_equal(zarr.open(site.archive / "a.png/frames")[:], frames[1:])


def test_restoring_uses_no_librarys_deflate(site):
    write_png(site.source / "a.png", 140, 140, 3)
    write(site.source / "b.tif", make_tiff(picture(140, 140), compression="zlib"))
    site.compress()
    script = (
        "import sys, zlib, imagecodecs; from jirei.pipeline import open_archive; a = open_archive(sys.argv[1]);"
        "zlib.compress = zlib.compressobj = imagecodecs.deflate_encode = imagecodecs.zlib_encode = None;"
        "sys.stdout.buffer.write(a.read_bytes('a.png') + a.read_bytes('b.tif'))"
    )
    done = subprocess.run([sys.executable, "-c", script, site.archive], capture_output=True, check=True)
    assert done.stdout == (site.source / "a.png").read_bytes() + (site.source / "b.tif").read_bytes()


def zstd_tiff(change=bytes, samples=None, tags=()):
    image = odd_files.picture(1)
    stored = image if samples is None else samples
    return odd_files.tiff(image, 50000, [change(imagecodecs.zstd_encode(stored.tobytes(), 1))], dict(tags))


def write_equivalents(folder):
    write(folder / "a.tif", zstd_tiff())
    write(folder / "b.mkv", container_bytes(size=(64, 48), times=range(3)))
    zarr.create_array(folder / "c", data=picture(40, 40), chunks=(20, 40))


def test_exact_keeps_as_bytes_what_only_a_library_can_compress(site):
    write_equivalents(site.source)
    site.compress(force_coding=True)
    assert sum(not file["exact"] for file in ls(site.archive)) == 4
    assert_exact(site, exact=True, force_coding=True)
    assert all(file["exact"] for file in ls(site.archive, all_versions=True))
    assert site.compress(exact=True).files == 0


@pytest.mark.parametrize(
    "data",
    [
        zstd_tiff(lambda strip: strip + b"frame 42"),
        zstd_tiff() + b"EDITS-01",
        zstd_tiff(samples=odd_files.picture(1, shape=(160, 176)), tags={322: 176, 323: 160}),
    ],
    ids=["after the stream", "a trailer", "past the edge"],
)
def test_a_tiff_that_would_lose_anything_is_not_equivalent(site, data):
    write(site.source / "a.tif", data)
    assert_exact(site)
    assert [cost.storage for cost in site.open().files()] == ["bytes"]


@pytest.mark.parametrize(
    "options",
    [{}, {"shards": (20, 40)}, {"zarr_format": 2}, {"compressors": {"name": "gzip", "configuration": {"level": 1}}}],
    ids=str,
)
def test_a_chunk_keeps_what_lies_past_the_edge_and_after_its_stream(site, options):
    whole = picture(20, 40)
    for name in "ab":
        zarr.create_array(site.source / name, data=whole, chunks=(20, 20), **options).resize((15, 30))
    chunk = max(path for path in (site.source / "b").rglob("[0-9]*") if path.is_file())
    write(
        chunk,
        chunk.read_bytes() + bytes(8)
        if "shards" not in options
        else chunk.read_bytes()[:-36] + b"junk" + chunk.read_bytes()[-36:],
    )
    site.compress()
    assert "a" in site.open()
    assert site.restored()[chunk.relative_to(site.source).as_posix()] == chunk.read_bytes()
    (restored := zarr.open(site.out / "a")).resize(whole.shape)
    assert np.array_equal(restored[:], whole)


def test_exact_archives_a_version_1_record_again(site, tmp_path):
    shutil.unpack_archive(PINNED / "0.1.0/archive.zip", site.archive)
    shutil.unpack_archive(PINNED / "0.1.0/source.tar.xz", tmp_path)
    assert "stills/colour.png" in site.verify(against=True).equivalent
    assert site.compress(exact=True, sequences=["frames/*.png"], force_coding=True).ok
    assert site.verify(against=True).equivalent == []
    assert site.restored(1) == objects(site.source)


def test_recode_codes_what_an_earlier_run_kept_as_bytes(site):
    write(site.source / "a.tif", zstd_tiff())
    site.compress(exact=True)
    assert (site.compress().files, site.compress(recode=True).files) == (0, 1)
    assert "a.tif" in site.open()


def _tiles(image, side, crop):
    corners = [(y, x) for y in range(0, len(image), side) for x in range(0, image.shape[1], side)]
    tiles = [image[y : y + side, x : x + side] for y, x in corners]
    return [(tile if crop else np.pad(tile, [(0, side - n) for n in tile.shape], "wrap")).tobytes() for tile in tiles]


def _no_final_block(data):
    deflater = zlib.compressobj()
    return deflater.compress(data) + deflater.flush(zlib.Z_SYNC_FLUSH)


GREY = odd_files.picture(2)
TIFFS = {
    "no final block": (8, [_no_final_block(GREY.tobytes())], {}),
    "cropped tiles": (1, _tiles(GREY, 64, True), {322: 64, 323: 64}),
    "cropped tiles under Deflate": (8, list(map(zlib.compress, _tiles(GREY, 64, True))), {322: 64, 323: 64}),
    "junk in tiles": (8, list(map(zlib.compress, _tiles(GREY, 64, False))), {322: 64, 323: 64}),
    "a surplus": (8, [zlib.compress(GREY.tobytes() + b"more" * 200)], {}),
}


@pytest.mark.parametrize("name", TIFFS)
def test_an_unusual_tiff_is_coded(site, name):
    write(site.source / "a.tif", odd_files.tiff(GREY, *TIFFS[name]))
    assert_exact(site, force_coding=True)
    assert np.array_equal(site.open()["a.tif"], GREY)


def _with_idat(png, change, sizes):
    """The PNG with its one IDAT chunk's plain bytes changed, in chunks of these sizes and then the rest."""
    start, end = png.index(b"IDAT") - 4, png.index(b"IEND") - 4
    pieces, data = [], change(zlib.decompress(png[start + 8 : end - 4]))
    for size in [*sizes, len(data)]:
        part, data = b"IDAT" + data[:size], data[size:]
        pieces.append(struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)))
    return png[:start] + b"".join(pieces) + png[end:]


PNG = bytes(imagecodecs.png_encode(picture(40, 41)))
PNGS = {
    "uneven and empty chunks": _with_idat(PNG, zlib.compress, [0, 1, 100, 100, 0, 7]),
    "an empty last chunk": _with_idat(PNG, zlib.compress, [10**6]),
    "no final block": _with_idat(PNG, _no_final_block, []),
    "more rows": _with_idat(PNG, lambda plain: zlib.compress(plain + bytes(500)), []),
    "bytes after the stream": _with_idat(PNG, lambda plain: zlib.compress(plain) + b"more", [64] * 3),
    "no end chunk": PNG[:-12],
    "a trailer": PNG + b"trailer",
}


@pytest.mark.parametrize("name", PNGS)
def test_an_unusual_png_is_coded(site, name):
    write(site.source / "a.png", PNGS[name])
    assert_exact(site, force_coding=True)
    assert np.array_equal(site.open()["a.png"], Image.open(io.BytesIO(PNGS[name])))


def test_a_pngs_padding_bits_are_kept(site):
    rows = np.packbits(picture(40, 48) % 2, axis=1)
    header = b"IHDR" + struct.pack(">IIBB3x", 41, 40, 1, 0)
    start = PNG[:12] + header + struct.pack(">I", zlib.crc32(header))
    data = _with_idat(start + PNG[33:], lambda _: zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes()), [])
    write(site.source / "a.png", data)
    assert_exact(site, force_coding=True)
    assert np.array_equal(site.open()["a.png"], picture(40, 48)[:, :41] % 2)


def test_a_failed_checksum_is_still_damage(site):
    write(site.source / "a.png", _with_idat(PNG, lambda plain: zlib.compress(plain)[:-1] + b"x", []))
    write(site.source / "b.tif", odd_files.tiff(GREY, 8, [zlib.compress(GREY.tobytes())[:-1] + b"x"], {}))
    assert causes(site.compress()).keys() == {"a.png", "b.tif"}


@pytest.mark.parametrize("dtype", ["u2", "i2"])
@pytest.mark.parametrize("frames", [1, 3])
def test_dicom_with_an_overlay_in_its_spare_bits_and_no_count_of_frames(site, dtype, frames):
    pydicom = pytest.importorskip("pydicom")
    words = (odd_files.picture(3, 12, (frames * 50, 60)) | (picture(frames * 50, 60) % 2).astype("u2") << 14).view(
        dtype
    )
    extra = (0x00280010, "US", 50), (0x00280030, "DS", [0.5, 0.25])
    write(path := site.source / "a.dcm", odd_files.dicom(words, 12, *extra))
    assert_exact(site)
    with pytest.warns(UserWarning, match="frames") if frames > 1 else contextlib.nullcontext():
        np.testing.assert_array_equal(site.open()["a.dcm"][...], pydicom.dcmread(path).pixel_array, strict=True)
    assert site.open()["a.dcm"].attrs == {"pixel_size": {"y": 0.5, "x": 0.25}, "units": {"y": "mm", "x": "mm"}}


def test_what_a_file_says_of_its_samples_is_in_the_attrs(site):
    write(site.source / "geo.tif", odd_files.sparse_nodata_read_as_zero().data)
    metadata = {"unit": "um", "spacing": 3.0, "axes": "ZYX"}
    tifffile.imwrite(site.source / "ij.tif", picture(5, 30, 30), imagej=True, resolution=(4, 2), metadata=metadata)
    Image.fromarray(picture(30, 30)).save(site.source / "a.png", dpi=(254, 127))
    site.compress(force_coding=True)
    geo = {"epsg": 32633, "geotransform": [5e5, 30, 0, 4e6, 0, -30], "pixel_size": {"y": 30, "x": 30}, "nodata": -9999}
    assert site.open()["geo.tif"].attrs == geo == zarr.open(site.archive)["geo.tif"].attrs.asdict()
    assert site.open()["ij.tif"].attrs == {
        "pixel_size": {"z": 3, "y": 0.5, "x": 0.25},
        "units": dict.fromkeys("zyx", "um"),
    }
    assert site.open()["a.png"].attrs["pixel_size"] == {"y": 0.2, "x": 0.1}


def test_a_videos_rotation_is_in_the_attrs(site):
    data = container_bytes("mov", "rawvideo", "rgb24", size=(16, 16), times=range(2))
    upright, turned = (struct.pack(">5i", *cells) for cells in ((2**16, 0, 0, 0, 2**16), (0, 2**16, 0, -(2**16), 0)))
    at = data.index(upright, data.index(b"tkhd"))
    write(site.source / "a.mov", data[:at] + turned + data[at + 20 :])
    assert_exact(site, force_coding=True)
    assert site.open()["a.mov"].attrs["rotation"] == -90
