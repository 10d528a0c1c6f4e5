"""Fixtures for the tests of the bench, the report and `stats`."""

import imagecodecs
import numpy as np
import pytest
import zarr
from distributed import Client
from PIL import Image
from support.contenders import Coarse, GreyOnly, Liar, photo
from support.names import HOSTILE_NAMES

from jirei.pipeline import bench, compress


@pytest.fixture(scope="session")
def report_client():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(processes=False, **options) as client:
        yield client


@pytest.fixture(scope="session")
def messy_corpus(tmp_path_factory):
    """What a user's folder holds: pictures with odd names, a clip, a zarr array, and things that are not pictures."""
    root = tmp_path_factory.mktemp("corpus")
    for folder in ("grey", "colour", "other"):
        (root / folder).mkdir()
    for seed, name in enumerate(HOSTILE_NAMES):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(imagecodecs.png_encode(photo(40, 48, seed=seed), level=0))
    Image.fromarray(photo(136, 144)).save(root / "grey/large.png")
    Image.fromarray(photo(48, 40, 3)).save(root / "colour/rgb.png")
    Image.fromarray(photo(48, 40, 3)).quantize(8).convert("RGB").quantize(8).save(root / "colour/palette.png")
    Image.fromarray(photo(32, 32).astype(np.uint16) * 9).save(root / "grey/deep.png")
    frames = b"".join(b"FRAME\n" + photo(48, 32, seed=seed).tobytes() for seed in range(3))
    (root / "other/clip.y4m").write_bytes(b"YUV4MPEG2 W32 H32 F25:1 C420jpeg\n" + frames)
    zarr.create_array(root / "other/cells.zarr", data=photo(40, 40), chunks=(20, 20))
    Image.fromarray(photo(48, 40, 3)).save(root / "other/lossy.jpg")
    (root / "other/cut.png").write_bytes((root / "colour/rgb.png").read_bytes()[:900])
    (root / "other/labels.csv").write_text("file,label\n")
    (root / "other/empty").touch()
    (root / "other/link").symlink_to("empty")
    return root


@pytest.fixture(scope="session")
def bench_out(tmp_path_factory):
    return tmp_path_factory.mktemp("bench")


@pytest.fixture(scope="session")
def bench_results(messy_corpus, bench_out, report_client):
    codecs = ["png", "webp", "jpeg-xl-7", "ffv1", GreyOnly(), Liar(), Coarse()]
    return bench(messy_corpus, bench_out, codecs=codecs, client=report_client)


@pytest.fixture(scope="session")
def messy_archive(messy_corpus, tmp_path_factory, report_client):
    archive = tmp_path_factory.mktemp("stats") / "a.zarr"
    compress(messy_corpus, archive, client=report_client)
    return archive
