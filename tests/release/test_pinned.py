"""What any release wrote must open, verify and restore for ever. Contents are judged by other readers than jirei's."""

import io
import os
import shutil
import stat
import tarfile
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from support.archives import objects
from support.clips import account
from support.release import BITSTREAMS, FIRST_RUN, MATRICES, PINNED, SENSED, SEQUENCES, local_client
from support.stills import assert_same_png, assert_same_tiff

from jirei.datasets.formats.registry import FORMATS
from jirei.pipeline import compress, decode_file, open_archive, recover, repair, restore, stats, verify

RELEASES = sorted(path.name for path in PINNED.glob("[0-9]*"))
assert RELEASES, "nothing is pinned: run tests/support/release.py"


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


@pytest.fixture(scope="module", params=RELEASES)
def pinned(request):
    return PINNED / request.param


@pytest.fixture(scope="module")
def source(pinned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pinned")
    with tarfile.open(pinned / "source.tar.xz") as tar:
        tar.extraction_filter = getattr(tarfile, "fully_trusted_filter", None)  # the default one changes modes
        tar.extractall(folder)
    return folder / "source"


@pytest.fixture
def archive(pinned, tmp_path):
    shutil.unpack_archive(pinned / "archive.zip", tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


def assert_same_file(original, copy):
    first, second = original.read_bytes(), copy.read_bytes()
    if first == second:
        return
    if first.startswith(b"\x89PNG"):
        assert_same_png(first, second)
    elif original.suffix == ".tif" and original.name != "plain.tif":
        assert_same_tiff(first, second)
    else:
        assert original.suffix in (".mkv", ".avi"), f"{original.name} must come back byte for byte"
        assert account(second) == account(first)


def outline(folder):
    """Each path's kind and mode, with a link's target or anything else's time."""
    return {
        path.relative_to(folder): (
            stat.S_IFMT(info.st_mode),
            os.readlink(path) if path.is_symlink() else (stat.S_IMODE(info.st_mode), info.st_mtime_ns),
        )
        for path in folder.rglob("*")
        for info in [path.lstat()]
    }


def test_every_format_and_every_kind_of_storage_is_pinned(tmp_path):
    rows = []
    for release in RELEASES:
        shutil.unpack_archive(PINNED / release / "archive.zip", tmp_path / release)
        rows += open_archive(tmp_path / release).files()
    formats = {row.format.removesuffix("+packed") for row in rows}
    assert formats | {"gzip"} >= {"", "png+sorted", *(format.name for format in FORMATS)}  # gzip has its content's
    assert {row.storage for row in rows} == {"array", "pack", "clip", "bytes"}


def test_the_archive_verifies_and_restores(archive, source, client, tmp_path):
    verified = verify(archive, source, client=client)
    assert (verified.failures, verified.safe_to_delete) == ([], True)
    out = tmp_path / "out"
    assert restore(archive, out, client=client).failures == []
    assert outline(out) == outline(source)
    for path in source.rglob("*"):
        if path.is_file() and not path.match("*.zarr/a/*") and not path.match("*.zarr/a/c/*/*"):
            assert_same_file(path, out / path.relative_to(source))
    for store in ("v2.zarr", "v3.zarr"):
        assert np.array_equal(*(zarr.open(root / store, mode="r")["a"][:] for root in (source, out)))


def test_zarr_and_open_archive_read_the_arrays(archive, source):
    expected = {
        "stills/sharded.png": imagecodecs.imread(source / "stills/sharded.png"),
        "stills/palette.png": np.asarray(Image.open(io.BytesIO((source / "stills/palette.png").read_bytes()))),
        "stills/stack.tif": tifffile.imread(source / "stills/stack.tif"),
        "frames/f#.png": np.stack([imagecodecs.imread(path) for path in sorted(source.glob(SEQUENCES[0]))]),
        "v2.zarr/a": zarr.open(source / "v2.zarr", mode="r")["a"][:],
    }
    plain, own = zarr.open(archive, mode="r"), open_archive(archive)
    for path, samples in expected.items():
        assert np.array_equal(plain[path][:], samples), path
        assert np.array_equal(own[path], samples), path
    second_page = tifffile.imread(source / "stills/pages.tif", key=1)
    assert np.array_equal(plain["stills/pages.tif/1"][:], second_page)
    assert np.array_equal(own["stills/pages.tif"]["1"], second_page)
    assert np.array_equal(own["stills/colour.png"], imagecodecs.imread(source / "stills/colour.png"))
    assert plain["large.bin"][:].tobytes() == (source / "large.bin").read_bytes()
    assert sum(tile.samples for tile in own.tiles("stills/sharded.png")) == expected["stills/sharded.png"].size


def test_the_archive_is_carried_on_without_coding_anything_again(archive, source, client):
    files = sum(path.is_file() and not path.is_symlink() for path in source.rglob("*"))
    assert stats(archive).files == files
    result = compress(source, archive, sequences=SEQUENCES, client=client)
    assert (result.files, result.unchanged, result.repaired, result.failures) == (0, files, 0, [])


@pytest.mark.parametrize("path", BITSTREAMS)
def test_a_bitstream_gives_its_file_back(pinned, source, tmp_path, path):
    name = Path(path).name
    decode_file(pinned / f"{name}.jri", tmp_path / name)
    assert_same_file(source / path, tmp_path / name)


@pytest.mark.parametrize("pinned", RELEASES[1:], indirect=True)
def test_the_first_run_restores_and_the_parity_undoes_damage(archive, client, tmp_path):
    sound = objects(archive)
    for key in (max(key for key in sound if part in key) for part in ("/packs/", "sharded.png/c.0.0")):
        (archive / key).write_bytes(bytes([sound[key][0] ^ 1]) + sound[key][1:])
        assert not verify(archive, client=client).ok
        assert repair(archive, client=client).ok
        assert (archive / key).read_bytes() == sound[key]
    assert restore(archive, tmp_path / "out", run=1, client=client).ok
    first = objects(tmp_path / "out")
    assert (first.keys(), first["labels.csv"]) == (FIRST_RUN.keys(), FIRST_RUN["labels.csv"])
    assert_same_png(FIRST_RUN["stills/sharded.png"], first["stills/sharded.png"])


def frames(path):
    return np.stack([np.frombuffer(frame, "u1") for frame in path.read_bytes().split(b"FRAME\n")[1:]]).astype(int)


@pytest.mark.parametrize(("name", "matrix"), [*((f"{one}.jrs", one) for one in MATRICES), ("sensed.zip", MATRICES[0])])
def test_a_sensed_clip_is_recovered_as_it_was_at_its_release(pinned, source, client, tmp_path, name, matrix):
    sensed = pinned / name
    if name.endswith(".zip"):
        shutil.unpack_archive(pinned / name, sensed := tmp_path / "sensed.zarr")
    recover(sensed, tmp_path / "clip.y4m", "zero-fill", client=client)
    recovered = frames(tmp_path / "clip.y4m")
    assert np.array_equal(recovered[::2], frames(source / SENSED)[::2])  # the key frames
    assert np.abs(recovered - frames(pinned / f"{matrix}.y4m")).max() <= 1  # floating point may round either way


def test_the_specimens_stay_small():
    assert RELEASES
    for release in RELEASES:
        assert sum(path.stat().st_size for path in (PINNED / release).iterdir()) < 600_000
