"""Whole arrays to bitstreams and back."""

import math
import os
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from jirei.codec.container.bitstream import MOST_DIMENSIONS, CodedArray, read_bitstream, write_bitstream
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE, is_bytes, resolve_axes, tile_shape, tile_windows
from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.learning.prior import Prior, register_prior
from jirei.codec.settings import Settings
from jirei.codec.tile import check_supported, decode_tile, encode_tile

PriorLike = Prior | str | os.PathLike[str]


def as_prior(prior: PriorLike | None) -> Prior | None:
    """The prior, read from its file if need be, and registered for decoding."""
    if prior is None:
        return None
    loaded = prior if isinstance(prior, Prior) else Prior.load(prior)
    register_prior(loaded)
    return loaded


def as_settings(profile: str | Settings, prior: PriorLike | None) -> Settings:
    """From a caller's two arguments. The prior is registered for decoding."""
    if not isinstance(profile, Settings):
        return Settings(profile, prior=as_prior(prior))
    if prior is not None:
        raise UnsupportedError("give the prior inside the Settings, not beside them")
    as_prior(profile.prior)
    return profile


def encode_array(
    array: NDArray[Any], axes: str | None, settings: Settings, tile: int = DEFAULT_TILE, gop: int = DEFAULT_GOP
) -> CodedArray:
    """Code every tile of an array."""
    check_supported(array.dtype, settings)
    if array.ndim > MOST_DIMENSIONS:
        raise UnsupportedError(f"an array may have {MOST_DIMENSIONS} dimensions, not {array.ndim}")
    axes = resolve_axes(array.shape, axes)
    sides = tile_shape(array.shape, axes, tile, gop)
    windows = tile_windows(array.shape, sides) if array.size else []
    payloads = [encode_tile(np.asarray(array[window], array.dtype), axes, settings).payload for window in windows]
    return CodedArray(array.shape, array.dtype, axes, sides, payloads)


def decode_array_tile(coded: CodedArray, index: int) -> NDArray[Any]:
    extent = tuple(cut.stop - cut.start for cut in coded.windows[index])
    samples = decode_tile(coded.payloads[index], extent, coded.dtype, coded.axes)
    if samples.shape != extent:
        raise CorruptError(f"tile {index} has the shape {samples.shape}, not {extent}: the bitstream is altered")
    return samples


def decode_array(coded: CodedArray) -> NDArray[Any]:
    size = math.prod(coded.shape) * coded.dtype.itemsize
    if size > psutil.virtual_memory().total:
        raise UnsupportedError(f"the array takes {size:,} bytes, more than this machine's memory: decode its tiles")
    array = np.empty(coded.shape, coded.dtype)
    for index, window in enumerate(coded.windows):
        array[window] = decode_array_tile(coded, index)
    return array


def encode(
    array: ArrayLike,
    profile: str | Settings = "default",
    axes: str | None = None,
    *,
    prior: PriorLike | None = None,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
) -> bytes:
    """Compress an array into a `.jri` bitstream. `profile` is a profile's name, or `Settings` for finer control.

    `axes` has a letter for each dimension, such as "yxc": see `jirei.datasets.ArraySpec`. If left out, it is guessed
    from the shape. `tile` is a tile's longest side in pixels, and `gop` is its number of frames.
    """
    settings = as_settings(profile, prior)
    return write_bitstream([encode_array(np.asarray(array), axes, settings, tile, gop)])


def decode(data: bytes, *, prior: PriorLike | None = None) -> NDArray[Any]:
    """The array of a `.jri` bitstream, with its shape and type. Damage raises `CorruptError`."""
    as_prior(prior)
    arrays, _ = read_bitstream(data)
    arrays = [array for array in arrays if not is_bytes(array.axes)]
    if len(arrays) != 1:
        raise UnsupportedError(f"the bitstream holds a file with {len(arrays)} arrays: use `jirei decode`")
    return decode_array(arrays[0])
