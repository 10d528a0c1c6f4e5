"""A tile's channels through the swift model: as continuous tone or as graphics, whichever suits them."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.codec.container.varints import Reader
from jirei.codec.kernels.jit import compiling_once
from jirei.codec.kernels.memory import Words
from jirei.codec.swift.decoder import decode_tones
from jirei.codec.swift.encoder import Encoder
from jirei.codec.swift.graphics import decode_graphics, encode_graphics
from jirei.codec.swift.scan import scan_plane
from jirei.codec.swift.strips import strips_of

TONES, GRAPHICS, OUTLINES = range(3)
Shape = tuple[int, int, int]
MOSTLY_FLAT, PARTLY_FLAT = 0.8, 0.4  # above the first, graphics are tried first; below the second, only tones
DETAILED = 0.5  # bits a sample as graphics, above which tones are tried too
MOST_LABELS, OUTLINE_PREMIUM = 128, 1.3  # a mask is outlined unless that takes so many times the bytes
FEW_LEVELS = 32  # a dithered picture has no flat areas


def alike_channels(shapes: Sequence[tuple[int, ...]]) -> Iterator[slice]:
    """Subsampled video has two groups, and everything else one."""
    start = 0
    for _, group in itertools.groupby(shapes):
        yield slice(start, start := start + len(list(group)))


def _some_rows(stack: Words) -> Words:
    rows = stack.reshape(-1, stack.shape[2])
    return rows[:: rows.size >> 14 | 1]


def flatness(stacks: Sequence[Words]) -> float:
    """The share of pixels that equal the one before, in every channel."""
    same = [rows[:, 1:] == rows[:, :-1] for rows in map(_some_rows, stacks)]
    return float(np.count_nonzero(np.logical_and.reduce(same)) / max(same[0].size, 1))


def _as_graphics(stacks: Sequence[Words], tops: Sequence[int], limit: int) -> bytes | None:
    if (drawn := encode_graphics(stacks, tops, False, limit)) is None:
        return None
    if max(tops) < MOST_LABELS and (outlined := encode_graphics(stacks, tops, True, int(OUTLINE_PREMIUM * len(drawn)))):
        return bytes([OUTLINES]) + outlined
    return bytes([GRAPHICS]) + drawn


def _encode_group(
    stacks: Sequence[Words], tops: Sequence[int], without: frozenset[str]
) -> tuple[bytes, NDArray[np.void]]:
    flat, samples = flatness(stacks), len(stacks) * stacks[0].size
    drawn = _as_graphics(stacks, tops, samples + 64) if flat > MOSTLY_FLAT else None
    if drawn is None or 8 * len(drawn) > DETAILED * samples:
        body, regions = Encoder(stacks, tops, without).encode()
        if flat <= MOSTLY_FLAT and (flat > PARTLY_FLAT or max(tops) < FEW_LEVELS):
            drawn = _as_graphics(stacks, tops, len(body))
        if drawn is None or len(body) < len(drawn):
            return bytes([TONES]) + body, regions
    return drawn, np.zeros(0, REGION)


@cache
def load_decoder() -> None:
    """Any bytes decode to something."""
    with compiling_once(scan_plane, "swift decoder"):
        decode_tones([Reader(bytes(8))], (2, 1, 1), [[1]])
        for outlined in (False, True):
            decode_graphics(Reader(bytes(1)), (1, 1, 1), [1], outlined)


@cache
def load_encoder() -> None:
    load_decoder()
    with compiling_once(scan_plane, "swift encoder"):
        Encoder([np.arange(8192, dtype=np.uint16).reshape(2, 64, 64)], [8191], frozenset()).encode()


def encode_swift(
    stacks: Sequence[Words], tops: Sequence[int], without: frozenset[str]
) -> tuple[bytes, NDArray[np.void]]:
    """The body and its regions' records."""
    load_encoder()
    bodies, records = [], []
    for group in alike_channels([stack.shape for stack in stacks]):
        body, regions = _encode_group(stacks[group], tops[group], without)
        regions["channel"] += group.start
        bodies.append(body)
        records.append(regions)
    return b"".join(bodies), np.concatenate(records)


def decode_swift(
    readers: Sequence[Reader], shapes: Sequence[Shape], tops: Sequence[Sequence[int]]
) -> list[list[Words]]:
    """The channels of each of several tiles of one shape. Small stills share the lanes."""
    load_decoder()
    tiles: list[list[Words]] = [[] for _ in readers]
    for group in alike_channels(shapes):
        shape, tones = shapes[group.start], []
        for index, reader in enumerate(readers):
            if (way := reader.varint(OUTLINES)) == TONES:
                tones.append(index)
            else:
                tiles[index].extend(decode_graphics(reader, shape, tops[index][group], way == OUTLINES))
        together = strips_of(*shape[1:]).images if shape[0] == 1 else 1
        for batch in (tones[start : start + together] for start in range(0, len(tones), together)):
            decoded = decode_tones([readers[index] for index in batch], shape, [tops[index][group] for index in batch])
            for index, levels in zip(batch, decoded, strict=True):
                tiles[index].extend(levels)
    return tiles
