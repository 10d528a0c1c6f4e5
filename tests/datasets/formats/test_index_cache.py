import gzip
import io
import time

import numpy as np
import pytest
from support.clips import container_bytes
from support.stills import assert_same_tiff, make_tiff, noise

from jirei.datasets import open_source, rebuild
from jirei.datasets.formats import index_cache, tiff
from jirei.datasets.formats.video import reader

CASES = {
    "tiff": (tiff, "find_groups", lambda count: make_tiff(noise((count, 9, 9)), compression="zlib")),
    "container": (reader, "index_packets", lambda count: container_bytes(times=range(count))),
}


def frames(path, opener=open):
    with opener(path, "rb") as file, open_source(file) as source:
        return source.read(0)


@pytest.mark.parametrize(("module", "finder", "make"), CASES.values(), ids=CASES)
def test_frames_are_found_once_for_each_state_of_a_file(module, finder, make, monkeypatch, tmp_path):
    monkeypatch.setattr(index_cache, "SETTLED", 0)
    calls, find = [], getattr(module, finder)
    monkeypatch.setattr(module, finder, lambda *given: calls.append(1) or find(*given))
    for count in (5, 6):
        (tmp_path / "a").write_bytes(make(count))
        calls.clear()
        first, second = frames(tmp_path / "a"), frames(tmp_path / "a")
        assert (len(calls), len(first)) == (1, count)
        assert np.array_equal(first, second)


def test_a_remembered_tiff_still_gives_its_recipe(monkeypatch, tmp_path):
    monkeypatch.setattr(index_cache, "SETTLED", 0)
    (tmp_path / "a").write_bytes(data := CASES["tiff"][2](5))
    samples, out = frames(tmp_path / "a"), io.BytesIO()
    with open(tmp_path / "a", "rb") as file:
        rebuild("tiff", open_source(file).recipe(), [samples], out)
    assert_same_tiff(data, out.getvalue())


def test_nothing_is_remembered_of_a_file_that_may_change_unseen(monkeypatch, tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"a"))

    def is_remembered(opener, mode):
        with opener(tmp_path / "a", mode) as file:
            return index_cache.cached_index(file, object) is index_cache.cached_index(file, object)

    monkeypatch.setattr(index_cache, "SETTLED", time.time_ns())
    assert not is_remembered(open, "rb")
    monkeypatch.setattr(index_cache, "SETTLED", 0)
    assert [is_remembered(*way) for way in [(open, "rb"), (open, "r+b"), (gzip.open, "rb")]] == [True, False, False]


def test_a_remote_file_is_known_by_its_tag():
    def found(**details):
        file = io.BytesIO()
        file.details = {"name": "bucket/a", "type": "file", "size": 1, **details}
        return index_cache.cached_index(file, object)

    assert found(ETag="1") is found(ETag="1") is not found(ETag="2")
    assert found() is not found()
