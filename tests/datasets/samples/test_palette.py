import io

import numpy as np
import pytest
from PIL import Image
from support.stills import noise, round_trip

SHUFFLE = np.random.default_rng(0).permutation(256).astype("u1")


def with_shuffled_palette(grey, kind, **options):
    image, file = Image.fromarray(SHUFFLE[grey]), io.BytesIO()
    image.putpalette(np.argsort(SHUFFLE).astype("u1").repeat(3).tobytes())
    image.save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize(("kind", "options"), [("PNG", {}), ("BMP", {}), ("TIFF", {"compression": "tiff_lzw"})])
def test_a_photograph_reaches_the_codec_in_order_of_brightness(kind, options):
    grey = (np.add.outer(np.arange(140), np.arange(150)) * 0.8 + noise((140, 150), bits=3)).astype("u1")
    source, (array,), copy = round_trip(with_shuffled_palette(grey, kind, **options), side=64)
    assert np.array_equal(array, grey)
    assert np.array_equal(source.palette(0)[array][..., 1], grey)
    assert np.array_equal(np.frombuffer(source.arrays[0].indices, "u1")[array], SHUFFLE[grey])
    assert np.array_equal(np.asarray(Image.open(io.BytesIO(copy))), SHUFFLE[grey])


def test_a_mask_keeps_its_labels():
    grey = (np.add.outer(np.arange(140) // 10, np.arange(150) // 10)).astype("u1")
    source, (array,), _ = round_trip(with_shuffled_palette(grey, "PNG"), side=64)
    assert (source.format, source.arrays[0].indices) == ("png", b"")
    assert np.array_equal(array, SHUFFLE[grey])
