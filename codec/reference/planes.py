"""8-bit planes to one body and back."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.codec.container.varints import Reader
from jirei.codec.entropy.range_coder import Coder, finish, new_decoder, new_encoder, overran, used_up
from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.kernels.jit import compiling_once
from jirei.codec.reference.body import read_offsets, read_options, write_head
from jirei.codec.reference.coding import code_band, new_tree
from jirei.codec.reference.fit import Objective, choose_offsets
from jirei.codec.reference.mixture import new_gaussians
from jirei.codec.reference.options import MOST_EXAMPLES_HELD, ReferenceOptions, slots
from jirei.codec.reference.parameters import from_offsets
from jirei.codec.reference.search import new_examples, search_block
from jirei.codec.reference.template import Block, known_plane, new_plane, window_on

MOST_BYTES_A_SAMPLE = 8  # no sample costs over 4 at α, and a region leaves α only to cost less
MOST_SAMPLES_A_BYTE = 2**16  # chances stop at 65535 / 65536, so even a flat plane has only 45,000


@cache
def warm_up() -> None:
    """Load the kernels, compiling them if this machine never has."""
    with compiling_once(code_band, "reference"):
        _encode([np.zeros((1, 2), np.uint8)], ReferenceOptions(), fitting=True)


def encode_planes(
    planes: Sequence[NDArray[np.uint8]], options: ReferenceOptions, *, examples: bool = True, regions: bool = True
) -> tuple[bytes, NDArray[np.void]]:
    """Code each plane on its own. Return the body, and a row of `REGION` for each region.

    Without `examples` nothing is searched for: the window shrinks until all that it holds is taken. Without `regions`
    the parameters are α everywhere.
    """
    for plane in planes:
        if plane.dtype != np.uint8 or plane.ndim != 2 or plane.size == 0:
            raise UnsupportedError(
                f"the reference profile codes 2-D planes of 8-bit samples, not {plane.dtype} of shape {plane.shape}"
            )
    if not examples:
        filled = (math.isqrt(2 * options.examples + 1) - 1) // 2  # a window holds 2S(S + 1) samples
        options = dataclasses.replace(options, window=max(1, min(options.window, filled)))
    warm_up()
    return _encode(planes, options, fitting=regions)


def decode_planes(body: bytes, shapes: Sequence[tuple[int, int]]) -> list[NDArray[np.uint8]]:
    """The planes of these shapes. An altered body raises `CorruptError` or gives other samples: it has no checksum."""
    shapes = [(int(height), int(width)) for height, width in shapes]
    if any(min(shape) < 1 for shape in shapes):
        raise CorruptError("a plane of the reference profile is empty: the data is altered")
    if sum(height * width for height, width in shapes) > MOST_SAMPLES_A_BYTE * (len(body) + 4):
        raise CorruptError("the data is too short for its samples: it is truncated or altered")
    reader = Reader(body)
    options, has_offsets = read_options(reader)
    side = options.region
    count = sum(-(-height // side) * -(-width // side) for height, width in shapes)
    offsets = read_offsets(reader, count) if has_offsets else np.broadcast_to(np.int64(0), (count, 4))

    warm_up()
    coder = new_decoder(reader.rest())
    examples, gaussians, tree = new_examples(options, 1), new_gaussians(slots(options)), new_tree()
    planes = []
    for height, width in shapes:
        plane, across = new_plane(height, width), -(-width // side)
        for band in _bands(height, width, side):
            parameters, offsets = np.ascontiguousarray(from_offsets(offsets[:across])), offsets[across:]
            code_band(coder, plane, band, parameters, side, examples, False, gaussians, tree)
            if overran(coder):
                raise CorruptError("the samples end too soon: the data is truncated or altered")
        planes.append(window_on(plane, plane.values, Block(0, 0, height, width)).astype(np.uint8))
    if not used_up(coder):
        raise CorruptError("the samples do not end where the data does: it is altered")
    return planes


def _bands(height: int, width: int, side: int) -> Iterator[Block]:
    return (Block(top, 0, min(top + side, height), width) for top in range(0, height, side))


def _encode(
    planes: Sequence[NDArray[np.uint8]], options: ReferenceOptions, fitting: bool
) -> tuple[bytes, NDArray[np.void]]:
    coder = new_encoder(MOST_BYTES_A_SAMPLE * sum(plane.size for plane in planes) + 64)
    rows, all_offsets = [], []
    for channel, samples in enumerate(planes):
        for (top, left, bottom, right), bits, offsets in _encode_plane(coder, samples, options, fitting):
            rows.append((0, channel, top, left, bottom - top, right - left, bits, from_offsets(offsets)))
            all_offsets.append(offsets)
    if overran(coder):
        raise UnsupportedError("the reference profile cannot code these samples: choose another profile")
    return write_head(options, np.array(all_offsets)) + finish(coder), np.array(rows, REGION)


def _encode_plane(
    coder: Coder, samples: NDArray[np.uint8], options: ReferenceOptions, fitting: bool
) -> Iterator[tuple[Block, float, NDArray[np.int64]]]:
    """Fit and code a band at a time, yielding each region with its code length and its offsets."""
    (height, width), side = samples.shape, options.region
    plane, gaussians, tree = known_plane(samples), new_gaussians(slots(options)), new_tree()
    # One search serves both the fit and the coding where a band's examples fit in memory. Elsewhere each has its own.
    rows = min(side, height)
    keeping = fitting and rows * width * slots(options) <= MOST_EXAMPLES_HELD
    examples = new_examples(options, rows * (width if keeping else min(side, width)) if fitting else 1)

    previous = np.zeros(4, np.int64)
    for band in _bands(height, width, side):
        regions = [band._replace(left=left, right=min(left + side, width)) for left in range(0, width, side)]
        offsets = np.zeros((len(regions), 4), np.int64)
        if keeping:
            search_block(plane, band, examples)
        for number, region in enumerate(regions if fitting else ()):
            if not keeping:
                search_block(plane, region, examples)
            held = band if keeping else region
            objective = Objective(plane, region, held, examples, options.penalty)
            offsets[number] = previous = choose_offsets(objective, previous)
        code_band(coder, plane, band, from_offsets(offsets), side, examples, keeping, gaussians, tree)
        for region, row in zip(regions, offsets, strict=True):
            yield region, float(window_on(plane, plane.lengths, region).sum(dtype=np.float64)), row
