"""Source and archive on a local S3 server that lists five keys to a page and fails now and then."""

import io
import os
import re
import subprocess
import threading
from collections import Counter

import fsspec
import pytest
from support.jobs import files_of, make_source
from support.processes import JIREI, dask_scheduler, dask_worker

SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


class Flaky:
    """Wraps the server. One request in 25 of each method fails, though never the same one twice."""

    def __init__(self, application):
        self.application, self.counts, self.failed = application, Counter(), set()
        self.lock = threading.Lock()  # moto's own state is not safe between threads

    def __call__(self, request, respond):
        body = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        request["wsgi.input"] = io.BytesIO(body)
        query, method = request["QUERY_STRING"], request["REQUEST_METHOD"]
        with self.lock:
            self.counts[method] += 1
            if self.counts[method] % 25 == 0 and (key := (method, request["PATH_INFO"])) not in self.failed:
                self.failed.add(key)
                respond("503 Slow Down", [("Content-Type", "application/xml")])
                return [SLOW_DOWN]
            if "list-type=2" in query and "max-keys" not in query:
                request["QUERY_STRING"] += "&max-keys=5"
            self.counts["later pages"] += "continuation-token" in query
            return list(self.application(request, respond))


@pytest.fixture
def server(monkeypatch):
    moto = pytest.importorskip("moto.server")
    from werkzeug.serving import make_server

    flaky = Flaky(moto.create_backend_app("s3"))
    server = make_server("127.0.0.1", 0, flaky, threaded=True)
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield flaky
    server.shutdown()


def test_from_s3_to_s3_and_back(server, tmp_path):
    s3 = fsspec.filesystem("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"], skip_instance_cache=True)
    s3.mkdir("data")
    originals = {name: path.read_bytes() for name, path in files_of(make_source(tmp_path / "source")).items()}
    s3.pipe({f"data/images/{name}": content for name, content in originals.items()})
    source, archive = "s3://data/images", "s3://data/images.zarr"

    with dask_scheduler(tmp_path) as address, dask_worker(address, "--no-nanny"):

        def jirei(*words):
            done = subprocess.run([*JIREI, *words, "--scheduler", address], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            return done.stdout

        assert jirei("compress", source, archive).startswith("19 files archived")
        originals["scans/00.tif"] = originals["scans/01.tif"]  # the same size, and perhaps in the same second
        s3.pipe("data/images/scans/00.tif", originals["scans/00.tif"])
        s3.rm(s3.glob("data/images.zarr/scans/05.tif/*0.0"))
        assert re.fullmatch(r"1 file archived.*; 18 unchanged; 1 repaired\n", jirei("compress", source, archive))
        assert "safe to delete" in jirei("verify", archive, "--against", source)
        jirei("restore", archive, tmp_path / "out")

    restored = files_of(tmp_path / "out")
    assert restored.keys() == originals.keys()
    assert all(restored[name].read_bytes() == originals[name] for name in originals if not name.endswith(".png"))
    assert server.counts["later pages"] > 0
    assert {"GET", "PUT"} <= {method for method, _ in server.failed}
