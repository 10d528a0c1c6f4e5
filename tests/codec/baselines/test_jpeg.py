import io

import numpy as np
import pytest
from PIL import Image
from support.classics import against_libjpeg, photograph, psnr

from jirei.codec import CorruptError, UnsupportedError
from jirei.codec.baselines import jpeg

KINDS = [(False, (1, 1)), (True, (1, 1)), (True, (1, 2)), (True, (2, 2))]


def by_pillow(image, **options):
    Image.fromarray(image).save(file := io.BytesIO(), "jpeg", **options)
    return file.getvalue()


@pytest.mark.parametrize("quality", [10, 50, 75, 95])
@pytest.mark.parametrize(("colour", "cell"), KINDS)
def test_size_and_fidelity_are_libjpegs(colour, cell, quality):
    size, gain = against_libjpeg(photograph(colour), quality, cell)
    assert abs(size - 1) < 0.03
    assert abs(gain) < 0.2


@pytest.mark.parametrize(("colour", "cell"), KINDS)
def test_our_decoder_agrees_with_libjpegs(colour, cell):
    image = photograph(colour)
    for data in (jpeg.encode(image, 80, cell), by_pillow(image, subsampling=sum(cell) - 2)):
        assert psnr(jpeg.decode(data), np.asarray(Image.open(io.BytesIO(data)))) > 48


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (17, 1, 3), (9, 33, 3)])
def test_pillow_opens_small_noise_at_the_finest_steps(shape):
    image = np.random.default_rng(0).choice(np.array([0, 255], np.uint8), shape)
    assert np.abs(np.asarray(Image.open(io.BytesIO(jpeg.encode(image, 100, (1, 1))))) - image.astype(int)).max() <= 4


def test_other_files_are_refused():
    with pytest.raises(UnsupportedError, match="baseline"):
        jpeg.decode(by_pillow(photograph(), progressive=True))
    with pytest.raises(CorruptError):
        jpeg.decode(jpeg.encode(photograph(), 50)[:-50])
