"""Tasks are sized by the time that they are expected to take."""

import pytest

from jirei.pipeline.archive.layout.records import Record, StoredArray
from jirei.pipeline.planning import effort


@pytest.fixture(autouse=True)
def _quicker_profiles(monkeypatch):
    monkeypatch.setitem(effort.SAMPLE_EFFORT, "quick", 0.05)
    monkeypatch.setitem(effort.SAMPLE_EFFORT, "instant", 1e-6)


def test_a_quicker_profile_gets_more_files_in_a_task():
    def tasks(profile):
        weighed = [(f"{number}.png", effort.effort_of(10**6, 10**5, profile)) for number in range(4000)]
        return len(effort.weighed_batches(weighed, last=False))

    assert tasks("default") > 15 * tasks("quick")


def test_a_task_of_shards_is_bounded_by_memory_however_quick_the_profile():
    array = StoredArray("", (2**15, 2**15), "uint8", "yx", (1024, 1024), (2048, 1024))

    def shards(profile):
        record = Record("slide.tif", format="tiff", profile=profile, arrays=(array,))
        assert effort.is_large(record)
        return max(map(len, effort.shard_batches(record, effort.shard_ids(record))))

    assert 15 * shards("default") < shards("quick") <= shards("instant") <= effort.MOST_SAMPLES // 2**21
