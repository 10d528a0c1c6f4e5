import imagecodecs
import numpy as np
import pytest
from support.contenders import photo

from jirei.datasets import Tree
from jirei.pipeline import JobError, train
from jirei.pipeline.training import pool


@pytest.fixture
def source(tmp_path):
    for name, height in (("cats", 30), ("dogs", 40)):
        (folder := tmp_path / "source" / name).mkdir(parents=True)
        (folder / "a.png").write_bytes(imagecodecs.png_encode(photo(height, 20)))
    return tmp_path / "source"


def test_a_glob_that_leaves_nothing_out_is_named(source, caplog):
    pictures, failures = pool.read_pool(Tree(source), ["cats/*", "dogs"], np.random.default_rng(0))
    assert ([array.shape for array, _ in pictures], failures) == ([(40, 20)], 0)
    assert "--leave-out 'dogs' matches no file" in caplog.text
    assert "cats" not in caplog.text


def test_leaving_everything_out_is_given_as_the_cause(source, tmp_path):
    with pytest.raises(JobError, match="besides what is left out"):
        train(source, tmp_path / "a.prior", leave_out=["*.png"])


def test_one_glob_is_not_taken_for_a_list_of_letters(source, tmp_path, caplog):
    with caplog.at_level("INFO", "jirei"):
        train(source, tmp_path / "a.prior", "fast", rounds=1, leave_out="cats/*")
    assert caplog.messages[-1] == "round 1 of 1, on 1 file"


def test_the_prior_never_replaces_the_image_that_it_is_trained_on(source):
    before = (image := source / "cats/a.png").read_bytes()
    with pytest.raises(JobError, match="is the input"):
        train(image, image, "fast", rounds=1)
    with pytest.raises(JobError, match="is not a jirei prior"):
        train(source, image, "fast", rounds=1)
    assert image.read_bytes() == before
