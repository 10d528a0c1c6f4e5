"""From a network's outputs to a coded value, and back to their gradient.

A value has one logistic curve or a mixture of two. Each takes sixteen outputs: its width, and the weights of the signed
guesses whose sum is its centre. The first curve's spare output says how wide the bin of zero is, since encoders round
towards it by different amounts; the second's is its share.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.entropy.fine_rans import DECODING, SLOTS, Rans, next_slots, note, pop
from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    count_less,
    floor,
    fma,
    fnma,
    if_equal,
    if_less,
    one_plus_exp,
    quick_exp,
    rough_log,
    splat,
    vabs,
    vmax,
    vmin,
)
from jirei.codec.kernels.memory import Floats, Ints, get, load, store
from jirei.codec.kernels.network import Network, forward, learn

# A question: what is asked of a model, and its answer. SCALE is the log of a first guess at the curves' width.
LOW, HIGH, SCALE, VALUE, CENTRE, WIDTH, ZERO_BIN = range(0, 112, 16)
CURVES = ZERO_BIN + 16  # each one's centre, sharpness and share
GUESSES = CURVES + 96
GUESS_COUNT = 14
QUESTION = GUESSES + 16 * GUESS_COUNT
GAIN = 0.125  # of the guesses' weights
NARROWEST, WIDEST = -3.5, 9.0  # logs of a curve's width


class Predictor(NamedTuple):
    """A network with biases of its own for each kind of question."""

    network: Network
    biases: Floats  # for each kind: every layer's biases, then their running mean squares
    turns: Ints  # questions until it next learns, and from one lesson to the next; 0 if it never does
    rate: np.float32


@inline
def _curves(network: Network) -> int:
    return (network.units.size - network.outputs) // 256


@inline
def _exchange_biases(predictor: Predictor, kind: int, is_learning: bool, back: bool) -> None:
    network, biases = predictor.network, predictor.biases
    at = 2 * kind * (network.units.size // 16 - network.layers[0, 0])
    for part in range(1 + is_learning):
        target = network.power if part else network.weights
        for layer in range(network.layers.shape[0]):
            for to in range(network.layers[layer, 2], network.layers[layer, 2] + network.layers[layer, 1], 16):
                if back:
                    store(biases, at, load(target, to))
                else:
                    store(target, to, load(biases, at))
                at += 16


@inline
def _shape_curves(network: Network, question: Floats) -> None:
    units, outputs = network.units, network.outputs
    share = (
        1.0 / one_plus_exp(clamp(load(units, outputs + 256), -9.0, 9.0), 1.0, 0.0)
        if _curves(network) > 1
        else splat(1.0)
    )
    mean = mean_width = splat(0.0)
    for curve in range(_curves(network)):
        at, even, odd = outputs + 256 * curve, splat(0.0), splat(0.0)
        for guess in range(0, 16 * GUESS_COUNT, 32):
            even = fma(load(units, at + 32 + guess), load(question, GUESSES + guess), even)
            odd = fma(load(units, at + 48 + guess), load(question, GUESSES + 16 + guess), odd)
        centre = clamp((even + odd) * GAIN, load(question, LOW) - 8.0, load(question, HIGH) + 8.0)
        width = clamp(load(units, at + 16) + load(question, SCALE) + 0.5 * curve, NARROWEST, WIDEST)
        store(question, CURVES + 48 * curve, centre)
        store(question, CURVES + 48 * curve + 16, quick_exp(width, -1.0, 0.0))
        store(question, CURVES + 48 * curve + 32, share)
        mean, mean_width, share = fma(share, centre, mean), fma(share, width, mean_width), 1.0 - share
    store(question, CENTRE, mean)
    store(question, WIDTH, quick_exp(mean_width, 1.0, 0.0))
    store(question, ZERO_BIN, clamp(fma(load(units, outputs), 0.25, 0.5), 0.0, 1.25))


@inline
def _edge_below(question: Floats, value: Lanes) -> Lanes:
    half = load(question, ZERO_BIN)
    return if_equal(value, 0.0, 0.0 - half, if_equal(value, 1.0, half, value - 0.5))


@inline
def _slots_below(question: Floats, curves: int, value: Lanes) -> Lanes:
    """Every operation here is monotonic, rounding included, and each value adds a slot: so each has at least one."""
    edge, mass, low, high = _edge_below(question, value), splat(0.0), load(question, LOW), load(question, HIGH)
    for at in range(CURVES, CURVES + 48 * curves, 48):
        mass += load(question, at + 32) / one_plus_exp(load(question, at) - edge, load(question, at + 16), 0.0)
    slots = floor(vmin(mass, 1.0) * (low - high + (SLOTS - 1.0))) + (value - low)
    return if_less(low, value, if_less(high, value, SLOTS, slots), 0.0)


@inline
def _find_value(question: Floats, curves: int, slot: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The value that holds each slot, and the slots below and up to it. The search starts where one curve has it."""
    least, most = load(question, LOW), load(question, HIGH)
    odds = (slot + 0.5) / (float(SLOTS) - slot)
    place = fma(
        fma(odds, quick_exp(rough_log(odds), -1.0, 0.0), rough_log(odds) - 1.0),
        load(question, WIDTH),
        load(question, CENTRE),
    )
    start = if_less(place, 0.0, vmin(floor(place + 0.5), -1.0), vmax(floor(place + 0.5), 1.0))
    start = clamp(if_less(vabs(place), load(question, ZERO_BIN), 0.0, start), least, most)
    first, second = _slots_below(question, curves, start), _slots_below(question, curves, start + 1.0)
    low = if_less(slot, first, least, if_less(slot, second, start, start + 1.0))
    below = if_less(slot, first, 0.0, if_less(slot, second, first, second))
    high = if_less(slot, first, start, if_less(slot, second, start + 1.0, most + 1.0))
    upto = if_less(slot, first, first, if_less(slot, second, second, SLOTS))
    reach = floor(fma(load(question, WIDTH), 0.1, 1.0))
    while count_less(low + 1.0, high):
        stride = vmin(reach, floor((high - low) * 0.5))
        probe = if_less(slot, first, high - vmax(stride, 1.0), low + stride)
        slots = _slots_below(question, curves, probe)
        low, below = if_less(slot, slots, low, probe), if_less(slot, slots, below, slots)
        high, upto = if_less(slot, slots, probe, high), if_less(slot, slots, slots, upto)
        reach += reach
    return low, below, upto


@inline
def _within(output: Lanes, low: float, high: float, gradient: Lanes) -> Lanes:
    """An output past its bound is only ever pulled back."""
    return if_less(output, low, vmin(gradient, -0.002), if_less(high, output, vmax(gradient, 0.002), gradient))


@stage
def _gradient(network: Network, question: Floats) -> None:
    """Of the value's code length, by each output."""
    units, deltas, outputs, curves = network.units, network.deltas, network.outputs, _curves(network)
    value, low, high, chance = load(question, VALUE), load(question, LOW), load(question, HIGH), splat(1e-7)
    lower, upper, by_zero_bin = _edge_below(question, value), _edge_below(question, value + 1.0), splat(0.0)
    for curve in range(curves):
        at, to = CURVES + 48 * curve, outputs + 256 * curve
        centre, sharpness, share = load(question, at), load(question, at + 16), load(question, at + 32)
        start, end = clamp((lower - centre) * sharpness, -30.0, 30.0), clamp((upper - centre) * sharpness, -30.0, 30.0)
        below = if_less(low, value, 1.0 / one_plus_exp(start, -1.0, 0.0), 0.0)
        upto = if_less(value, high, 1.0 / one_plus_exp(end, -1.0, 0.0), 1.0)
        rise_start, rise_end = fnma(below, below, below) * share, fnma(upto, upto, upto) * share
        rise = if_equal(
            value,
            0.0,
            rise_start + rise_end,
            if_equal(value, 1.0, 0.0 - rise_start, if_equal(value, -1.0, 0.0 - rise_end, 0.0)),
        )
        by_zero_bin = fnma(rise, sharpness, by_zero_bin)
        store(deltas, to, (upto - below) * share)
        store(deltas, to + 16, rise_end * end - rise_start * start)
        store(deltas, to + 32, (rise_end - rise_start) * sharpness)
        chance += (upto - below) * share
    live = if_less(low, high, 1.0, 0.0)
    inverse = live / chance
    missed = inverse * 1e-7  # near 1 where no curve reaches the value: then all are widened
    for curve in range(curves):
        to, share = outputs + 256 * curve, load(question, CURVES + 48 * curve + 32)
        if curve:
            by_share = fnma(load(deltas, to), inverse, share * (live - missed))
            store(deltas, to, _within(load(units, to), -9.0, 9.0, by_share) * live)
        by_width = clamp(load(deltas, to + 16) * inverse - missed * share * 6.0, -6.0, 6.0)
        width = load(units, to + 16) + load(question, SCALE) + 0.5 * curve
        store(deltas, to + 16, _within(width, NARROWEST, WIDEST, by_width) * live)
        by_centre = load(deltas, to + 32) * inverse * GAIN
        for guess in range(0, 16 * GUESS_COUNT, 16):
            store(deltas, to + 32 + guess, clamp(by_centre * load(question, GUESSES + guess), -4.0, 4.0))
    by_zero_bin = clamp(by_zero_bin * inverse * 0.25 - if_equal(value, 0.0, missed, 0.0), -4.0, 4.0)
    store(deltas, outputs, _within(load(units, outputs), -2.0, 3.0, by_zero_bin) * live)


@inline
def code_value(predictor: Predictor, kind: int, question: Floats, coder: Rans) -> None:
    """Encode VALUE, which lies from LOW to HIGH, or decode it. The network's inputs are in place."""
    network, turns = predictor.network, predictor.turns
    turns[0] -= 1
    is_learning, curves = turns[0] == 0, _curves(network)
    _exchange_biases(predictor, kind, is_learning, False)
    forward(network)
    _shape_curves(network, question)
    if get(coder.registers, DECODING):
        value, below, upto = _find_value(question, curves, next_slots(coder))
        store(question, VALUE, value)
        pop(coder, below, upto - below)
    else:
        value = load(question, VALUE)
        below, upto = _slots_below(question, curves, value), _slots_below(question, curves, value + 1.0)
        note(coder, below, upto - below)
    if is_learning:
        turns[0] = turns[1]
        _gradient(network, question)
        learn(network, predictor.rate)
        _exchange_biases(predictor, kind, True, True)
