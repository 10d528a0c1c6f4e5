"""An archive and its source on S3, served by moto on the loopback address."""

import os

import fsspec
import numpy as np
import pytest
from moto.server import ThreadedMotoServer
from support.archives import causes, read_png, write_png

from jirei.pipeline import JobError, compress, open_archive, restore, verify
from jirei.pipeline.archive.lease import locked
from jirei.pipeline.archive.store import Store

# moto's buckets outlive its server, so no other test may use this one.
SOURCE, ARCHIVE = "s3://updates/source", "s3://updates/a.zarr"


@pytest.fixture
def options(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    yield {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    server.stop()


@pytest.mark.usefixtures("serial", "small_tasks")
def test_updating_repairing_and_pruning_on_s3(options, tmp_path, monkeypatch):
    s3, remote = fsspec.filesystem("s3", **options), {"storage_options": options}
    s3.mkdir("updates")
    samples = write_png(tmp_path / "a.png", 130, 260)
    s3.pipe_file(f"{SOURCE}/x/a [1].png", (tmp_path / "a.png").read_bytes())
    s3.pipe_file(f"{SOURCE}/b.txt", b"one")
    s3.pipe_file(f"{SOURCE}/gone.txt", b"gone")

    def run(archive=ARCHIVE, **more):
        return compress(SOURCE, archive, "fast", tile=44, force_coding=True, **remote, **more)

    assert run().files == 3
    s3.pipe_file(f"{SOURCE}/b.txt", b"two")  # of the same size, and perhaps within the same second
    s3.rm_file(f"{SOURCE}/gone.txt")
    s3.pipe_file(f"{ARCHIVE}/x/a [1].png/c.0.0", b"cut")
    assert "tile 0" in causes(restore(ARCHIVE, tmp_path / "early", **remote))["x/a [1].png"]
    result = run(prune=True)
    assert (result.files, result.repaired, result.pruned, result.failures) == (1, 1, 1, [])

    assert verify(ARCHIVE, SOURCE, **remote).safe_to_delete
    assert restore(ARCHIVE, tmp_path / "out", **remote).files == 2
    assert np.array_equal(read_png(tmp_path / "out/x/a [1].png"), samples)
    archive = open_archive(ARCHIVE, **remote)
    assert archive.read_bytes("b.txt") == b"two"
    assert archive.stored_bytes() == s3.du(ARCHIVE)

    with pytest.raises(JobError, match="cannot write to the archive"):
        run("s3://mistyped/a.zarr")
    assert not s3.exists("mistyped")
    monkeypatch.setattr("jirei.pipeline.archive.lease.RENEW_SECONDS", 0.5)
    with locked(Store(ARCHIVE, options)), pytest.raises(JobError, match="another job"):
        run()
