"""A loader finds every image of its dataset: through the mapping, `read_many` and `open_store` alike."""

import asyncio
import io
import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor

import dask.array
import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
import xarray
import zarr
from PIL import Image, JpegImagePlugin
from support.archives import flip, packs, picture, shards, write, write_npy, write_png
from support.field import encapsulated, make_gif
from support.manual import blocks
from support.stills import take_apart
from support.synthetic import noise, pan, photograph

from jirei.codec import CorruptError
from jirei.pipeline import open_store
from jirei.pipeline.archive.storage.names import node_of
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.ingest import batch
from jirei.pipeline.ingest.chunking import PACKED_BYTES


def save(path, image, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save(path, **options)
    return np.asarray(Image.open(path))


def mixed(source):
    """Packed, sharded, bundled and kept images, with what their own libraries show."""
    colour = Image.fromarray(photograph(60, 70))
    found = {
        f"small/{name}.png": write_png(source / f"small/{name}.png", 32, 32, 3, seed=ord(name)) for name in "abcde"
    }
    for number, frame in enumerate(pan(12, 140, 150)):
        found[f"reel/f{number:03}.png"] = save(source / f"reel/f{number:03}.png", Image.fromarray(frame))
    for name, shape in {
        "cats/a.png": (160, 160),
        "cats/b.png": (176, 192, 3),
        "zarr.json": (9, 9),
        "%" * 99: (8, 9),
    }.items():
        found[name] = write_png(source / name, *shape)
    found["stack.npy"] = write_npy(source / "stack.npy", 5, 150, 140, dtype="u2")
    found["palette.png"] = save(source / "palette.png", colour.quantize(40))
    found["kept/misnamed.png"] = save(
        source / "kept/misnamed.png",
        Image.fromarray(noise((300, 300, 3)).astype("u1")),
        format="jpeg",
        quality=100,
        subsampling=0,
    )
    for name in ("photo.jpg", "photo.webp", "photo.gif"):
        found[f"kept/{name}"] = save(source / "kept" / name, colour)
    write(source / "kept/text.pgm", b"P2 2 2 255 1 2 3 4 ")
    tifffile.imwrite(source / "kept/lossy.tif", photograph(64, 64), compression="jpeg")
    found |= {
        "kept/text.pgm": np.array([[1, 2], [3, 4]], "u1"),
        "kept/lossy.tif": tifffile.imread(source / "kept/lossy.tif"),
    }
    write(source / "labels.csv", b"a,b\n")
    return found


def assert_same(found, expected):
    assert found.dtype == expected.dtype
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("profile", ["swift", "fast"])
def test_every_image_is_there_in_every_way(site, profile):
    expected = mixed(site.source)
    assert site.compress(profile, tile=128, sequences=["reel/*"]).ok
    archive, group = site.open(), zarr.open_group(open_store(site.archive), mode="r")
    assert {cost.storage for cost in archive.files() if cost.path in expected} == {"pack", "array", "clip", "bytes"}
    assert set(expected) <= set(archive)
    assert "labels.csv" not in archive
    paths = [*np.random.default_rng(0).permutation(list(expected)).tolist(), "cats/a.png", "small/a.png"]
    for path, samples in zip(paths, archive.read_many(iter(paths)), strict=True):
        assert samples.flags.writeable
        for found in samples, np.asarray(archive[path]), group[node_of(path)][...]:
            assert_same(found, expected[path])
    arrays = {name for name, node in group.members(None) if isinstance(node, zarr.Array)}
    assert arrays == set(map(node_of, archive))
    assert archive.read_many([]) == []
    for path in ("labels.csv", "absent.png"):
        with pytest.raises(KeyError, match=path):
            archive.read_many(["cats/a.png", path])


@pytest.mark.parametrize("is_marked", [True, False])
def test_an_image_that_coding_would_enlarge_reads_as_an_array(site, monkeypatch, is_marked):
    expected = np.add.outer(np.arange(256), np.arange(256)).astype("u1") ^ np.arange(256, dtype="u1")
    save(site.source / "a.png", Image.fromarray(expected))
    np.save(site.source / "table.npy", np.array(["no", "image"]))
    monkeypatch.setattr(
        batch,
        "to_blob",
        lambda data, own=batch.to_blob: own(data) if b"PNG" in data[:4] or b"NUMPY" in data[:6] else bytes(10**6),
    )
    if not is_marked:  # as in an archive of format 1
        monkeypatch.setattr(
            batch.Commit,
            "add",
            lambda self, record, *rest, own=batch.Commit.add: own(self, record._replace(is_image=None), *rest),
        )
    assert site.compress("swift").kept["coding would make it larger"] == 1
    assert list(site.open()) == ["a.png"]
    assert_same(site.open()["a.png"][5:9, ::2], expected[5:9, ::2])


def test_large_kept_images_are_shown_by_their_own_libraries(site):
    samples = noise((600, 700)).astype("u1")
    site.source.mkdir(exist_ok=True)
    tifffile.imwrite(
        site.source / "a.tif",
        np.stack([samples, samples[::-1]]),
        compression="jpeg2000",
        compressionargs={"reversible": False},
    )
    write(site.source / "b.dcm", encapsulated(samples, pydicom.uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode))
    site.compress("swift")
    assert all(cost.storage == "bytes" and cost.source_bytes > PACKED_BYTES for cost in site.open().files())
    assert_same(site.open().read_many(["b.dcm"])[0], samples)
    assert_same(site.open().read_many(["a.tif"])[0], tifffile.imread(site.source / "a.tif"))


def test_an_image_that_cannot_be_decoded_names_its_file(site):
    Image.fromarray(photograph(60, 70)).save(stream := io.BytesIO(), "jpeg2000")
    write(site.source / "cut.jp2", stream.getvalue()[:-900])
    site.compress("swift")
    with pytest.raises(CorruptError, match=r"cut\.jp2: its samples cannot be decoded"):
        site.open().read_many(["cut.jp2"])


def test_neighbours_in_a_pack_are_fetched_together(site, monkeypatch):
    names = [f"{chr(97 + n % 26) * (1 + n // 26)}.png" for n in range(40)]
    for seed, name in enumerate(names):
        write_png(site.source / name, 32, 32, seed=seed)
    site.compress("swift")
    archive, keys, get = site.open(), [], Store.get
    monkeypatch.setattr(Store, "get", lambda self, key, *rest: keys.append(key) or get(self, key, *rest))
    archive.read_many(names[::-1])
    assert sum("/packs/" in key for key in keys) == len(packs(site.archive))


def test_what_is_lost_raises_and_names_its_file(site):
    write_png(site.source / "big.png", 160, 160)
    write_png(site.source / "small.png", 30, 30)
    site.compress("swift")
    flip(packs(site.archive)[0], 40)
    shards(site.archive / "big.png")[0].unlink()
    group = zarr.open_group(open_store(site.archive), mode="r")
    for name in ("big.png", "small.png"):
        with pytest.raises(CorruptError, match=re.escape(name)):
            site.open().read_many([name])
        with pytest.raises(CorruptError, match=re.escape(name)):
            group[name][...]


def test_xarray_and_dask_read_images_of_different_sizes_as_any_run_left_them(site):
    first = {
        name: write_png(site.source / "cats" / name, *shape)
        for name, shape in (("a.png", (160, 160)), ("b.png", (176, 192)), ("c.png", (9, 9)))
    }
    site.compress("swift", tile=100)
    second = first | {"a.png": write_png(site.source / "cats/a.png", 170, 150, seed=1)}
    site.compress("swift", tile=100)
    for run, expected in (1, first), (None, second):
        store = pickle.loads(pickle.dumps(open_store(site.archive, run=run)))
        dataset = xarray.open_zarr(store, group="cats", consolidated=False)
        assert set(dataset.data_vars) == set(expected)
        for name, samples in expected.items():
            assert_same(dataset[name].values, samples)
            assert dask.array.from_zarr(store, component=f"cats/{name}").sum().compute() == samples.sum()


def test_the_store_copies_as_plain_zarr_and_cannot_be_written(site):
    expected = write_png(site.source / "cats/a.png", 150, 170)
    site.compress("swift", tile=100)
    store, prototype = open_store(site.archive), zarr.core.buffer.default_buffer_prototype()

    async def copy():
        return {key: await store.get(key, prototype) async for key in store.list()}

    assert_same(zarr.open_group(zarr.storage.MemoryStore(asyncio.run(copy())), mode="r")["cats/a.png"][...], expected)
    assert not any(
        asyncio.run(store.exists(key)) for key in ("cats/a.png/c.2.0", "cats/b.png/zarr.json", "dogs/zarr.json")
    )
    with pytest.raises(ValueError, match="read-only"):
        zarr.open_group(store, mode="r")["cats/a.png"][0] = 1


def _loader_example():
    """The manual's dataset, in a module of its own so that other processes can import it."""
    text = next(block.text for block in blocks("docs/guides/reading.md") if "__getitems__" in block.text)
    return text[: text.index("\nif __name__")].replace("from torch.utils.data import DataLoader\n", "")


@pytest.mark.parametrize("start", ["spawn", "torch"])
def test_the_manuals_dataset_in_worker_processes(site, tmp_path, monkeypatch, start):
    expected = np.stack([picture(32, 32, 3, seed=seed) for seed in range(6)])
    for seed, name in enumerate("abcdef"):
        write_png(site.source / f"{name}.png", 32, 32, 3, seed=seed)
    site.compress("swift")
    write(tmp_path / f"loading_{start}.py", _loader_example().encode())
    monkeypatch.syspath_prepend(tmp_path)
    dataset = __import__(f"loading_{start}").Images(site.archive)
    if start == "torch":
        loader = pytest.importorskip("torch.utils.data").DataLoader(
            dataset, batch_size=3, num_workers=2, multiprocessing_context="spawn"
        )
        batches = [each.numpy() for each in loader]
    else:  # what a DataLoader does with it
        with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
            batches = list(pool.map(dataset.__getitems__, [[0, 1, 2], [3, 4, 5]]))
    assert_same(np.concatenate(batches), expected)


def test_a_jpeg_is_opened_once_to_read_its_pixels(site, monkeypatch):
    expected = save(site.source / "a.jpg", Image.fromarray(photograph(60, 70)))
    site.compress("swift")
    array, opened, own = site.open()["a.jpg"], [], JpegImagePlugin.JpegImageFile._open
    monkeypatch.setattr(JpegImagePlugin.JpegImageFile, "_open", lambda image: opened.append(image) or own(image))
    assert_same(array[...], expected)
    assert len(opened) == 1


@pytest.mark.parametrize("is_kept", [False, True])
def test_an_animation_has_the_same_arrays_whether_it_is_coded_or_kept(site, monkeypatch, is_kept):
    data = make_gif(*pan(4, 90, 120), optimize=False)
    write(site.source / "a.gif", data)
    if is_kept:  # as if coding made it larger
        monkeypatch.setattr(
            batch, "to_blob", lambda part, own=batch.to_blob: own(part) if part == data else bytes(10**6)
        )
    site.compress("swift")
    archive, (first, later) = site.open(), take_apart(data)[2]
    assert [cost.storage == "bytes" for cost in archive.files()] == [is_kept]
    assert_same(archive["a.gif"][...], first)
    assert_same(archive["a.gif/frames"][...], later)
