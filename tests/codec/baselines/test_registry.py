import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support.classics import photograph, psnr

from jirei.codec import CorruptError
from jirei.codec.baselines import contenders
from jirei.codec.baselines.array_header import ArrayHeader
from jirei.codec.contender import CannotTake
from jirei.datasets.samples.planes import fold, unfold

CODECS = {codec.name: codec for codec in contenders()}
GREY, COLOUR = photograph()[20:95, 30:121].copy(), photograph(colour=True)[40:91, 60:137].copy()
CLIP = np.stack([photograph()[i : i + 48, 60 + 2 * i : 124 + 2 * i] for i in range(4)])
USUAL = [(GREY, "yx"), (COLOUR, "yxc"), (CLIP, "tyx"), (fold([CLIP, CLIP[:, ::2, ::2], ~CLIP[:, ::2, ::2]]), "tyxs")]
UNUSUAL = [
    (GREY > 99, "yx"),
    ((GREY > 99).astype(np.uint8), "yx"),
    (np.zeros((20, 20), np.uint8), "yx"),
    (np.full((1, 1), 255, np.uint8), "yx"),
    (GREY[:1].copy(), "yx"),
    (GREY[:, :1, None].copy(), "yxc"),
    (np.dstack([COLOUR, COLOUR[..., :2]])[:9, :11].copy(), "yxc"),
    (GREY.astype(np.uint16) * 257, "yx"),
    (GREY.astype(np.uint16), "yx"),
    (GREY.astype(np.int16) * 12 - 1024, "yx"),
    ((GREY // 2).astype(np.int8) - 20, "yx"),
    (np.where(GREY > 99, 32767, -32768).astype(np.int16), "yx"),
    (CLIP[:1, :5, :7].copy(), "tyx"),
    (CLIP[:, :35, :37].astype(np.uint16) * 4, "tyx"),
    (np.stack([COLOUR, COLOUR[::-1]]), "tyxc"),
    (fold([CLIP, CLIP[..., ::2], CLIP[..., ::2]]), "tyxs"),
    (fold([CLIP[:, :6, :10], CLIP[:, :3, :5], CLIP[:, :3, :5]]), "tyxs"),
]


def available(name):
    if missing := CODECS[name].missing():
        pytest.skip(f"needs {missing}")
    return CODECS[name]


def round_trip(codec, array, axes, quality):
    offered = array.copy()
    data = codec.encode(offered, axes, quality)
    decoded = codec.decode(data)
    assert np.array_equal(offered, array)
    assert (decoded.shape, decoded.dtype) == (array.shape, array.dtype)
    assert not codec.lossless or np.array_equal(decoded, array)
    return len(data), decoded


@pytest.mark.parametrize("name", CODECS)
def test_usual_arrays(name):
    codec = pickle.loads(pickle.dumps(available(name)))
    for array, axes in (each for each in USUAL if each[1] in codec.axes):
        sizes, decoded = zip(*(round_trip(codec, array, axes, each) for each in codec.qualities or [None]), strict=True)
        if not codec.lossless:
            scores = [psnr(array, each) for each in decoded]
            assert list(sizes) == sorted(sizes)
            assert scores[-1] > max(scores[0], 23)


@pytest.mark.parametrize("name", CODECS)
def test_unusual_arrays(name):
    codec = available(name)
    for array, axes in (each for each in UNUSUAL if each[1] in codec.axes):
        if (codec.qualities and array.max() == 1) or (codec.family == "jpeg" and not fits_jpeg(array)):
            with pytest.raises(CannotTake):
                codec.encode(array, axes)
            continue
        _, decoded = round_trip(codec, array, axes, (codec.qualities or [None])[-1])
        assert np.abs(decoded - array.astype(float)).mean() <= 0.08 * ArrayHeader.of(array, axes).peak


def fits_jpeg(array):
    return array.dtype == np.uint8 and array.shape[2:] in ((), (3,))


@pytest.mark.parametrize("name", CODECS)
def test_floats_and_truncated_streams_are_refused(name):
    codec = available(name)
    array, axes = next(each for each in USUAL if each[1] in codec.axes)
    with pytest.raises(CannotTake):
        codec.encode(array.astype(np.float32), axes)
    with pytest.raises(CorruptError):
        codec.decode(codec.encode(array, axes)[:-9])


def test_subsampled_video_is_split_as_the_datasets_fold_it():
    for array, axes in (USUAL[-1], UNUSUAL[-2]):
        for ours, theirs in zip(ArrayHeader.of(array, axes).split(array), unfold(array), strict=True):
            assert np.array_equal(ours, theirs)


@pytest.mark.parametrize(("name", "worst"), [("fax-mh", 4.5), ("fax-mr", 3.75), ("fax-mmr", 4)])
def test_each_fax_code_has_its_known_worst_case(name, worst):
    y, x = np.indices((256, 1024))
    bitmap = {"fax-mh": x % 2, "fax-mr": (x + y) % 2, "fax-mmr": x % 2 * (y % 2)}[name] == 1
    (size,) = Image.open(io.BytesIO(available(name).method.method.encode(bitmap))).tag_v2[279]
    assert 8 * size / bitmap.size == pytest.approx(worst, abs=0.03)


def test_cabac_beats_cavlc():
    cabac, cavlc = (len(available(f"h264-{name}-lossless").encode(CLIP, "tyx")) for name in ("cabac", "cavlc"))
    assert cabac < 0.98 * cavlc


def test_jbig_says_what_is_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "jbigkit" in CODECS["jbig"].missing()


def test_names_are_unique_and_no_family_is_a_name():
    assert len(CODECS) == len(contenders())
    assert not CODECS.keys() & {codec.family for codec in CODECS.values()}


def test_the_main_path_does_not_import_the_baselines():
    script = (
        "import sys, jirei.codec, jirei.datasets, jirei.pipeline; jirei.pipeline.compress;"
        "sys.exit('jirei.codec.baselines' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
