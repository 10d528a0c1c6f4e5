"""Source and archive on a local S3 server that fails now and then."""

import re
import subprocess

import pytest
from support.jobs import files_of, make_source
from support.processes import JIREI, dask_scheduler, dask_worker

pytestmark = pytest.mark.slow


def test_from_s3_to_s3_and_back(server, tmp_path):
    s3, server.period = server.s3, 25
    originals = {name: path.read_bytes() for name, path in files_of(make_source(tmp_path / "source")).items()}
    s3.pipe({f"data/images/{name}": content for name, content in originals.items()})
    source, archive = "s3://data/images", "s3://data/images.zarr"

    with dask_scheduler(tmp_path) as address, dask_worker(address, "--no-nanny"):

        def jirei(*words):
            done = subprocess.run([*JIREI, *words, "--scheduler", address], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            return done.stdout

        assert jirei("compress", source, archive).startswith("19 files archived")
        originals["scans/00.tif"] = (
            originals["scans/01.tif"][:-1] + b"x"
        )  # the same size, and perhaps in the same second
        s3.pipe("data/images/scans/00.tif", originals["scans/00.tif"])
        s3.rm(s3.glob("data/images.zarr/scans/05.tif/*0.0"))
        assert re.fullmatch(
            r"1 file archived.*; 18 unchanged; 1 repaired; 1 replaced\n.*\n", jirei("compress", source, archive)
        )
        assert "safe to delete" in jirei("verify", archive, "--against", source)
        jirei("restore", archive, tmp_path / "out")

    restored = files_of(tmp_path / "out")
    assert restored.keys() == originals.keys()
    assert all(restored[name].read_bytes() == originals[name] for name in originals)
    assert server.counts["later pages"] > 0
    assert {"GET", "PUT"} <= {method for method, _ in server.failed}
