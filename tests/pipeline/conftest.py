import os
import shutil
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import pytest
from distributed import Client
from support.archives import objects, state

from jirei.pipeline import compress, forget, open_archive, repair, restore, verify
from jirei.pipeline.archive.coding import payloads
from jirei.pipeline.planning import effort
from jirei.pipeline.runtime.tasks import Inline


@pytest.fixture(scope="package")
def client():
    """Its workers are threads of this process, so they see what a test patches."""
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", **options) as client:
        yield client


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@dataclass
class Site:
    """A source, its archive and a folder to restore into."""

    client: Client
    source: Path
    archive: Path
    out: Path

    def compress(self, profile="fast", **options):
        return compress(self.source, self.archive, profile, client=self.client, **options)

    def restore(self, **options):
        return restore(self.archive, self.out, client=self.client, **options)

    def verify(self, against=False, **options):
        return verify(self.archive, self.source if against else None, client=self.client, **options)

    def repair(self, **options):
        return repair(self.archive, client=self.client, **options)

    def forget(self, **options):
        return forget(self.archive, client=self.client, **options)

    def open(self, **options):
        return open_archive(self.archive, **options)

    def restored(self, run=None):
        """Each file's bytes, from a restore into an empty folder."""
        shutil.rmtree(self.out, ignore_errors=True)
        assert self.restore(run=run).failures == []
        return objects(self.out)

    def assert_round_trip(self):
        verified = self.verify(against=True)
        assert verified.failures == []
        assert verified.safe_to_delete
        assert self.restore(force=True).failures == []
        assert state(self.out) == state(self.source)


@pytest.fixture
def site(client, tmp_path):
    (tmp_path / "source").mkdir()
    return Site(client, tmp_path / "source", tmp_path / "a.zarr", tmp_path / "out")


@pytest.fixture
def serial(monkeypatch):
    """Runs tasks in the test's own thread, for tests that run commands by the hundred."""
    monkeypatch.setattr("jirei.pipeline.runtime.cluster.connect", lambda *_: nullcontext(Inline()))


@pytest.fixture
def small_tasks(monkeypatch):
    """Makes a file of a few shards a big one, with a task for each shard."""
    monkeypatch.setattr(effort, "TASK_EFFORT", 2000)


@pytest.fixture
def coded(monkeypatch):
    """The shapes of the tiles coded so far. Set `hook` on it to have a function called before each."""

    class Log(list):
        hook = None

    log, encode_tile = Log(), payloads.encode_tile

    def spy(samples, *others):
        if log.hook:
            log.hook()
        log.append(samples.shape)
        return encode_tile(samples, *others)

    monkeypatch.setattr(payloads, "encode_tile", spy)
    return log
