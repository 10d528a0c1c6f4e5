"""Small codecs with known behaviour, and a picture to give them."""

import io
import zlib

import numpy as np

from jirei.codec.contender import CLIP_AXES, STILL_AXES, CannotTake, Contender


def photo(*shape, seed=0):
    """Smooth shading with a little grain."""
    y, x = np.indices(shape)[:2]
    shading = 120 + 60 * np.sin(y / 9 + seed) + 50 * np.cos(x / 7)
    return (shading + np.random.default_rng(seed).normal(0, 2, shape)).astype(np.uint8)


class Stored(Contender):
    name, family, settings = "stored", "tests", "deflated .npy"
    axes = STILL_AXES + CLIP_AXES

    def encode(self, array, axes, quality=None):
        np.save(stream := io.BytesIO(), array)
        return zlib.compress(stream.getvalue())

    def decode(self, data):
        return np.load(io.BytesIO(zlib.decompress(data)))


class Liar(Stored):
    """It spoils its input, so that only a copy kept beforehand can tell."""

    name = "liar"

    def encode(self, array, axes, quality=None):
        array.flat[0] ^= 1
        return super().encode(array, axes)


class GreyOnly(Stored):
    name = "grey-only"

    def encode(self, array, axes, quality=None):
        if "c" in axes:
            raise CannotTake("no colour")
        return super().encode(array, axes)


class Coarse(Stored):
    name, qualities = "coarse", (4, 32)

    def encode(self, array, axes, quality=None):
        return super().encode(array // quality * quality, axes)
