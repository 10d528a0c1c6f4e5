import numpy as np
import pytest
from support.jpegs import make_jpeg

from jirei.codec import CorruptError, Settings
from jirei.datasets.formats.wrappers.rows import to_row
from jirei.pipeline.archive.coding.payloads import decode_payloads, encode_payload
from jirei.pipeline.archive.layout.records import StoredArray


def coded(data, shape, axes):
    tile = np.frombuffer(data, "u1").reshape(shape)
    return encode_payload(StoredArray("", shape, "uint8", axes, shape), tile, Settings("swift")).payload


@pytest.mark.parametrize("axes", ["__", "_j"])
def test_a_tile_of_bytes_that_is_short_is_refused(axes):
    size = len(data := make_jpeg(16, 16))
    payload = coded(data, (size, 1), axes)
    assert decode_payloads([payload], (size, 1), "u1", axes)[0].tobytes() == data
    with pytest.raises(CorruptError, match=f"holds {size} bytes, not {size + 1}"):
        decode_payloads([payload], (size + 1, 1), "u1", axes)


def test_a_row_is_filled_with_zeros_but_never_cut():
    payload = coded(row := to_row(b"a file"), (1, 10), "_f")
    assert decode_payloads([payload], (1, 12), "u1", "_f")[0].tobytes() == row + bytes(2)
    with pytest.raises(CorruptError, match="holds 10 bytes, not 9"):
        decode_payloads([payload], (1, 9), "u1", "_f")
