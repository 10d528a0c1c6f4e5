import io
import struct

import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from support.archives import write
from support.jpegs import containers, make_jpeg, pixels, zoo

from jirei.datasets import NotCodable
from jirei.datasets.formats import jpeg
from jirei.pipeline import bench, decode_file, encode_file, open_store, stats
from jirei.pipeline.errors import JobError
from jirei.pipeline.ingest import chunking


def fill(site, files):
    for name, data in files.items():
        write(site.source / name, data)
    return files


def test_the_archive_gives_the_files_and_pillows_pixels(site):
    files = fill(site, {f"{name}.jpg": data for name, data in zoo().items()})
    assert site.compress().ok
    site.assert_round_trip()
    archive, group = site.open(), zarr.open_group(open_store(site.archive), mode="r")
    assert sorted(archive) == sorted(files)
    for (name, data), many in zip(files.items(), archive.read_many(files), strict=True):
        assert archive.read_bytes(name) == data
        for found in (archive[name][...], many, group[name][...]):
            assert np.array_equal(found, pixels(data)), name
    assert {(file.format, file.storage) for file in archive.files()} == {("jpeg", "pack")}
    assert stats(site.archive).kept_as_bytes == {}


def test_jpeg_inside_tiff_and_dicom_is_coded(site):
    files = fill(site, containers())
    assert site.compress().ok
    site.assert_round_trip()
    for file in site.open().files():
        data = io.BytesIO(files[file.path])
        expected = tifffile.imread(data) if file.path.endswith(".tif") else pydicom.dcmread(data).pixel_array
        assert np.array_equal(site.open()[file.path], expected)
        assert file.format.endswith("+jpeg")
        assert file.stored_bytes < 0.85 * file.source_bytes


@pytest.mark.usefixtures("small_tasks")
def test_a_large_slide_is_spread_over_tasks_and_plain_zarr_shows_its_bytes(site, monkeypatch):
    monkeypatch.setattr(jpeg, "USUAL_TILE", 5000)
    monkeypatch.setattr(jpeg, "STREAMS_PER_TILE", 4)
    monkeypatch.setattr(chunking, "PACKED_BYTES", 100)
    files = fill(site, {"a.tif": containers()["tiles.tif"], "a.jpg": make_jpeg(200, 200)})
    assert site.compress().ok
    site.assert_round_trip()
    plain = zarr.open(site.archive, mode="r")
    assert plain["a.tif"].nchunks > 1 == plain["a.jpg"].nchunks
    assert {name: plain[name][...].tobytes() for name in files} == files
    assert np.array_equal(site.open()["a.tif"], tifffile.imread(site.source / "a.tif"))


def test_what_is_not_taken_is_kept_with_the_reason(site):
    plain = make_jpeg()
    at = plain.index(b"\xff\xc0")
    files = {
        "arithmetic": plain.replace(b"\xff\xc0", b"\xff\xc9"),
        "cut short": plain[:-100],
        "ends before its last block": plain[:-100] + b"\xff\xd9",
        "claims 65,535 × 65,535 pixels": plain[: at + 5] + struct.pack(">HH", 65535, 65535) + plain[at + 9 :],
    }
    fill(site, files)
    assert sorted(failure.path for failure in site.compress().failures) == sorted(list(files)[1::2])
    assert all(file.path in file.reason and file.storage == "bytes" for file in site.open().files())
    assert site.restored() == files


def test_recode_codes_a_jpeg_that_was_kept_as_bytes(site, monkeypatch):
    def refuse(file):
        raise NotCodable("JPEG is lossy")

    files = fill(site, {"a.jpg": make_jpeg(100, 100)})
    with monkeypatch.context() as patch:
        patch.setattr(jpeg, "open_source", refuse)
        site.compress()
    assert site.compress().files == 0
    assert site.compress(recode=True).files == 1
    assert [file.format for file in site.open().files()] == ["jpeg"]
    assert site.restored() == files


def test_one_file_goes_into_a_bitstream(tmp_path):
    data = write(tmp_path / "a.jpg", make_jpeg(100, 100))
    assert encode_file(tmp_path / "a.jpg", tmp_path / "a.jri", verify=True).stored_bytes < 0.8 * len(data)
    decode_file(tmp_path / "a.jri", tmp_path / "b.jpeg")
    assert (tmp_path / "b.jpeg").read_bytes() == data
    with pytest.raises(JobError, match="--format original"):
        decode_file(tmp_path / "a.jri", tmp_path / "b.npy")


def test_the_bench_compares_jpeg_files_as_files(site):
    files = fill(site, {"a.jpg": make_jpeg(200, 200, quality=90)})
    (file,) = bench(site.source, profiles="default", client=site.client).files
    assert (file.kind, file.shape) == ("JPEG files", (200, 200, 3))
    assert set(file.exact) == {"jirei-default", "jpeg-xl-transcoding", "lepton"}
    assert file.exact["jirei-default"].bytes < file.exact["lepton"].bytes < len(files["a.jpg"])
