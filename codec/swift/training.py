"""The classes that every plane starts from: the encoder's own optimisation, run on many pictures at once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import to_clip
from jirei.codec.kernels.memory import Floats, aligned
from jirei.codec.prepare.channels import Arrangement
from jirei.codec.prepare.levels import number_channels, to_keys
from jirei.codec.swift import terms
from jirei.codec.swift.body import alike_channels, flatness
from jirei.codec.swift.clip import Clip, Plane
from jirei.codec.swift.encoder import fit_scale, new_pass
from jirei.codec.swift.fit_classes import assign_blocks, measure_blocks, new_moments
from jirei.codec.swift.fit_weights import solve_classes
from jirei.codec.swift.parameters import CLASSES, CODE_OF_ONE, GAINS, SHARES, SIZE, UNIT, Parameters
from jirei.codec.swift.scan import ENCODE, scan_plane
from jirei.codec.swift.search import find_examples

Picture = tuple[NDArray[Any], str]  # samples and their axes
ROUNDS = 16


def _clips(pictures: Iterable[Picture]) -> Iterator[Clip]:
    """Those of continuous tone. A moving one is cut to three frames, and has the vectors of the last."""
    for samples, axes in pictures:
        keys = to_keys(to_clip(samples, axes))[:3]
        arrangement = Arrangement.of(keys.shape, "tyxs" if "s" in axes else "tyxc")
        levels, stacks = number_channels(arrangement.split(keys)) or ([], [])
        for group in alike_channels([stack.shape for stack in stacks]):
            tops = np.array([[each.top] for each in levels[group]])
            if tops.all() and flatness(stacks[group]) < 0.5:
                clip = Clip(1, stacks[group][0].shape, tops, repeating=False)
                clip.levels[0] = stacks[group]
                for frame in range(1, clip.frames):
                    clip.vectors[1] = clip.vectors[0]
                    find_examples(clip.plane(frame, 0), np.zeros(0, np.int32), clip.vectors[0].ravel())
                    clip.vectors[1] += clip.vectors[0]
                yield clip


def _cluster(planes: Sequence[Plane], numbers: Floats, rng: np.random.Generator) -> list[NDArray[np.uint8]]:
    """Fit the weights, doubling the classes as it goes, and return each plane's blocks' classes."""
    taps, none = planes[0].bases.size, np.zeros(0, np.uint8)
    shared, weights = new_moments(planes[0].strips, taps), numbers[16 * terms.TAPS :].reshape(-1, CLASSES)[:taps]
    measured = [new_moments(plane.strips, taps)._replace(sums=shared.sums) for plane in planes]
    classes = [np.zeros(np.prod(plane.strips.blocks), np.uint8) for plane in planes]
    for plane, moments in zip(planes, measured, strict=True):
        measure_blocks(plane, moments)
    for count in (1, 2, 4, 8, 16):
        if count > 1:
            free = (planes[0].bases != np.arange(taps))[:, None]
            weights[:, count // 2 : count] = weights[:, : count // 2] + free * rng.integers(-16, 17, (taps, count // 2))
        for _ in range(min(2 * count + 1, ROUNDS)):
            shared.sums[:] = 0
            for plane, moments, chosen in zip(planes, measured, classes, strict=True):
                assign_blocks(plane, numbers, moments, chosen, 1, count, 0.0, none, True)
            solve_classes(planes[0], numbers.copy(), shared, 0.0, numbers)
    return classes


def _with_examples(still: Floats, kind: int) -> Floats:
    """A still's classes, but for the last three, which follow the example: wholly, by its slopes, and by half."""
    numbers, taps = still.copy(), terms.taps_of(kind)
    weights = numbers[16 * terms.TAPS :].reshape(-1, CLASSES)
    weights[:, -3:] = 0
    for tap, amounts in {
        (terms.VALUE, 0, -1): (0.5, 1, 0.5),
        (terms.VALUE, -1, -1): (0, -1, 0),
        (terms.EXAMPLE, 0, 0): (1, 1, 0.5),
        (terms.EXAMPLE, 0, -1): (-0.5, -1, -0.25),
        (terms.EXAMPLE, -1, -1): (0, 1, 0),
    }.items():
        weights[taps.index(tap), -3:] = np.multiply(amounts, UNIT)
    return numbers


def train_classes(pictures: Iterable[Picture], seed: int = 0) -> bytes:
    """The file of the shipped classes. The pictures must include grey and colour stills and clips."""
    clips, rng, numbers = list(_clips(pictures)), np.random.default_rng(seed), np.zeros((terms.KINDS, SIZE), np.float32)
    numbers[:, SHARES:GAINS], numbers[:, GAINS : GAINS + CLASSES] = CODE_OF_ONE - 8, CODE_OF_ONE
    for kind in (0, 1, 2, 6, 7, 8):  # in this order, each leaves the errors that the later ones look at
        frame, channel = 2 * (kind // 3 == terms.PAST), kind % 3
        chosen = [clip for clip in clips if clip.frames > frame and clip.channels > channel]
        planes, codes = [clip.plane(frame, channel) for clip in chosen], []
        for clip, plane, classes in zip(chosen, planes, _cluster(planes, numbers[kind], rng), strict=True):
            own = Parameters(np.zeros(1, np.int64), numbers[kind, None].copy(), classes[None])
            work = new_pass(ENCODE, clip, aligned(32 * plane.strips.steps * plane.strips.strip))
            for _ in range(2):
                fit_scale(plane, work, own)
            scan_plane(plane, own, work)
            codes.append(own.numbers[0, : GAINS + CLASSES])
        means = np.mean(2 ** (np.array(codes) / 8), axis=0)
        means[terms.FLOOR] = 2 ** (np.median(codes, axis=0)[terms.FLOOR] / 8)  # it is in levels, which vary by depth
        numbers[kind, : GAINS + CLASSES] = np.rint(8 * np.log2(means))
    numbers[3:6] = [_with_examples(numbers[kind - 3], kind) for kind in (3, 4, 5)]
    return numbers.astype("<i2").tobytes()
