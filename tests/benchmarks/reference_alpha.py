"""Measure α of the reference profile: the mean of a0 … a3 fitted to regions of the training images.

The penalty pulls each fit towards α itself, so the mean is taken again until it settles.
"""

import argparse
from pathlib import Path

import imagecodecs
import numpy as np

from jirei.codec.reference.fit import Objective, fit
from jirei.codec.reference.options import ReferenceOptions
from jirei.codec.reference.parameters import ALPHA, STEP
from jirei.codec.reference.search import new_examples, search_block
from jirei.codec.reference.template import MARGIN, Block, known_plane

OPTIONS = ReferenceOptions()
FIRST_GUESS = np.array([3.0, 0.7, 0.07, 0.5])


def sample_region(image, rng):
    """A random region of a random colour plane, searched together with a rim that supplies its u."""
    samples = image if image.ndim == 2 else image[..., rng.integers(3 if image.shape[2] > 2 else 1)]
    side, around = OPTIONS.region, OPTIONS.window + 2 * MARGIN
    y, x = (int(rng.integers(length // side)) * side for length in samples.shape)
    top, left = min(y, around), min(x, around)
    plane = known_plane(samples[y - top : y + side, x - left : x + side + around])
    region = Block(top, left, top + side, left + side)
    held = region._replace(top=max(top - MARGIN, 0), left=max(left - MARGIN, 0))
    examples = new_examples(OPTIONS, (side + MARGIN) ** 2)
    search_block(plane, held, examples)
    return plane, region, held, examples


def fit_region(plane, region, held, examples, alpha):
    Objective(plane, held, held, examples, OPTIONS.penalty).refresh(alpha)
    return fit(Objective(plane, region, held, examples, OPTIONS.penalty, alpha))[1].at


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="training images; every 8-bit PNG below it is used")
    parser.add_argument("--regions", type=int, default=4, help="regions from each image")
    args = parser.parse_args()

    rng = np.random.default_rng(0)
    images = (imagecodecs.imread(path) for path in sorted(args.folder.rglob("*.png")))
    usable = (image for image in images if image.dtype == np.uint8 and min(image.shape[:2]) >= OPTIONS.region)
    regions = [sample_region(image, rng) for image in usable for _ in range(args.regions)]
    if not regions:
        parser.error(f"there is no 8-bit PNG of at least one region below {args.folder}")
    print(f"{len(regions)} regions of {len(regions) // args.regions} images")

    alpha = FIRST_GUESS
    for _ in range(10):
        fits = np.array([fit_region(*region, alpha) for region in regions])
        before, alpha = alpha, fits.mean(axis=0)
        print("mean", alpha.round(3), "median", np.median(fits, axis=0).round(3), flush=True)
        if (abs(alpha - before) < STEP / 2).all():
            break
    print("the format's α is", ALPHA)


if __name__ == "__main__":
    main()
