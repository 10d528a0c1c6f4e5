"""A scan of JPEG-LS part 1: adaptive Golomb codes, and MELCODE for the runs in flat regions.

Archives rely on the exact output of the lossless encoder to rebuild DICOM files, so it is frozen.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless import ls_model as model
from jirei.codec.baselines.lossless.bits import Integers, Stream, code_bits, code_unary, pack, reading, written
from jirei.codec.baselines.lossless.ls_model import Parameters
from jirei.codec.baselines.lossless.residuals import fold_one, unfold_one
from jirei.codec.kernels.jit import kernel, stage

RUN_ORDERS = np.array([*np.repeat(range(4), 4), *np.repeat(range(4, 8), 2), *range(8, 16)])  # the standard's J


@stage
def _code_limited(stream: Stream, p: Parameters, value: int, order: int, longest: int) -> int:
    """A Golomb code of divisor 2^order, with an escape that keeps it to `longest` bits."""
    escape = longest - p.error_bits - 1
    quotient = code_unary(stream, min(value >> order, escape), escape)
    if quotient < escape:
        return quotient << order | code_bits(stream, value, order)
    return code_bits(stream, value - 1, p.error_bits) + 1


@stage
def _code_regular(
    stream: Stream, p: Parameters, statistics: NDArray[Any], above: Integers, line: Integers, x: int, component: int
) -> None:
    number = model.signed_context(p, above, line, x, component)
    sign, context = -1 if number < 0 else 1, statistics[abs(number)]
    guess = model.corrected_guess(p, above, line, x, component, sign * context.correction)
    order = model.golomb_order(context.count, context.magnitude)
    flip = -1 if p.near == 0 and order == 0 and 2 * context.bias <= -context.count else 0  # -1 is likelier than 0
    error = model.quantise(p, sign * (line[x, component] - guess))
    error = unfold_one(_code_limited(stream, p, fold_one(error ^ flip), order, p.longest_word)) ^ flip
    model.learn(p, context, error)
    line[x, component] = model.reconstruct(p, guess, sign * error)


@stage
def _code_interruption(
    stream: Stream, p: Parameters, statistics: NDArray[Any], above: Integers, line: Integers, x: int, longest: int
) -> None:
    for component in range(line.shape[1]):
        west, north = line[x - 1, component], above[x, component]
        level = 1 if line.shape[1] == 1 and abs(west - north) <= p.near else 0  # then the error cannot be 0
        guess, sign = west if level else north, -1 if west > north and not level else 1
        context = statistics[model.REGULAR_CONTEXTS + level]
        order = model.golomb_order(context.count, context.magnitude + level * (context.count >> 1))
        turn = -1 if order == 0 and 2 * context.negatives < context.count else 1
        error = model.quantise(p, sign * (line[x, component] - guess))
        mapped = _code_limited(stream, p, fold_one(turn * error) - level, order, longest)
        error = turn * unfold_one(mapped + level)
        context.negatives += error < 0
        context.magnitude += (mapped + 1 - level) >> 1
        model.age(p, context)
        line[x, component] = model.reconstruct(p, guess, sign * error)


@stage
def _is_flat(p: Parameters, above: Integers, line: Integers, x: int) -> bool:
    flat = True
    for component in range(line.shape[1]):
        flat = flat and model.signed_context(p, above, line, x, component) == 0
    return flat


@stage
def _run_length(p: Parameters, line: Integers, x: int, most: int) -> int:
    for length in range(most):
        for component in range(line.shape[1]):
            if abs(line[x + length, component] - line[x - 1, component]) > p.near:
                return length
    return most


@kernel
def _code_scan(stream: Stream, p: Parameters, statistics: NDArray[Any], image: Integers, run_states: Integers) -> None:
    end = image.shape[2] - 1
    for row in range((image.shape[1] - 1) * image.shape[0]):
        y, group = row // image.shape[0], row % image.shape[0]
        above, line = image[group, y], image[group, y + 1]
        model.extend_edges(above, line)
        x, running = 1, False
        while x < end:
            if not running and not _is_flat(p, above, line, x):
                for component in range(line.shape[1]):
                    _code_regular(stream, p, statistics, above, line, x, component)
                x += 1
                continue
            order = RUN_ORDERS[run_states[group]]
            most = min(1 << order, end - x)
            length = 0 if stream.reading else _run_length(p, line, x, most)
            running = code_bits(stream, 1 if length == most else 0, 1) == 1
            length = most if running else min(code_bits(stream, length, order), most - 1)
            for _ in range(length):
                for component in range(line.shape[1]):
                    line[x, component] = line[x - 1, component]
                x += 1
            if not running:
                _code_interruption(stream, p, statistics, above, line, x, p.longest_word - order - 1)
                run_states[group] = max(run_states[group] - 1, 0)
                x += 1
            elif length == 1 << order:
                run_states[group] = min(run_states[group] + 1, RUN_ORDERS.size - 1)


@kernel
def _stuff(plain: Stream, count: int, stuffed: Stream) -> None:
    """Copy `count` bits, with a zero bit after each 0xFF so that no marker appears."""
    byte = 0
    while plain.head.at < count or byte == 0xFF:
        byte = code_bits(stuffed, code_bits(plain, 0, 7 if byte == 0xFF else 8), 8)


def _run(stream: Stream, p: Parameters, image: Integers) -> Integers:
    work = model.padded(image)
    _code_scan(stream, p, model.fresh_statistics(p), work, np.zeros(len(image), np.int64))
    return work[:, 1:, 1:-1]


def encode_scan(image: Integers, p: Parameters) -> bytes:
    """The axes are components that take turns by line, rows, columns, and components that take turns by sample."""
    plain = written(lambda stream: _run(stream, p, image), 2 * image.size)
    data = plain.contents()
    return written(lambda stream: _stuff(reading(data), int(plain.head.at), stream), 2 * len(data)).contents()


def decode_scan(data: bytes, shape: tuple[int, ...], p: Parameters) -> Integers:
    stuffed = np.frombuffer(b"\0" + data, np.uint8)
    return _run(reading(pack(stuffed[1:], 8 - (stuffed[:-1] == 0xFF))), p, np.zeros(shape, np.int64))
