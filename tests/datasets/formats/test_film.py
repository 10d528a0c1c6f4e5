import errno
import io

import numpy as np
import OpenEXR
import pytest
from PIL import Image, ImageSequence
from support.field import by_ffmpeg, gzipped, make_dpx, make_exr, make_gif
from support.stills import noise, round_trip, take_apart
from support.synthetic import pan

from jirei.datasets import Damaged, NotCodable, limits, open_source
from jirei.datasets.formats.registry import HEAD

PACKINGS = [(8, 0), (10, 0), (10, 1), (10, 2), (12, 0), (12, 1), (12, 2), (16, 0)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("channels", [(), (3,), (4,)])
@pytest.mark.parametrize(("bits", "packing"), PACKINGS)
def test_dpx_in_each_packing(bits, packing, channels, order):
    samples = noise((5, 7, *channels), "u1" if bits == 8 else "u2", bits)
    _, (found,), _ = round_trip(data := make_dpx(samples, bits, packing, order))
    assert np.array_equal(found, samples)
    if (bits, packing) != (10, 0):  # which FFmpeg does not read
        assert np.array_equal(found, by_ffmpeg(data))
    with pytest.raises(Damaged, match="cut short"):
        take_apart(data[:-24])


def test_dpx_keeps_the_bits_between_its_samples():
    samples = noise((5, 7, 3), "u2", 10)
    data = np.frombuffer(make_dpx(samples, 10, 1), ">u4").copy()
    data[512::3] |= 3
    assert np.array_equal(round_trip(data.tobytes())[1][0], samples)


def test_dpx_whose_rows_do_not_start_at_a_word():
    samples = noise((6, 7), "u2", 10)
    unbroken = make_dpx(samples.reshape(1, -1), 10, 1)
    data = unbroken[:768] + make_dpx(samples, 10, 1)[768:2048] + unbroken[2048:]
    assert np.array_equal(round_trip(data)[1][0], samples)


def test_other_compressions_of_openexr_are_named():
    with pytest.raises(NotCodable, match="PIZ"):
        take_apart(make_exr({"Y": np.ones((9, 9), "f2")}, OpenEXR.PIZ_COMPRESSION))


def test_an_animations_later_frames_are_a_clip():
    source, (first, later), _ = round_trip(data := make_gif(*pan(4, 90, 120), optimize=False))
    frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]
    assert np.array_equal(source.palette(0)[first], frames[0])
    assert np.array_equal(source.palette(1)[later], frames[1:])


def test_a_file_in_a_wrapper_counts_once_against_the_limit_of_expansion(monkeypatch):
    exr = make_exr({"Y": np.zeros((256, 1024), "f4")})
    monkeypatch.setattr(limits, "FREE_EXPANSION", 3 * 2**19)
    monkeypatch.setattr(limits, "EXPANSION_RATIO", 0)
    assert open_source(io.BytesIO(gzipped(exr))).format == "exr+packed+packed"


def test_a_failed_read_is_not_called_damage():
    class FailingDisk(io.BytesIO):
        def read(self, size=-1):
            if size > HEAD:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    with pytest.raises(OSError, match="Input/output"):
        open_source(FailingDisk(make_exr({"Y": np.ones((9, 9), "f2")})))
