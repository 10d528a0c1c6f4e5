import time
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio
from support.contenders import Coarse, Liar, Stored, photo

from jirei.codec import UnsupportedError
from jirei.pipeline.benchmark.contenders import BY_NAME_ONLY, choose, every_codec, peers
from jirei.pipeline.benchmark.measure import measure

PEERS = {codec.name: codec for codec in peers()}
JPEG_XL = {f"jpeg-xl-{effort}" for effort in (1, 3, 7, 9)}
STILLS = {"png", "jpeg-ls", "jpeg-2000", "webp", *JPEG_XL}
CLIPS = STILLS | {"ffv1", "x264", "x265"}
DEEP = STILLS - {"webp"}


@pytest.mark.parametrize(
    ("shape", "axes", "dtype", "takers"),
    [
        ((1, 1), "yx", "u1", STILLS),
        ((3, 4), "yx", "?", STILLS),
        ((2, 9, 2), "yxc", "u1", STILLS),
        ((9, 3, 3), "yxc", "u2", DEEP),
        ((6, 5, 7), "yxc", "i2", DEEP),
        ((6, 5, 3), "yxc", "f4", {*JPEG_XL, "pcodec"}),
        ((6, 5), "yx", "i4", set()),
        ((2, 17, 19), "tyx", "u1", CLIPS),
        ((2, 9, 8, 6), "tyxs", "u1", CLIPS),
        ((2, 16, 8, 4), "tyxs", "u2", CLIPS - {"webp"}),
        ((2, 4, 5, 3), "tyxc", "u1", CLIPS - {"x265"}),
    ],
)
def test_a_peer_gives_an_array_back_or_says_that_it_cannot(shape, axes, dtype, takers):
    low, high = {"?": (0, 2), "i": (-500, 500)}.get(dtype[0], (0, 1000))
    array = np.random.default_rng(0).integers(low, high, shape).astype(dtype)
    statuses = {name: measure(codec, [(array, axes)])[0].status for name, codec in PEERS.items()}
    assert statuses == {name: "ok" if name in takers else "cannot take" for name in PEERS}


def test_peers_keep_colour_under_transparent_pixels():
    image = np.dstack([photo(16, 16, 3), np.zeros((16, 16), np.uint8)])
    assert {measure(PEERS[name], [(image, "yxc")])[0].status for name in STILLS} == {"ok"}


def test_a_peer_is_charged_for_its_own_stream_alone():
    image = photo(32, 32, 3)
    assert measure(PEERS["png"], [(image, "yxc")])[0].bytes == len(imagecodecs.png_encode(image, level=9))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_ffv1_uses_its_colour_transform_on_rgb(dtype):
    grey = np.stack([photo(48, 48), photo(48, 48)[::-1]]).astype(dtype)
    (one,), (three,) = (measure(PEERS["ffv1"], [each]) for each in [(grey, "tyx"), (np.stack([grey] * 3, -1), "tyxc")])
    assert one.bytes < three.bytes < 1.5 * one.bytes


def test_wrong_samples_earn_no_size():
    (found,) = measure(Liar(), [(photo(8, 8), "yx")])
    assert (found.status, found.bytes, found.note) == ("failed", 0, "it gave back other samples")


def test_a_lossy_codec_is_scored_at_each_quality():
    image = photo(32, 32)
    fine, coarse = measure(Coarse(), [(image, "yx")])
    assert fine.psnr == pytest.approx(peak_signal_noise_ratio(image, image // 4 * 4))
    assert coarse.psnr < fine.psnr
    assert 0 < coarse.ssim < fine.ssim < 1


def test_work_in_another_thread_is_on_the_clock():
    def burn():
        start = time.thread_time()
        while time.thread_time() - start < 0.1:
            pass

    class Threaded(Stored):
        name, spawns_threads = "threaded", True

        def encode(self, *arguments):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(burn)
            return super().encode(*arguments)

    assert measure(Threaded(), [(photo(8, 8), "yx")])[0].encode_seconds > 0.05


def names(profiles, codecs):
    return [codec.name for codec in choose(profiles, codecs)]


def test_codecs_are_chosen_by_name_or_family():
    assert names(None, None) == ["jirei-swift", "jirei-fast", "jirei-default", "jirei-max", *PEERS]
    assert names(None, ["PNG", "png"]) == ["jirei-default", "png"]
    assert names(["max"], ["peers", "jirei-fast"]) == ["jirei-max", "jirei-fast", *PEERS]
    assert set(names(None, ["all"])) == {codec.name for codec in every_codec()} - set(BY_NAME_ONLY)
    assert [name for name in names(["max"], ["lossless"]) if name.startswith("jirei")] == ["jirei-max"]
    with pytest.raises(UnsupportedError, match=r"'wepb' \(is it webp\?\).*--list"):
        choose(None, ["wepb"])


def test_every_name_means_one_thing():
    codecs = every_codec()
    words = [codec.name for codec in codecs] + [*{codec.family for codec in codecs}, "all", "lossless", "lossy"]
    assert len(words) == len(set(words))
