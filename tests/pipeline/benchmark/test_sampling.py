import math

import numpy as np
import pytest
from scipy.stats import t

from jirei.datasets import ArraySpec
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.inputs import excerpt_window
from jirei.pipeline.benchmark.sampling import _student, draw


def sample_of(sizes, count):
    return draw((CorpusFile(*pair) for pair in sizes.items()), count)


def dataset(seed):
    """Many small side files that do not shrink, and images of very uneven size that do."""
    random = np.random.default_rng(seed)
    images = {f"{seed}/{i}.png": int(size) for i, size in enumerate(random.lognormal(13, 1.5, 200))}
    sizes = images | {f"{seed}/{i}.txt": 300 for i in range(400)}
    return sizes, {path: size * random.uniform(0.4, 0.8) if path in images else size for path, size in sizes.items()}


def test_the_interval_holds_the_true_total_95_times_in_100():
    covered, widths = [], []
    for seed in range(200):
        sizes, stored = dataset(seed)
        sample = sample_of(sizes, 20)
        estimate = sample.project([stored[subject.path] for subject in sample.subjects])
        assert len(sample.subjects) == 20
        covered.append(estimate.low <= sum(stored.values()) <= estimate.high)
        widths.append((estimate.high - estimate.low) / estimate.value)
    assert 0.9 <= np.mean(covered) < 1
    assert np.mean(widths) < 0.2


def test_a_sample_of_everything_is_exact_and_one_file_gives_no_interval():
    sizes = {"a": 1000, "b": 0, "c": 3000}
    whole = sample_of(sizes, 5).project([1, 2, 3])
    assert (whole.low, whole.value, whole.high) == (6, 6, 6)
    assert sample_of(sizes, 1).project([500]).low is None


def test_a_growing_dataset_keeps_most_of_its_sample():
    sizes, _ = dataset(0)
    grown = sizes | {f"new/{i}.png": 500_000 for i in range(10)}
    assert len({*sample_of(sizes, 20).subjects} & {*sample_of(grown, 20).subjects}) >= 17


@pytest.mark.parametrize("freedom", [1, 2, 3, 5, 30])
def test_students_t(freedom):
    assert _student(freedom) == pytest.approx(t.ppf(0.975, freedom), rel=0.01)


@pytest.mark.parametrize(
    ("shape", "axes", "frames"),
    [((90_000, 70_000, 3), "yxc", None), ((9000, 72, 88, 6), "tyxs", 26), ((50, 40, 2048, 2048), "tzyx", 1)],
)
def test_an_excerpt_nearly_fills_its_limit(shape, axes, frames):
    window = excerpt_window(ArraySpec("", shape, np.dtype("u1"), axes), 1_000_000)
    assert 900_000 < math.prod(cut.stop - cut.start for cut in window) <= 1_000_000
    assert frames is None or window[0] == slice(0, frames)
    assert axes[-1] == "x" or window[-1] == slice(0, shape[-1])
