import numpy as np
import pytest
from support.scenes import centre_luma, panning

from jirei.codec.sensing.frames import Layout, measure_frame
from jirei.codec.sensing.key_frames import Key, analyse_key, recover_frame
from jirei.codec.sensing.options import MATRIX_NAMES, METHODS, Recovery, Sensing
from jirei.codec.sensing.recovery import TRAINING_SIDE, _busiest_window

SIZE = (40, 44)


def studied(clip):
    layout = Layout((clip[0][0].shape,), 8, Sensing())
    return clip[len(clip) // 2], [analyse_key(layout, clip[0], Recovery("sparse")), Key(clip[-1])]


@pytest.fixture(scope="module")
def scene():
    return studied(panning([SIZE], 5))


def quality(scene, options, corrupt=lambda levels: levels, **sensing):
    truth, keys = scene
    layout = Layout((truth[0].shape,), 8, Sensing(**sensing))
    (plane,) = recover_frame(layout, (corrupt(measure_frame(layout, truth)[0]),), keys, options)
    return 10 * np.log10(255**2 / max(np.mean((plane - truth[0].astype(float)) ** 2), 1e-6))


@pytest.mark.parametrize("matrix", MATRIX_NAMES)
def test_every_method_beats_zero_fill(scene, matrix):
    psnr = {method: quality(scene, Recovery(method), matrix=matrix) for method in METHODS}
    assert psnr["sparse"] > psnr["zero-fill"] + 0.3
    assert min(psnr["examples"], psnr["both"]) > psnr["zero-fill"] + 5


@pytest.mark.parametrize("matrix", ["fourier", "dct"])
@pytest.mark.parametrize("method", METHODS)
def test_every_measurement_at_a_fine_step_gives_the_frame_itself(scene, matrix, method):
    assert quality(scene, Recovery(method, iterations=5), matrix=matrix, rate=1, step=0.05) > 100


def test_a_coarse_step_does_not_spoil_what_the_keys_show():
    still = panning([SIZE], 1)[0]
    assert quality((still, [Key(still)]), Recovery(), step=16) > 45  # the quantiser's own noise would leave 40 dB


@pytest.mark.parametrize("method", ["sparse", "both"])
def test_the_l1_loss_withstands_corrupted_measurements(scene, method):
    def corrupt(levels):
        levels[30::50] += 600
        return levels

    l1, l2 = (quality(scene, Recovery(method, coefficient_loss=loss), corrupt) for loss in ("l1", "l2"))
    assert l1 > l2 + 3


@pytest.mark.parametrize("size", [(1, 1), (1, 17), (5, 2), (13, 29)])
@pytest.mark.parametrize("matrix", MATRIX_NAMES)
def test_flat_frames_of_any_size_stay_flat(size, matrix):
    layout, planes = Layout((size,), 8, Sensing(matrix=matrix, step=0.1)), (np.full(size, 200, np.uint8),)
    key = analyse_key(layout, planes, Recovery("both"))
    for method in ("examples", "sparse", "both"):
        (plane,) = recover_frame(layout, measure_frame(layout, planes), [key], Recovery(method, iterations=5))
        assert (plane == 200).all()


def test_a_large_key_frame_lends_its_busiest_window():
    high = np.zeros((300, 500), np.float32)
    high[90 : 90 + TRAINING_SIDE, 301 : 301 + TRAINING_SIDE] = 1
    assert _busiest_window(high).sum() == TRAINING_SIDE**2


def test_the_gains_on_real_frames(corpus):
    scene = studied(centre_luma(corpus / "bench" / "video" / "akiyo_mono.y4m")[:9])
    psnr = {method: quality(scene, Recovery(method), step=0.05) for method in METHODS}
    assert psnr["sparse"] > psnr["zero-fill"] + 3.5
    assert psnr["both"] > psnr["zero-fill"] + 8.5
    assert quality(scene, Recovery()) > psnr["examples"] - 0.5
