import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support.synthetic import pan, photograph, weave

from jirei.codec import CorruptError, Prior, Settings, UnsupportedError, decode, encode
from jirei.codec.learning import augmentation
from jirei.codec.learning.training import train_prior, untrained_prior
from jirei.codec.models import NEWEST
from jirei.pipeline import FileError, JobError, train


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    (folder / "source").mkdir()
    for seed in range(6):
        Image.fromarray(weave(96, 192, seed)).save(folder / "source" / f"{seed}.png")
    (folder / "source" / "labels.csv").write_text("name,label\n")
    train(folder / "source", folder / "weave.prior", "fast", rounds=1)
    return folder / "weave.prior"


def test_a_trained_prior_gains_on_unseen_files(trained):
    unseen = weave(64, 120, seed=99)
    data = encode(unseen, "fast", prior=trained)
    assert len(data) < 0.97 * len(encode(unseen, "fast"))
    assert np.array_equal(decode(data, prior=trained), unseen)


def test_another_process_needs_the_prior_and_is_told_how_to_supply_it(trained):
    data = encode(weave(30, 40), "fast", prior=trained)
    command = [sys.executable, "-c", "import sys, jirei.codec as c; print(c.decode(sys.stdin.buffer.read()).sum())"]
    assert b"JIREI_PRIORS" in subprocess.run(command, input=data, capture_output=True).stderr
    done = subprocess.run(command, input=data, capture_output=True, env=os.environ | {"JIREI_PRIORS": trained.parent})
    assert int(done.stdout) == weave(30, 40).sum()


def test_a_process_can_decode_what_it_coded_with_a_prior_in_its_settings():
    picture, settings = weave(30, 40), Settings("fast", prior=untrained_prior(NEWEST["fast"], seed=77))
    assert np.array_equal(decode(encode(picture // 64, settings)), picture // 64)


def test_a_prior_serves_one_profile(trained):
    with pytest.raises(UnsupportedError, match="trained for the fast profile"):
        encode(weave(30, 40), "max", prior=trained)


def test_a_damaged_prior_is_refused(trained):
    data = trained.read_bytes()
    for damaged in b"", data[:-1], data[:99] + bytes([data[99] ^ 1]) + data[100:]:
        with pytest.raises(CorruptError):
            Prior(damaged)
    with pytest.raises(CorruptError, match="do not fit"):
        Prior.from_weights(NEWEST["fast"], Prior(data).weights * np.nan)


@pytest.mark.parametrize("value", [0.0, 6e4, -6e4])
def test_even_absurd_weights_lose_nothing(value):
    weights = untrained_prior(NEWEST["default"]).weights
    prior, picture = Prior.from_weights(NEWEST["default"], np.sign(weights) * value), photograph(40, 60) // 64
    assert np.array_equal(decode(encode(picture, prior=prior)), picture)


def test_training_from_scratch_teaches_every_kind_of_plane():
    rng, start = np.random.default_rng(0), untrained_prior(NEWEST["fast"])
    sources = [(photograph(300, 400), "yxc"), (pan(4, 70, 90).astype("u2") * 9, "tyx")]
    pictures = [augmentation.varied(rng, sources[i % 4 == 3], moving=i % 2) for i in range(24)]
    prior, unseen = train_prior(start, lambda: pictures, rounds=1), photograph(48, 64, seed=9)
    assert (prior.weights != start.weights).any(axis=1).all()
    assert len(encode(unseen, "fast", prior=prior)) < 0.98 * len(encode(unseen, "fast", prior=start))


def test_training_names_what_it_cannot_use(tmp_path, caplog):
    with pytest.raises(JobError, match="no losslessly stored image"):
        train(tmp_path, tmp_path / "a.prior")
    with pytest.raises(JobError, match="cannot be written"):
        train(tmp_path, tmp_path / "absent" / "a.prior")
    Image.fromarray(weave(64, 184)).save(tmp_path / "good.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "good.png").read_bytes()[:200])
    with pytest.raises(FileError):
        train(tmp_path, tmp_path / "a.prior", "fast", rounds=1)
    assert "cut.png" in caplog.text
    assert Prior.load(tmp_path / "a.prior").profile == "fast"
