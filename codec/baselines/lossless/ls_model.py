"""The model of JPEG-LS (ITU-T T.87): 365 contexts of local gradients, each correcting the predictor's bias.

Archives rely on the exact output of the lossless encoder to rebuild DICOM files, so it is frozen.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.bits import Integers, Record, records
from jirei.codec.baselines.lossless.residuals import median_edge
from jirei.codec.kernels.jit import stage

REGULAR_CONTEXTS = 365  # two more follow them, for the samples that interrupt a run


class Parameters(NamedTuple):
    peak: int  # MAXVAL
    near: int  # the largest error allowed
    small: int  # T1, T2 and T3, which divide the gradients
    medium: int
    large: int
    reset: int  # a context's sums are halved at this count
    levels: int  # RANGE, the number of quantised errors
    error_bits: int  # qbpp
    longest_word: int  # LIMIT


def parameters(peak: int, near: int = 0, presets: tuple[int, ...] = (0, 0, 0, 0)) -> Parameters:
    """`presets` are T1, T2, T3 and RESET from a file, where 0 asks for the standard's default."""
    thresholds = [near + 1]
    for preset, basic, least, slope in zip(presets, (3, 7, 21), (2, 3, 4), (3, 5, 7), strict=False):
        if peak >= 128:
            default = (min(peak, 4095) + 128) // 256 * (basic - least) + least + slope * near
        else:
            default = max(least, basic // (256 // (peak + 1)) + slope * near)
        thresholds.append(preset or (default if thresholds[-1] <= default <= peak else thresholds[-1]))
    _, small, medium, large = thresholds
    levels, bits = (peak + 2 * near) // (2 * near + 1) + 1, max(peak.bit_length(), 2)
    longest = 2 * (bits + max(bits, 8))
    return Parameters(peak, near, small, medium, large, presets[3] or 64, levels, (levels - 1).bit_length(), longest)


def fresh_statistics(p: Parameters) -> NDArray[Any]:
    """The standard's A, B, C, N and Nn for each context."""
    statistics = records(REGULAR_CONTEXTS + 2, "magnitude bias correction count negatives")
    statistics["magnitude"], statistics["count"] = max(2, (p.levels + 32) // 64), 1
    return statistics


def padded(image: Integers) -> Integers:
    """Groups of rows, columns and components, with the row above and the columns beside that the model reads."""
    return np.ascontiguousarray(np.pad(image, ((0, 0), (1, 0), (1, 1), (0, 0))), np.int64)


@stage
def extend_edges(above: Integers, line: Integers) -> None:
    for component in range(line.shape[1]):
        line[0, component] = above[1, component]
        above[-1, component] = above[-2, component]


@stage
def _region(p: Parameters, gradient: int) -> int:
    size = abs(gradient)
    region = (size > p.near) + (size >= p.small) + (size >= p.medium) + (size >= p.large)
    return -region if gradient < 0 else region


@stage
def signed_context(p: Parameters, above: Integers, line: Integers, x: int, component: int) -> int:
    """From -364 to 364, and 0 where the neighbours are flat. Opposite numbers share their statistics."""
    west, corner, north = line[x - 1, component], above[x - 1, component], above[x, component]
    return 81 * _region(p, above[x + 1, component] - north) + 9 * _region(p, north - corner) + _region(p, corner - west)


@stage
def corrected_guess(p: Parameters, above: Integers, line: Integers, x: int, component: int, correction: int) -> int:
    guess = median_edge(line[x - 1, component], above[x, component], above[x - 1, component])
    return min(max(guess + correction, 0), p.peak)


@stage
def golomb_order(count: int, magnitude: int) -> int:
    order = 0
    while count << order < magnitude and order < 24:  # only damaged data reaches the bound
        order += 1
    return order


@stage
def quantise(p: Parameters, difference: int) -> int:
    """The error in steps of 2·near + 1, wrapped to the `levels` values around zero."""
    error = (abs(difference) + p.near) // (2 * p.near + 1) if p.near else abs(difference)
    error = p.levels - error if difference < 0 else error
    return error - p.levels if error >= (p.levels + 1) >> 1 else error


@stage
def reconstruct(p: Parameters, guess: int, error: int) -> int:
    step = 2 * p.near + 1
    value = guess + error * step
    if value < -p.near:
        value += p.levels * step
    elif value > p.peak + p.near:
        value -= p.levels * step
    return min(max(value, 0), p.peak)


@stage
def age(p: Parameters, context: Record) -> None:
    if context.count == p.reset:
        context.magnitude >>= 1
        context.bias >>= 1
        context.negatives >>= 1
        context.count >>= 1
    context.count += 1


@stage
def learn(p: Parameters, context: Record, error: int) -> None:
    """Keep the mean error in (-1, 0] by moving the correction a step at a time."""
    context.bias += error * (2 * p.near + 1)
    context.magnitude += abs(error)
    age(p, context)
    if context.bias <= -context.count:
        context.bias = max(context.bias + context.count, 1 - context.count)
        context.correction = max(context.correction - 1, -128)
    elif context.bias > 0:
        context.bias = min(context.bias - context.count, 0)
        context.correction = min(context.correction + 1, 127)
