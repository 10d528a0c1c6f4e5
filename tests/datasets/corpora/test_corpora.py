import functools
import hashlib
import http.server
import sys
import threading
import zipfile

import av
import numpy as np
import pytest
from PIL import Image

from jirei.datasets.corpora import CORPORA, CorpusError, default_corpus, describe_corpus, fetch_corpus
from jirei.datasets.corpora.downloads import Corpus, Download


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JIREI_CORPORA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


class Site:
    """A loopback server with a corpus of one image and one zip file."""

    def __init__(self, folder):
        self.folder, self.requests = folder, []
        folder.mkdir()
        (folder / "a.png").write_bytes(b"first")
        with zipfile.ZipFile(folder / "more.zip", "w") as archive:
            for name in ("valid/b.png", "__MACOSX/valid/._b.png", "valid/.DS_Store"):
                archive.writestr(name, name)

        class Handler(http.server.SimpleHTTPRequestHandler):
            def log_message(handler, *arguments):
                self.requests.append(handler.path)

        self.server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        downloads = [
            Download(f"http://127.0.0.1:{self.server.server_port}/{path.name}", sha256(path))
            for path in sorted(folder.iterdir())
        ]
        self.catalogue = {"tiny": Corpus("Two files.", tuple(downloads))}

    def fetch(self):
        return fetch_corpus("tiny", catalogue=self.catalogue)

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path / "site")
    yield site
    site.stop()


def test_a_corpus_is_downloaded_once(site):
    assert contents(site.fetch()) == contents(site.fetch()) == {"a.png": b"first", "b.png": b"valid/b.png"}
    assert site.requests == ["/a.png", "/more.zip"]


def test_an_altered_cache_is_mended(site):
    (site.fetch() / "a.png").write_bytes(b"other")
    assert contents(site.fetch())["a.png"] == b"first"


def test_a_wrong_download_is_refused_and_sound_ones_are_not_repeated(site, cache):
    sound = (site.folder / "more.zip").read_bytes()
    (site.folder / "more.zip").write_bytes(sound[:-1])
    with pytest.raises(CorpusError, match=r"more\.zip .*SHA-256"):
        site.fetch()
    assert not (cache / "tiny").exists()
    (site.folder / "more.zip").write_bytes(sound)
    assert len(contents(site.fetch())) == 2
    assert site.requests.count("/a.png") == 1


def test_a_missing_file_is_reported_with_the_servers_answer(site):
    (site.folder / "a.png").unlink()
    with pytest.raises(CorpusError, match=r"a\.png: the server answered 404"):
        site.fetch()


def test_offline_the_message_says_what_to_do_and_that_works(site, cache):
    site.stop()
    with pytest.raises(CorpusError, match="offline") as caught:
        site.fetch()
    folder = cache / "downloads" / "tiny"
    assert str(folder) in str(caught.value)
    for name, data in contents(site.folder).items():
        (folder / name).write_bytes(data)
    assert len(contents(site.fetch())) == 2


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(CorpusError, match="kodak, "):
        fetch_corpus("kodiak")


def test_the_kodak_checksums_are_those_of_the_originals(corpus):
    listed = {download.url.rpartition("/")[2]: download.sha256 for download in CORPORA["kodak"].downloads}
    assert listed == {path.name: sha256(path) for path in (corpus / "bench" / "kodak").iterdir()}


def test_the_default_corpus_is_real_pictures_and_a_labelled_clip():
    folder = default_corpus()
    assert "skvideo" not in sys.modules
    pictures = list(folder.glob("*/*.png"))
    assert {path.parent.name for path in pictures} == {"photo", "microscopy"}
    assert all(min(Image.open(path).size) >= 300 for path in pictures)
    assert "once compressed" in describe_corpus("default")
    with av.open(folder / "video" / "carphone_once_compressed.y4m") as clip:
        frames = [frame.to_ndarray() for frame in clip.decode(video=0)]
    assert np.shape(frames) == (32, 144 * 3 // 2, 176)
    assert 0 < np.abs(frames[1].astype(int) - frames[0]).mean() < 10
