"""An S3 server on 127.0.0.1 that lists five keys to a page, and misbehaves on request."""

import io
import os
import threading
from collections import Counter

import fsspec
import pytest

SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


class Flaky:
    """Wraps the server. One request in `period` of each method fails, though never the same one twice.

    A `hook` is given each request's method and path, before it is served. If it says so, the reply is cut short.
    """

    def __init__(self, application):
        self.application, self.counts, self.failed = application, Counter(), set()
        self.period, self.hook = 10**9, lambda method, path: False
        self.lock = threading.Lock()  # moto's own state is not safe between threads

    def __call__(self, request, respond):
        body = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        request["wsgi.input"] = io.BytesIO(body)
        query, method = request["QUERY_STRING"], request["REQUEST_METHOD"]
        is_cut = self.hook(method, request["PATH_INFO"])
        with self.lock:
            self.counts[method] += 1
            if self.counts[method] % self.period == 0 and (key := (method, request["PATH_INFO"])) not in self.failed:
                self.failed.add(key)
                respond("503 Slow Down", [("Content-Type", "application/xml")])
                return [SLOW_DOWN]
            if "list-type=2" in query and "max-keys" not in query:
                request["QUERY_STRING"] += "&max-keys=5"
            self.counts["later pages"] += "continuation-token" in query
            reply = b"".join(self.application(request, respond))
            return [reply[: len(reply) // 2] if is_cut else reply]


@pytest.fixture
def server(monkeypatch):
    moto = pytest.importorskip("moto.server")
    from moto.s3.models import s3_backends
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
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    flaky.s3 = fsspec.filesystem("s3", skip_instance_cache=True)
    flaky.s3.mkdir("data")
    yield flaky
    flaky.hook = lambda method, path: False
    s3_backends.reset()
    server.shutdown()
