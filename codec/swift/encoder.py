"""Encoding channels of continuous tone: for each plane, search, fit, send the parameters, and code the pixels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.codec.container.varints import varints
from jirei.codec.entropy.binary import binary_encoder, coded_bytes, with_room
from jirei.codec.entropy.rans import encode_symbols, open_streams
from jirei.codec.kernels.memory import Floats, Words, aligned
from jirei.codec.swift import parameters as sent
from jirei.codec.swift.buffers import reused
from jirei.codec.swift.clip import Clip, Plane
from jirei.codec.swift.fit_classes import assign_blocks, measure_blocks, new_moments
from jirei.codec.swift.fit_scales import SCRATCH, fit_scales
from jirei.codec.swift.fit_weights import solve_classes
from jirei.codec.swift.parameters import CLASSES, Parameters, code_parameters, code_vectors, first_parameters
from jirei.codec.swift.regions import region_rows
from jirei.codec.swift.scan import ALL_SAMPLED, ENCODE, SAMPLE, Pass, scan_plane
from jirei.codec.swift.search import find_examples

STRIDES = (4, 4, 2)  # bands from one to the next that each round of the optimisation looks at
FEWEST_BLOCKS = 1000  # that a round looks at, if the plane has them
FEWEST_FITTED = 4096  # samples of a plane whose classes and scale may be worth sending
MOST_SAMPLED = 2000  # rows of lanes that the scale is fitted to
REFITTED = 100_000  # samples of a moving channel from one fit of the scale to the next
FADING = 0.7  # of the sums of a moving channel's classes, from frame to frame
_NO_CLASSES = np.zeros(0, np.uint8)
_NO_TABLE = np.zeros(0, np.int32)


def new_pass(task: int, clip: Clip, rows: Floats) -> Pass:
    tables = aligned(sent.SIZE * (len(clip.levels) + clip.strips.across + 1))
    return Pass(task, open_streams([]), rows, 0, 1, aligned(16 * clip.strips.bands), tables)


def fit_scale(plane: Plane, work: Pass, wanted: Parameters) -> None:
    pixels = plane.strips.steps * plane.strips.strip
    every = pixels // (4 if plane.strips.bands > ALL_SAMPLED else 1) // MOST_SAMPLED + 1 | 1
    samples = reused("samples", 256 * min(pixels // every + 1, 2 * MOST_SAMPLED))
    used = scan_plane(plane, wanted, work._replace(task=SAMPLE, rows=samples, used=0, every=every))
    fit_scales(samples[: 16 * used], 3, aligned(SCRATCH), wanted.numbers[0])


class _Channel:
    """What the encoder carries from one frame of a channel to the next."""

    def __init__(self, clip: Clip, kind: int) -> None:
        self.known = first_parameters(clip.strips, kind)
        self.sums: Floats | None = None
        self.costs = np.zeros(16, np.float32)
        self.unfitted = REFITTED


class Encoder:
    def __init__(self, stacks: Sequence[Words], tops: Sequence[int], without: frozenset[str]) -> None:
        self._clip = clip = Clip(1, stacks[0].shape, np.array(tops)[:, None], repeating=True)
        for levels, stack in zip(clip.levels[0], stacks, strict=True):
            levels[...] = stack
        self._searches, self._classes = "examples" not in without, 1 if "regions" in without else CLASSES
        self._coder = binary_encoder(sent.CONTEXTS, 0)
        planes = min(clip.strips.segment, clip.frames * clip.channels)
        self._work = new_pass(ENCODE, clip, reused("symbols", 32 * planes * clip.strips.steps * clip.strips.strip))
        self._streams: list[bytes] = []

    def encode(self) -> tuple[bytes, NDArray[np.void]]:
        """The body, and its regions' records."""
        clip, channels, records = self._clip, list[_Channel](), [np.zeros(0, REGION)]
        left = clip.frames * clip.channels
        for frame in range(clip.frames):
            self._send_examples(frame)
            if frame < 2:
                channels = [_Channel(clip, clip.kind(frame, channel)) for channel in range(clip.channels)]
            for index, channel in enumerate(channels):
                if self._send_plane(frame, index, channel):
                    records.append(region_rows(clip, frame, index, channel.known, self._work.bits))
                left -= 1
                if not left or (frame * clip.channels + index + 1) % clip.strips.segment == 0:
                    self._end_segment()
        side = coded_bytes(self._coder)
        return b"".join([varints(2 * len(side) + clip.repeating), side, *self._streams]), np.concatenate(records)

    def _end_segment(self) -> None:
        streams = encode_symbols(self._work.rows[: 16 * self._work.used], self._clip.strips.lanes)
        self._streams += [varints(*(len(stream) // 2 for stream in streams)), *streams]
        self._work = self._work._replace(used=0)

    def _send_examples(self, frame: int) -> None:
        clip, strips = self._clip, self._clip.strips
        vectors, saving, samples = clip.vectors[0].ravel() * (frame > 1), 0.0, strips.height * strips.width
        if self._searches and (frame or strips.images == 1):
            plane = clip.plane(frame, int(np.argmax(clip.tops[:, 0] > 0)))
            table = _NO_TABLE if frame else np.zeros(1 << min(samples.bit_length(), 18), np.int32)
            for _ in range(1 + (frame == 1)):  # later frames start from the vectors of the last
                saving = find_examples(plane, table, vectors)
        if not frame:
            clip.repeating = bool(saving > 200 + 0.004 * samples)
        if frame or clip.repeating:
            self._coder = with_room(self._coder, 64 * vectors.size)
            code_vectors(self._coder, strips.blocks[1], frame > 1, clip.vectors.ravel(), vectors)

    def _mode(self, frame: int, channel: int) -> int:
        levels = self._clip.levels[0]

        def equals(other: Words) -> bool:
            own, middle = levels[channel, frame], len(other) // 2
            return np.array_equal(own[middle], other[middle]) and np.array_equal(own, other)

        if not self._clip.tops[channel, 0]:
            return sent.FLAT
        if channel and equals(levels[channel - 1, frame]):
            return sent.AS_SIBLING
        return sent.AS_PAST if frame and equals(levels[channel, frame - 1]) else sent.CODED

    def _send_plane(self, frame: int, index: int, channel: _Channel) -> bool:
        """Says whether its pixels were coded."""
        plane, known = self._clip.plane(frame, index), channel.known
        wanted = Parameters(np.array([self._mode(frame, index)]), known.numbers.copy(), known.classes.copy())
        if is_coded := wanted.modes[0] == sent.CODED:
            self._fit(plane, channel, wanted)
        self._coder = coder = with_room(self._coder, 16 * (known.classes.size + sent.SIZE))
        ends, columns = np.array([0, coder.stream.size]), plane.strips.blocks[1]
        code_parameters(
            coder.cells[None], coder.stream, ends, plane.bases, plane.tops, columns, frame > 1, known, wanted
        )
        if is_coded:
            self._work = self._work._replace(used=scan_plane(plane, known, self._work))
        else:
            self._clip.clear_errors(plane)
        return bool(is_coded)

    def _fit(self, plane: Plane, channel: _Channel, wanted: Parameters) -> None:
        strips, taps, known = plane.strips, plane.bases.size, channel.known
        moments = new_moments(strips, taps, partial(reused, "moments"))
        samples, classes = strips.height * strips.width, wanted.classes[0]
        past = _NO_CLASSES if channel.sums is None else known.classes[0]
        is_fitted = samples * self._clip.frames >= FEWEST_FITTED
        measure_blocks(plane, moments)
        moments.costs[:], pull = channel.costs, float(channel.sums is not None)
        for stride in (STRIDES if channel.sums is None else (1,)) if is_fitted else ():
            stride = max(min(stride, classes.size // FEWEST_BLOCKS, strips.bands), 1)
            moments.sums[:] = 0 if channel.sums is None else channel.sums * np.float32(FADING)
            assign_blocks(plane, wanted.numbers[0], moments, classes, stride, self._classes, pull, past, True)
            solve_classes(plane, known.numbers[0], moments, 1.0 if plane.still else 0.4, wanted.numbers[0])
            pull = float(stride == 1)
        channel.sums, channel.costs = moments.sums.copy(), moments.costs.copy()
        assign_blocks(plane, wanted.numbers[0], moments, classes, 1, self._classes, pull, past, False)
        channel.unfitted += samples
        if is_fitted and channel.unfitted >= REFITTED:
            fit_scale(plane, self._work, wanted)
            channel.unfitted = 0
