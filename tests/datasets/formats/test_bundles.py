import io
import json

import numcodecs
import numpy as np
import pytest
import zarr
from PIL import Image
from support.stores import ramp, write_ome

from jirei.datasets import BadRecipe, Damaged, NotCodable, rebuild
from jirei.datasets.formats.bundles import find_bundles, group_attributes, member_difference


def listing(folder):
    paths = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return paths, lambda path: (folder / path).open("rb")


def only_bundle(folder, sequences=()):
    paths, opener = listing(folder)
    (bundle,) = find_bundles(paths, opener, sequences)
    return bundle, bundle.open(opener)


def rebuilt_members(bundle, source):
    samples = source.read(0)
    for number, path in enumerate(bundle.members):
        part, out = source.member(number), io.BytesIO()
        rebuild(part.format, part.recipe, [samples[part.window].reshape(part.shape)], out)
        yield path, part, out


def save_frames(folder, names, shape=(9, 11, 3)):
    frames = ramp((len(names), *shape), "u1")
    for name, frame in zip(names, frames, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        Image.fromarray(frame).save(folder / name)
    return frames


def test_frames_are_taken_in_the_order_of_their_numbers(tmp_path):
    frames = save_frames(tmp_path, ["v2_8.png", "v2_9.png", "v2_10.png", "v2_200.png"])
    bundle, source = only_bundle(tmp_path, ["*.png"])
    assert (bundle.name, source.arrays[0].axes) == ("v2_###.png", "tyxc")
    assert np.array_equal(source.read(0), frames)
    window = (slice(1, 3), slice(2, 7), slice(0, 4), slice(0, 3))
    near = bundle.within(window)
    assert near.members == ("v2_9.png", "v2_10.png")
    assert np.array_equal(near.open(listing(tmp_path)[1]).read(0, window), frames[window])
    for frame, (_, _, out) in zip(frames, rebuilt_members(bundle, source), strict=True):
        assert np.array_equal(Image.open(out), frame)


def test_each_folder_and_each_pattern_is_a_clip_of_its_own(tmp_path):
    names = [f"a/t{time}_c{channel}.png" for time in range(3) for channel in (1, 2)]
    save_frames(tmp_path, [*names, "b/1.png", "b/2.png", "b/cover.png", "b/x1.png", "c/1.png", "c/2.png"])
    (tmp_path / "b" / "#.png").touch()
    bundles = find_bundles(*listing(tmp_path), ["t*.png", "./b/*"])
    assert {bundle.name: len(bundle.members) for bundle in bundles} == {
        "a/t#_c1.png": 3,
        "a/t#_c2.png": 3,
        "b/#.png_": 2,
    }


@pytest.mark.parametrize("odd", ["1.png", "2.png"])
def test_a_frame_that_does_not_fit_is_named(tmp_path, odd):
    save_frames(tmp_path, ["1.png", "2.png", "3.png"])
    (tmp_path / odd).write_bytes((tmp_path / odd).read_bytes()[:-30])
    with pytest.raises(Damaged, match=odd):
        only_bundle(tmp_path, ["*"])[1].read(0)
    save_frames(tmp_path, [odd], (5, 5))
    with pytest.raises(NotCodable, match=r"2\.png: its size or type"):
        only_bundle(tmp_path, ["*"])[1].read(0)


ARRAYS = {
    "v3": {},
    "v3-sharded": {"shards": (2, 16, 16)},
    "v3-transposed": {
        "filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))],
        "compressors": zarr.codecs.BloscCodec(),
    },
    "v3-dotted": {"chunk_key_encoding": {"name": "default", "separator": "."}, "compressors": None, "dtype": "f4"},
    "v2": {"zarr_format": 2, "dtype": "bool"},
    "v2-big-endian": {"zarr_format": 2, "dtype": ">i2", "order": "F", "compressors": numcodecs.Zlib()},
    "v2-delta": {"zarr_format": 2, "filters": [numcodecs.Delta("<u2")], "fill_value": None},
}


@pytest.mark.parametrize("options", ARRAYS.values(), ids=ARRAYS)
def test_a_zarr_array_is_read_by_windows_and_its_chunks_are_rebuilt(tmp_path, options):
    options = {"dtype": "u2", "fill_value": 7, **options}
    path = tmp_path / "scan.zarr"
    array = zarr.create_array(path, shape=(3, 20, 18), chunks=(2, 8, 8), attributes={"unit": "µm"}, **options)
    values = ramp(array.shape, "u2") % 5
    array[:, :12] = values[:, :12]
    values = array[...]
    bundle, source = only_bundle(tmp_path)
    assert (bundle.name, source.fill_value) == ("scan.zarr", array.fill_value or 0)
    assert source.arrays[0].attrs["unit"] == "µm"
    assert source.arrays[0].dtype.isnative
    window = (slice(1, 3), slice(5, 19), slice(7, 18))
    assert np.array_equal(bundle.within(window).open(listing(tmp_path)[1]).read(0, window), values[window])
    assert bundle.members
    for member, part, out in list(rebuilt_members(bundle, source)):
        with (tmp_path / member).open("rb") as original:
            assert member_difference(part.format, part.recipe, original, out) is None
        (tmp_path / member).write_bytes(out.getvalue())
    assert np.array_equal(zarr.open(path)[...], values)


def test_chunks_that_look_empty_keep_their_bits(tmp_path):
    values = np.array([[0.0, 0.0], [-0.0, -0.0], [np.nan, 1], [0, 0]], "f4")
    config = {"write_empty_chunks": True}
    zarr.create_array(tmp_path, data=values, chunks=(1, 2), shards=(3, 2), fill_value=0, config=config)
    bundle, source = only_bundle(tmp_path)
    assert (bundle.name, len(bundle.members)) == ("array", 2)
    for member, _, out in list(rebuilt_members(bundle, source)):
        (tmp_path / member).write_bytes(out.getvalue())
    assert zarr.open(tmp_path)[...].tobytes() == values.tobytes()


def test_a_changed_chunk_is_a_difference(tmp_path):
    zarr.create_array(tmp_path, data=ramp((8, 4)), chunks=(4, 4))
    bundle, source = only_bundle(tmp_path)
    (_, part, first), (_, _, second) = rebuilt_members(bundle, source)
    assert member_difference("zarr", part.recipe, first, second) == "the samples differ"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"dtype": "f4", "filters": [numcodecs.Quantize(2, "f4")]}, "quantize"),
        ({"dtype": "f4", "filters": [numcodecs.Delta("f4")]}, "delta"),
        ({"dtype": "c8"}, "complex64"),
        ({"dtype": "u1", "shape": (10**6, 10**6)}, "chunks exist"),
    ],
)
def test_arrays_that_cannot_be_recoded_are_refused(tmp_path, options, reason):
    zarr.create_array(tmp_path, **{"shape": (4, 4), **options}, chunks=(4, 4), zarr_format=2)[:4, :4] = 1
    with pytest.raises(NotCodable, match=reason):
        only_bundle(tmp_path)


def test_a_codec_that_runs_code_is_never_used(tmp_path):
    zarr.create_array(tmp_path, data=ramp((4, 4)), zarr_format=2)
    document = json.loads((tmp_path / ".zarray").read_text()) | {"compressor": {"id": "pickle"}}
    (tmp_path / ".zarray").write_text(json.dumps(document))
    with pytest.raises(NotCodable, match="pickle"):
        only_bundle(tmp_path)
    with pytest.raises(BadRecipe, match="pickle"):
        rebuild("zarr", json.dumps(document).encode(), [ramp((4, 4))], io.BytesIO())


@pytest.mark.parametrize("options", [{}, {"shards": (4, 4)}, {"compressors": zarr.codecs.GzipCodec()}], ids=str)
@pytest.mark.parametrize("length", [0, 9])
def test_a_broken_or_vanished_chunk_is_never_read_as_fill(tmp_path, options, length):
    zarr.create_array(tmp_path, data=ramp((8, 4)), chunks=(2, 4), **options)
    _, source = only_bundle(tmp_path)
    chunk = tmp_path / "c" / "1" / "0"
    chunk.write_bytes(chunk.read_bytes()[:length])
    with pytest.raises(Damaged):
        source.read(0)
    chunk.unlink()
    with pytest.raises(FileNotFoundError):
        source.read(0)


@pytest.mark.parametrize(("version", "axes"), [("0.2", "tczyx"), ("0.3", "czyx"), ("0.4", "czyx"), ("0.5", "czyx")])
def test_ome_axes_name_the_dimensions(tmp_path, version, axes):
    write_ome(tmp_path, version)
    paths, opener = listing(tmp_path)
    sources = [bundle.open(opener) for bundle in find_bundles(paths, opener)]
    assert [(source.arrays[0].axes, source.dimension_names) for source in sources] == [(axes, tuple(axes))] * 4


def test_other_uses_of_omes_words_are_left_alone(tmp_path):
    attributes = {"a": {"labels": ["cat", "dog"]}, "b": {"multiscales": "yes"}}
    for name, values in attributes.items():
        zarr.create_group(tmp_path / name, attributes=values, zarr_format=2)
    assert group_attributes(*listing(tmp_path)) == attributes
