"""The erasure code, and the groups that it protects."""

import hashlib

import numpy as np
import pytest

from jirei.pipeline.archive.storage import reed_solomon
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.parity import Group, write_group
from jirei.pipeline.archive.storage.store import Store


@pytest.fixture(params=["pyeclib", "numpy"])
def _either_back_end(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(reed_solomon, "_driver", lambda *_: None)
    else:
        pytest.importorskip("pyeclib")


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


@pytest.mark.usefixtures("_either_back_end")
def test_the_parity_is_the_specifications_sum_and_is_pinned():
    data = np.frombuffer(hashlib.shake_128(b"jirei").digest(5 * 64), np.uint8).reshape(5, 64)
    parity = reed_solomon.encode(data, 3)
    inverse = {a: b for a in range(256) for b in range(256) if times(a, b) == 1}
    for i, row in enumerate(parity):
        terms = [[times(int(value), inverse[(5 + i) ^ j]) for value in data[j]] for j in range(5)]
        assert np.array_equal(np.bitwise_xor.reduce(terms), row)
    assert parity[:, :8].tobytes().hex() == "101a64d65103bdb1942d6c4672565f248bb1d2027ce19a7f"


@pytest.mark.usefixtures("_either_back_end")
@pytest.mark.parametrize(("needed", "count"), [(1, 1), (5, 3), (250, 4), (100, 100)])
def test_any_rows_can_be_lost(needed, count):
    random = np.random.default_rng(needed)
    data = random.integers(0, 256, (needed, 64), np.uint8)
    rows, sound = np.concatenate([data, reed_solomon.encode(data, count)]), np.ones(needed + count, bool)
    sound[[0, *random.permutation(np.arange(1, needed + count))[: count - 1]]] = False
    rows[~sound] = 0
    assert np.array_equal(reed_solomon.decode(rows, sound, count), data)


@pytest.mark.parametrize("total", [10, 5000, 300_000, 9_000_000])
def test_the_least_parity_heals_any_4_kib_and_claims_no_more_than_it_can(tmp_path, total):
    random, store = np.random.default_rng(total), Store(tmp_path)
    contents = {StoredObject("a"): random.bytes(total // 3), StoredObject("b"): random.bytes(total)}
    store.put_all({one.key: data for one, data in contents.items()})
    group, sound = Group(store, write_group(store, 0, contents, 0.001, False)), contents[StoredObject("b")]
    for start in random.integers(0, total, 5):
        store.put("b", sound[:start] + bytes(byte ^ 255 for byte in sound[start:][:4096]) + sound[start + 4096 :])
        assert list(group.examine().healed.values()) == [sound]
    store.delete(["b"])
    assert bool(group.examine().healed) == (total == 10)
