"""Leases, odd keys and outages on an object store."""

import threading
from concurrent.futures import ThreadPoolExecutor

import boto3
import numpy as np
import pytest
import zarr
from support.archives import causes, objects, picture, write, write_pgm

from jirei.pipeline import JobError, compress, open_archive, verify
from jirei.pipeline.archive.storage import lease
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.ingest import batch

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("serial")]
SOURCE, ARCHIVE = "s3://data/source", "s3://data/a.zarr"


def snapshot(server):
    server.s3.invalidate_cache()
    return {key: info["ETag"] for key, info in server.s3.find(ARCHIVE, detail=True).items()}


def test_history_repair_and_forget(server, site):
    site.archive = ARCHIVE
    first = write_pgm(site.source / "a.pgm")
    site.compress()
    (site.source / "a.pgm").rename(site.source / "b.pgm")
    second = write_pgm(site.source / "a.pgm", seed=1)
    assert site.compress().duplicates == 1
    server.s3.rm_file("data/a.zarr/b.pgm/c.0.0")
    assert site.repair().healed == 1
    assert site.restored(1) == {"a.pgm": first}
    site.forget(before=2)
    assert site.restored() == {"a.pgm": second, "b.pgm": first}
    assert "data/a.zarr/a.pgm/c.0.0" not in snapshot(server)
    assert site.verify().ok


@pytest.mark.parametrize("key", ["day//3.pgm", "day/", "/3.pgm", "", "day/../3.pgm", "day/./3.pgm", "day/1.pgm/x"])
def test_an_odd_key_fails_by_name_in_both_commands(server, tmp_path, key):
    data = write_pgm(tmp_path / "a.pgm", 9, 9)
    for name, body in ((key, data), ("day/1.pgm", data), ("2.pgm", data), ("marked/", b"")):
        boto3.client("s3").put_object(Bucket="data", Key=f"source/{name}", Body=body)
    result, verified = compress(SOURCE, tmp_path / "a.zarr"), verify(tmp_path / "a.zarr", SOURCE)
    assert result.files == 2
    assert not verified.safe_to_delete
    for failures in (causes(result), causes(verified)):
        assert any(f"/{key}".startswith(f"/{path}") or key.startswith(path[1:]) for path in failures), failures


@pytest.mark.usefixtures("small_tasks")
@pytest.mark.parametrize("sound_replies", [0, 1, 2, 4])
@pytest.mark.parametrize("kind", ["image", "zarr"])
def test_an_outage_is_no_verdict_on_a_file(server, tmp_path, monkeypatch, kind, sound_replies):
    monkeypatch.setattr(type(server.s3), "retries", 1)
    monkeypatch.setattr(batch, "WHOLE_FILE_BYTES", 1000)
    if kind == "image":
        write_pgm(tmp_path / "source/a", 128, 192)
    else:
        zarr.create_array(tmp_path / "source/a", data=picture(128, 192), chunks=(64, 64))
    server.s3.pipe({f"data/source/{key}": data for key, data in objects(tmp_path / "source").items()})
    replies = []

    def outage(method, path):
        replies.extend([path] if method == "GET" and path.startswith("/data/source/") else [])
        return method == "GET" and path.startswith("/data/source/") and len(replies) > sound_replies

    server.hook = outage
    assert not compress(SOURCE, tmp_path / "a.zarr", "fast", tile=16, force_coding=True).ok
    server.hook = lambda method, path: False
    assert compress(SOURCE, tmp_path / "a.zarr", "fast", tile=16, force_coding=True).failures == []
    assert np.array_equal(open_archive(tmp_path / "a.zarr")["a"], picture(128, 192))


def test_of_two_jobs_that_both_find_no_lease_one_is_refused_before_it_writes(server):
    both_looked, one_holds, refused, puts = threading.Barrier(2), threading.Event(), threading.Event(), []

    def delay_the_second_write(method, path):
        if method == "PUT" and path.endswith("lease.json") and len(puts) < 2:
            puts.append(path)
            if both_looked.wait(30):
                one_holds.wait(30)

    def job():
        try:
            with lease.locked(Store(ARCHIVE)) as held:
                one_holds.set()
                refused.wait(30)
                held.require()
        except JobError as error:
            refused.set()
            return str(error)

    server.hook = delay_the_second_write
    with ThreadPoolExecutor(2) as pool:
        endings = [future.result() for future in [pool.submit(job), pool.submit(job)]]
    assert endings.count(None) == 1
    assert "locked by another job" in next(filter(None, endings))


@pytest.mark.parametrize("stop_before", ["/journal/", "/log/00000005.json", "catalogue.json", "catalogue.spare.json"])
def test_a_job_that_wakes_after_its_lease_was_taken_over_changes_nothing(server, site, monkeypatch, stop_before):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 3600)
    monkeypatch.setattr(
        "jirei.pipeline.archive.storage.lease.time", type("Clock", (), {"sleep": id, "monotonic": lambda: 0})
    )
    monkeypatch.setattr(lease, "_wait_for_expiry", lambda *_: True)
    site.archive = ARCHIVE
    write(site.source / "a", b"a")
    site.compress()
    write(site.source / "b", b"b")
    put, after = Store._put_remote, {}

    def sleepy(store, key, *others, **options):
        if stop_before in key and not after:
            after["objects"] = {}
            write(site.source / "c", b"c")
            assert site.compress().ok
            after["objects"] = snapshot(server)
        put(store, key, *others, **options)

    monkeypatch.setattr(Store, "_put_remote", sleepy)
    with pytest.raises(JobError, match="no longer holds the lock"):
        site.compress()
    assert after["objects"].items() <= snapshot(server).items()
    assert site.restored() == objects(site.source)
    assert site.verify().ok
