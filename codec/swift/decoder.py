"""Decoding channels of continuous tone, of one image or of several small ones side by side in the lanes."""

import itertools
from collections.abc import Sequence

import numpy as np

from jirei.codec.container.varints import Reader
from jirei.codec.entropy.binary import CELLS, BinaryCoder, decoder_state
from jirei.codec.entropy.rans import Streams, open_streams
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.memory import Words, aligned
from jirei.codec.swift import parameters as sent
from jirei.codec.swift.clip import Clip
from jirei.codec.swift.parameters import Parameters, code_parameters, code_vectors, first_parameters
from jirei.codec.swift.scan import DECODE, Pass, scan_plane

_NOTHING = np.zeros(0, np.float32)


def _next_streams(readers: Sequence[Reader], lanes: int) -> Streams:
    streams = []
    for reader in readers:
        streams += [reader.take(2 * words) for words in [reader.varint() for _ in range(lanes)]]
    return open_streams(streams)


def _copy(clip: Clip, frame: int, channel: int, modes: Sequence[int]) -> None:
    """The planes whose pixels were not coded."""
    for levels, mode, top in zip(clip.levels, modes, clip.tops[channel].tolist(), strict=True):
        if (mode == sent.AS_SIBLING and not channel) or (mode == sent.AS_PAST and not frame):
            raise CorruptError("the tile is altered: a plane copies one that is not there")
        if mode != sent.CODED:
            source = levels[channel - (mode == sent.AS_SIBLING), frame - (mode == sent.AS_PAST)]
            np.minimum(source, top, out=levels[channel, frame])


def decode_tones(readers: Sequence[Reader], shape: tuple[int, int, int], tops: Sequence[Sequence[int]]) -> Words:
    """Levels by image, channel, frame, row and column. Several images must be stills that fit in the lanes together."""
    heads = [divmod(reader.varint(), 2) for reader in readers]
    sides = [reader.take(length) for reader, (length, _) in zip(readers, heads, strict=True)]
    clip = Clip(len(readers), shape, np.array(tops).T.copy(), any(repeating for _, repeating in heads))
    strips, columns = clip.strips, clip.strips.blocks[1]
    if clip.repeating and strips.images > 1:
        raise CorruptError("the tile is altered: it is too small to have examples in itself")
    cells = np.zeros((len(readers), CELLS + sent.CONTEXTS), np.int64)
    cells[:, :CELLS] = [decoder_state(side) for side in sides]
    data, ends = np.frombuffer(bytearray().join(sides), np.uint8), np.array([0, *itertools.accumulate(map(len, sides))])
    tables, channels = aligned(sent.SIZE * (len(readers) + strips.across + 1)), list[Parameters]()
    for frame in range(clip.frames):
        if frame or clip.repeating:
            code_vectors(BinaryCoder(cells[0], data), columns, frame > 1, clip.vectors.ravel(), clip.vectors.ravel())
        if frame < 2:
            channels = [
                first_parameters(strips, clip.kind(frame, index), len(readers)) for index in range(clip.channels)
            ]
        for index, known in enumerate(channels):
            if (frame * clip.channels + index) % strips.segment == 0:
                work = Pass(DECODE, _next_streams(readers, strips.lanes), _NOTHING, 0, 1, _NOTHING, tables)
            plane = clip.plane(frame, index)
            code_parameters(cells, data, ends, plane.bases, plane.tops, columns, frame > 1, known, known)
            if sent.CODED in (modes := known.modes.tolist()):
                scan_plane(plane, known, work)
            else:
                clip.clear_errors(plane)
            if any(modes):
                _copy(clip, frame, index, modes)
    return clip.levels
