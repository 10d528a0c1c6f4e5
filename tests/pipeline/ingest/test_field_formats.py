"""Volumes, film, DICOM and wrappers, from a folder into an archive and back."""

import io
import logging
import sys
import zipfile

import numpy as np
import pytest
import zarr
from support import field
from support.archives import write
from support.field import VOLUME, gzipped, make_nifti, make_tar, make_zip
from support.stills import make_dicom, make_npy
from support.synthetic import pan

from jirei.datasets import limits
from jirei.datasets.formats import unpacked
from jirei.datasets.formats.wrappers import members
from jirei.pipeline import bench, decode_file, encode_file, open_store
from jirei.pipeline.benchmark.summary import headline
from jirei.pipeline.ingest import chunking

FILES = field.every_format()


def fill(site, files):
    return {name: write(site.source / name, data) for name, data in files.items()}


def assert_same(found, expected):
    assert found.dtype == expected.dtype.newbyteorder("=")
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("is_split", [False, True])
def test_every_file_returns_and_has_its_own_librarys_arrays(site, is_split, request, monkeypatch):
    fill(site, {name: data for name, (data, _) in FILES.items()})
    if is_split:
        request.getfixturevalue("small_tasks")
        monkeypatch.setattr(unpacked, "BLOCK", 500)
        monkeypatch.setattr(chunking, "MOST_ROWS", 5)
        monkeypatch.setattr(members, "LARGE", 10_000)
    assert site.compress(force_coding=True, gop=3).ok
    site.assert_round_trip()
    archive, group = site.open(), zarr.open_group(open_store(site.archive), mode="r")
    assert [(file.path, file.reason) for file in archive.files() if not file.format] == []
    assert sorted(archive) == sorted(FILES)
    for name, (_, expected) in FILES.items():
        if isinstance(expected, dict):
            assert archive[name].keys() - {"cut.png", "in.tar/cut.png"} == expected.keys()
            for (key, array), found in zip(
                expected.items(), archive.read_many(f"{name}/{key}" for key in expected), strict=True
            ):
                assert_same(found, array)
                assert_same(group[f"{name}/{key}"][...], array)
        else:
            assert_same(archive[name][...], expected)


def test_plain_zarr_shows_volumes_and_a_few_members(site):
    fill(site, {name: FILES[name][0] for name in ("a.nii.gz", "a.h5", "a.npz", "shard.tar.gz")})
    assert site.compress(force_coding=True).ok
    plain = zarr.open(site.archive, mode="r")
    assert_same(plain["a.nii.gz"][...], field.FIELD)
    assert_same(plain["a.h5/deflated"][...], VOLUME)
    assert_same(plain["a.h5"]["group"]["chunked"][...], VOLUME)
    assert_same(plain["a.npz/x"][...], VOLUME)
    rows = [array[...].tobytes() for name, array in plain["shard.tar.gz"].arrays() if "index" not in name]
    assert any(field.make_jpeg() in each for each in rows)


def test_spacing_and_units_are_in_the_attrs(site):
    fill(site, {name: data for name, (data, _) in field.volumes().items()})
    assert site.compress(force_coding=True).ok
    archive = site.open()
    for name, unit in {"a.nii.gz": "mm", "a.mgz": "mm", "a.mrc": "Å", "gzip.nrrd": None, "zlib.mha": "mm"}.items():
        assert archive[name].attrs["pixel_size"] == {"x": 0.5, "y": 2, "z": 3}
        assert archive[name].attrs.get("units") == (unit and dict.fromkeys("xyz", unit))
    for name in ("classic.nc", "hdf5.nc"):
        assert archive[f"{name}/wind"].attrs == {"pixel_size": {"x": 2.5}, "units": {"x": "km"}, "value_unit": "m/s"}


@pytest.mark.usefixtures("small_tasks")
@pytest.mark.parametrize(("interleave", "header"), [("bsq", "a.hdr"), ("bil", "a.img.hdr"), ("bip", "a.hdr")])
def test_envi_is_read_by_the_header_beside_it(site, interleave, header):
    data, text, expected = field.envi(interleave)
    fill(site, {"a.img": data, header: text})
    assert site.compress(tile=8, force_coding=True).ok
    site.assert_round_trip()
    assert_same((array := site.open()["a.img"])[...], expected)
    assert (array.attrs["pixel_size"], array.attrs["units"]["x"]) == ({"x": 30, "y": 20}, "Meters")


@pytest.mark.parametrize("name", ["a.nii.gz", "shard.tar.gz", "jpeg-ls.dcm", "a.h5"])
def test_one_file_goes_into_a_bitstream(tmp_path, name):
    data = write(tmp_path / name, FILES[name][0])
    encode_file(tmp_path / name, tmp_path / "a.jri", "fast", verify=True)
    decode_file(tmp_path / "a.jri", tmp_path / f"copy of {name}")
    assert (tmp_path / f"copy of {name}").read_bytes() == data


def test_a_file_that_is_cut_short_is_damaged_and_does_not_replace_its_sound_version(site):
    sound = fill(site, {name: data for name, (data, _) in FILES.items()})
    site.compress()
    fill(site, {name: data[: len(data) // 2 if name != "few.tar" else 1024] for name, data in sound.items()})
    assert [failure.path for failure in site.compress().failures] == sorted(sound)
    assert site.restored() == sound


def _nested(depth):
    return gzipped(_nested(depth - 1)) if depth else make_npy(VOLUME)


def _overlapping():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", make_npy(VOLUME))
        archive.filelist *= 2
    return file.getvalue()


def test_what_passes_a_limit_is_kept_with_the_reason(site, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 2**20)
    zeros, array = make_npy(np.zeros((2000, 2000), "u1")), make_npy(VOLUME)
    reasons = {
        "deep.gz": (_nested(5), "nested deeper"),
        "deep.tar": (make_tar({"a.npy": array, "b.gz": _nested(4)}), "nested deeper"),
        "bomb.gz": (gzipped(zeros), "expands past"),
        "bomb.zip": (make_zip({"a.npy": zeros}), "expands past"),
        "bombs.tar": (
            make_tar({f"{n}.gz": gzipped(make_npy(np.zeros((900, 900), "u1"))) for n in range(9)}),
            "expands past",
        ),
        "zeros.gz": (gzipped(bytes(2**22)), "no image"),
        "up.tar": (make_tar({"a/../../b.npy": array}), "leads out"),
        "up.zip": (make_zip({"..\\b.npy": array}), "leads out"),
        "overlap.zip": (_overlapping(), "overlap"),
        "crowd.zip": (make_zip(dict.fromkeys(map(str, range(99)), b"")), "more members"),
        "crowd.tar": (make_tar(dict.fromkeys(map(str, range(99)), b"")), "more members"),
    }
    monkeypatch.setattr(limits, "MAX_MEMBERS", 50)
    files = fill(site, {name: data for name, (data, _) in reasons.items()} | {"fine.gz": _nested(4)})
    assert site.compress(force_coding=True).ok
    kept = {file.path: file.reason for file in site.open().files() if not file.format}
    assert kept.keys() == reasons.keys()
    assert all(reasons[name][1] in reason for name, reason in kept.items()), kept
    assert site.restored() == files


def test_members_of_one_name_are_both_there(site):
    files = fill(site, {"a.tar": make_tar([("a.npy", make_npy(VOLUME)), ("/a.npy", make_npy(-VOLUME))])})
    assert site.compress().ok
    assert_same(site.open()["a.tar/a.npy~2"][...], -VOLUME)
    assert site.restored() == files


def test_a_missing_extra_is_named_and_restoring_needs_none(site, monkeypatch):
    def hide(patch):
        for name in [
            name for name in sys.modules if name.startswith(("nibabel", "h5py", "mrcfile", "nrrd", "pydicom"))
        ]:
            patch.setitem(sys.modules, name, None)

    files = fill(
        site, {name: FILES[name][0] for name in ("a.nii.gz", "a.h5", "a.mrc", "gzip.nrrd", "few.tar", "rle.dcm")}
    )
    with monkeypatch.context() as patch:
        hide(patch)
        assert site.compress().ok
    assert all("install jirei[" in file.reason for file in site.open().files())
    assert site.compress(force_coding=True).files == len(files)
    assert all(file.format for file in site.open().files())
    hide(monkeypatch)
    assert site.restored() == files


def test_a_series_is_one_volume_in_the_order_of_its_positions(site, caplog):
    volume, order = pan(6, 40, 44).astype("u2"), [3, 0, 5, 1, 4, 2]
    place = {"ImageOrientationPatient": [0, 1, 0, 0, 0, 1], "SeriesInstanceUID": "1.2.9"}
    slices = {
        f"ct/{n}": make_dicom(volume[z], ImagePositionPatient=[z - 2, -z, 0], **place) for n, z in enumerate(order)
    }
    fill(site, slices | {"ct/scout": make_dicom(volume[0], SeriesInstanceUID="1.2.8"), "ct/notes.txt": b"none"})
    with caplog.at_level(logging.INFO, "jirei"):
        site.compress()
        assert "6 files are slices of DICOM series: the same command with --series" in caplog.text
        caplog.clear()
        assert site.compress(series=True, recode=True).ok
        assert "--series" not in caplog.text
    site.assert_round_trip()
    assert_same(zarr.open(site.archive, mode="r")["ct/1.2.9"][...], volume)
    assert (site.open()["ct/1.2.9"].axes, site.compress(series=True).files, site.compress().files) == ("zyx", 0, 0)
    assert_same(site.open()["ct/0"][...], volume[3])


def test_the_bench_speaks_of_all_the_bytes(site):
    noise = np.random.default_rng(0).bytes(30_000)
    files = fill(site, {"a.nii": make_nifti((pan(9, 40, 44) / 7).astype("f4")), "a.bin": noise})
    results = bench(site.source, profiles="default", codecs="pcodec", client=site.client)
    total, (stores, kept, compared) = sum(map(len, files.values())), headline(results)
    assert len(noise) < results.main_job.xz_bytes < total
    assert f"xz alone would save {1 - results.main_job.xz_bytes / total:.1%}" in stores
    assert kept.startswith(f"{len(noise) / total:.1%} of the bytes are kept as they are: not an image")
    assert compared.startswith(f"{1 - len(noise) / total:.1%} of the bytes were compared")
