"""An archive and its source on S3, served by moto on the loopback address."""

import os

import numpy as np
import pytest
from support.archives import causes, read_png, write_png

from jirei.pipeline import JobError, compress, open_archive, restore, verify
from jirei.pipeline.archive.storage.lease import locked
from jirei.pipeline.archive.storage.store import Store

SOURCE, ARCHIVE = "s3://updates/source", "s3://updates/a.zarr"


@pytest.mark.usefixtures("serial", "small_tasks")
def test_updating_repairing_and_pruning_on_s3(server, tmp_path, monkeypatch):
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": os.environ["AWS_ENDPOINT_URL"]}
    s3, remote = server.s3, {"storage_options": options}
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
    monkeypatch.setattr("jirei.pipeline.archive.storage.lease.RENEW_SECONDS", 0.5)
    with locked(Store(ARCHIVE, options)), pytest.raises(JobError, match="another job"):
        run()
