"""`jirei train`: fit a prior to the images of a source."""

import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jirei.codec import Prior
from jirei.codec.learning.augmentation import plain_round, varied_round
from jirei.codec.learning.body import shipped_prior
from jirei.codec.learning.prior import MAGIC
from jirei.codec.learning.training import RATE, Picture, train_prior, untrained_prior
from jirei.codec.models import NEWEST
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.files import check_target, require_replaceable, writing
from jirei.pipeline.planning.sources import open_tree
from jirei.pipeline.terminal import counted
from jirei.pipeline.training.pool import read_pool

REFINING_RATE = 6e-4

log = logging.getLogger("jirei")


def train_swift(source: str, leave_out: Sequence[str]) -> bytes:
    """The classes that ship with the swift profile. It takes no user's prior: its encoder fits each image."""
    from jirei.codec.swift.training import train_classes

    rng = np.random.default_rng(0)
    pool, _ = read_pool(open_tree(source, None), leave_out, rng)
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
    check_target(target, Path(source))
    require_replaceable(target, ".prior", MAGIC, "prior")
    rng = np.random.default_rng(seed)
    pool, failures = read_pool(open_tree(source, None), [leave_out] if isinstance(leave_out, str) else leave_out, rng)
    if not pool:
        besides = ", besides what is left out" if leave_out else ""
        raise JobError(f"{os.fspath(source)}: it holds no losslessly stored image or clip to train on{besides}")
    turns = iter(range(1, rounds + 1))

    def draw() -> Iterator[Picture]:
        log.info("round %d of %d, on %s", next(turns), rounds, counted(len(pool), "file"))
        return (varied_round if from_scratch else plain_round)(rng, pool)

    start = untrained_prior(NEWEST[profile], seed) if from_scratch else shipped_prior(NEWEST[profile])
    trained = train_prior(start, draw, rounds, RATE if from_scratch else REFINING_RATE, seed)
    with writing(target) as file:
        file.write(trained.data)
    if failures:
        raise FileError(f"{target} was written, but {failures} of the files could not be read")
    return trained
