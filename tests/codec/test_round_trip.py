import numpy as np

from jirei.codec import decode, encode


def test_an_array_comes_back():
    array = np.arange(600, dtype=">u2").reshape(10, 20, 3)
    back = decode(encode(array, tile=8))
    assert back.dtype == array.dtype
    assert np.array_equal(back, array)
