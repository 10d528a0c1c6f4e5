import numpy as np
import pytest
import zarr
from support.synthetic import photograph

from jirei.codec import JireiCodec, Settings
from jirei.codec.tile import encode_tile


def create(store, like, **options):
    return zarr.create_array(store, shape=like.shape, dtype=like.dtype, compressors=None, **options)


@pytest.mark.parametrize("shards", [None, (64, 96, 3)])
def test_an_array_is_written_updated_and_reopened(tmp_path, shards):
    picture = photograph(70, 100)
    array = create(tmp_path, picture, chunks=(32, 48, 3), shards=shards, serializer=JireiCodec(profile="fast"))
    array[:] = picture
    array[10:40, 40:60] = picture[10:40, 40:60] = 9
    assert np.array_equal(zarr.open_array(tmp_path)[:], picture)


def test_an_edge_chunk_is_coded_without_its_padding(tmp_path):
    picture = photograph(40, 50)
    create(tmp_path, picture, chunks=(64, 64, 3), serializer=JireiCodec())[:] = picture
    assert (tmp_path / "c/0/0/0").read_bytes() == encode_tile(picture, "yxc", Settings()).payload


@pytest.mark.parametrize("fill", [0.0, np.nan, 7.0])
def test_trimming_keeps_samples_that_only_look_like_the_fill(fill):
    values = np.full((8, 8), fill, "f4")
    values[0, 0], values[-1, -1] = 1, -fill
    array = create({}, values, serializer=JireiCodec(), fill_value=fill)
    array[:] = values
    assert array[:].tobytes() == values.tobytes()


def test_what_cannot_be_coded_is_refused_when_the_array_is_made():
    with pytest.raises(ValueError, match="complex"):
        create({}, np.zeros((4, 4), complex), serializer=JireiCodec())
