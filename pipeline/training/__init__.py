"""`jirei train`: fit a prior to the images of a source."""

import fnmatch
import logging
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jirei.codec import Prior
from jirei.codec.container.tiling import tile_shape
from jirei.codec.learning.augmentation import plain_round, varied_round
from jirei.codec.learning.body import shipped_prior
from jirei.codec.learning.training import RATE, Picture, train_prior, untrained_prior
from jirei.codec.models import NEWEST
from jirei.datasets import ArraySpec, Damaged, NotCodable, Source, Tree, open_source
from jirei.datasets.source import is_bytes
from jirei.pipeline.errors import FileError, JobError, describe
from jirei.pipeline.files import writing

log = logging.getLogger("jirei")
MOST_FILES = 4000
POOL = 400_000_000  # samples held in memory, shared out among the files
FRAMES = 8  # kept of a clip
REFINING_RATE = 6e-4


def _excerpt(source: Source, index: int, budget: int, rng: np.random.Generator) -> Picture:
    """A random window of about `budget` samples at most."""
    spec: ArraySpec = source.arrays[index]
    depth = math.prod(tile_shape(spec.shape, spec.axes, 1, FRAMES))
    sides = tile_shape(spec.shape, spec.axes, max(math.isqrt(budget // depth), 256), FRAMES)
    starts = [int(rng.integers(length - side + 1)) for length, side in zip(spec.shape, sides, strict=True)]
    window = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    if source.random_access:
        return source.read(index, window), spec.axes
    bands = source.bands(index, sides[0])
    band = next(band for number, band in enumerate(bands) if number == starts[0] // sides[0])
    return band[:, *window[1:]].copy(), spec.axes


def _choose_files(tree: Tree, leave_out: Sequence[str], rng: np.random.Generator) -> list[str]:
    """An even sample of the tree's files, in one pass."""
    chosen: list[str] = []
    files = (e.path for e in tree.entries() if e.kind == "file")
    for seen, path in enumerate(p for p in files if not any(fnmatch.fnmatchcase(p, glob) for glob in leave_out)):
        if seen < MOST_FILES:
            chosen.append(path)
        elif (place := rng.integers(seen + 1)) < MOST_FILES:
            chosen[place] = path
    return chosen


def _read_pool(tree: Tree, paths: Sequence[str], rng: np.random.Generator, failed: list[str]) -> list[Picture]:
    pool = []
    for path in paths:
        try:
            with tree.open(path) as file, open_source(file) as source:
                sizes = [math.prod(spec.shape) * (not is_bytes(spec.axes)) for spec in source.arrays]
                if any(sizes):
                    pool.append(_excerpt(source, int(np.argmax(sizes)), POOL // len(paths), rng))
        except NotCodable as error:
            log.debug("%s: not trained on: %s", path, error)
        except (Damaged, OSError) as error:
            log.error("%s: %s", path, describe(error))
            failed.append(path)
    return pool


def train_swift(source: str, leave_out: Sequence[str]) -> bytes:
    """The classes that ship with the swift profile. It takes no user's prior: its encoder fits each image."""
    from jirei.codec.swift.training import train_classes

    tree, rng = Tree(source), np.random.default_rng(0)
    pool = _read_pool(tree, _choose_files(tree, leave_out, rng), rng, [])
    return train_classes(picture for _ in range(8) for picture in varied_round(rng, pool))


def train(
    source: str | os.PathLike[str],
    prior: str | os.PathLike[str],
    profile: str = "default",
    *,
    rounds: int = 8,
    leave_out: Sequence[str] = (),
    from_scratch: bool = False,
    seed: int = 0,
) -> Prior:
    """Fit a prior to the images under `source`, write it to the file `prior`, and return it.

    It starts from the shipped prior and sees crops of the images as they are. `from_scratch` starts from random
    weights and varies the crops, which is how the shipped priors are made. Damaged files are named and passed over;
    `FileError` is then raised once the prior is written.
    """
    if profile not in NEWEST:
        raise JobError(f"the {profile} profile has no prior to train: choose from {', '.join(NEWEST)}")
    if rounds < 1:
        raise JobError(f"training needs at least one round, not {rounds}")
    target = Path(prior)
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise JobError(f"{target}: cannot be written: name a file in a folder that exists and is writable")
    tree, rng, failed = Tree(os.fspath(source)), np.random.default_rng(seed), list[str]()
    pool = _read_pool(tree, _choose_files(tree, leave_out, rng), rng, failed)
    if not pool:
        raise JobError(f"{os.fspath(source)}: it holds no losslessly stored image or clip to train on")
    turns = iter(range(1, rounds + 1))

    def draw() -> Iterator[Picture]:
        log.info("round %d of %d, on %d files", next(turns), rounds, len(pool))
        return (varied_round if from_scratch else plain_round)(rng, pool)

    start = untrained_prior(NEWEST[profile], seed) if from_scratch else shipped_prior(NEWEST[profile])
    trained = train_prior(start, draw, rounds, RATE if from_scratch else REFINING_RATE, seed)
    with writing(target) as file:
        file.write(trained.data)
    if failed:
        raise FileError(f"{target} was written, but {len(failed)} of the files could not be read")
    return trained
