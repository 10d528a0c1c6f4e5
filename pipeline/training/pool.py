"""The pictures that training draws from: an excerpt of each of an even sample of a source's files."""

import fnmatch
import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jirei.codec.container.tiling import tile_shape
from jirei.codec.learning.training import Picture
from jirei.datasets import Damaged, NotCodable, Source, Tree, open_source
from jirei.datasets.samples.windows import SourceArray
from jirei.datasets.source import is_bytes
from jirei.pipeline.errors import describe

MOST_FILES = 4000
POOL = 400_000_000  # samples held in memory, shared out among the files
FRAMES = 8  # kept of a clip

log = logging.getLogger("jirei")


def read_pool(tree: Tree, leave_out: Sequence[str], rng: np.random.Generator) -> tuple[list[Picture], int]:
    """The pictures, and how many files could not be read. Those are named in the log."""
    paths, pool, failures = _even_sample(_wanted_paths(tree, leave_out), rng), [], 0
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
            failures += 1
    return pool, failures


def _wanted_paths(tree: Tree, leave_out: Sequence[str]) -> Iterator[str]:
    """A glob that matches nothing gets a warning, since the files meant for a test would be trained on."""
    unused = set(leave_out)
    for path in (entry.path for entry in tree.entries() if entry.kind == "file"):
        matching = {glob for glob in leave_out if fnmatch.fnmatchcase(path, glob)}
        unused -= matching
        if not matching:
            yield path
    for glob in sorted(unused):
        log.warning("--leave-out '%s' matches no file: it must match a whole path below the source, like 'a/*'", glob)


def _even_sample(paths: Iterator[str], rng: np.random.Generator) -> list[str]:
    """By reservoir sampling, which takes one pass."""
    chosen: list[str] = []
    for seen, path in enumerate(paths):
        if seen < MOST_FILES:
            chosen.append(path)
        elif (place := rng.integers(seen + 1)) < MOST_FILES:
            chosen[place] = path
    return chosen


def _excerpt(source: Source, index: int, budget: int, rng: np.random.Generator) -> Picture:
    """A random window of about `budget` samples at most."""
    spec = source.arrays[index]
    depth = math.prod(tile_shape(spec.shape, spec.axes, 1, FRAMES))
    sides = tile_shape(spec.shape, spec.axes, max(math.isqrt(budget // depth), 256), FRAMES)
    starts = [int(rng.integers(length - side + 1)) for length, side in zip(spec.shape, sides, strict=True)]
    if not source.random_access:
        starts[0] -= starts[0] % sides[0]  # so that the window lies in one band
    window = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    return SourceArray(source, index, sides)[window].copy(), spec.axes
