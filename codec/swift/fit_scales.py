"""The clues' shares in the scale, and each class's gain on it, by Fisher's scoring on a sample of the pixels."""

from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import Lanes, clamp, fma, if_less, splat, total, vabs, vmin
from jirei.codec.kernels.memory import Floats, get, load, peek, poke, store
from jirei.codec.swift.distribution import BEND, NARROWEST, WIDEST
from jirei.codec.swift.parameters import GAINS, SHARES, from_code, to_code
from jirei.codec.swift.scan import CLASS, HIGH_EDGE, LOW_EDGE
from jirei.codec.swift.terms import CLUES, FLOOR

UNKNOWNS = FLOOR + 1
# The scratch, in rows of 16. The sums by class have a first entry for the lanes with no pixel.
_SHARES, _GAINS, _ROW, _LANES, _SCORES, _WEIGHTS, _NORMAL, _PRODUCTS = (
    16 * row for row in (0, 1, 2, 16, 19, 21, 23, 39)
)
SCRATCH = _PRODUCTS + 16 * 16 * UNKNOWNS
HELD = 30.0  # pixels' worth of trust in a gain as it is


@inline
def _edge(z: Lanes) -> tuple[Lanes, Lanes]:
    """The mass below z scales from the centre, less a half; and z times the density there."""
    u = vmin(vabs(z), 1000.0)
    r = 1.0 / fma(fma(u, BEND, 1.0), u, 1.0)
    tail = (r * r) * (r * r) * 0.5
    moment = tail * r * u * fma(u, 8 * BEND, 4.0)
    return if_less(z, 0.0, tail - 0.5, 0.5 - tail), if_less(z, 0.0, 0.0 - moment, moment)


@routine
def _add_sample(samples: Floats, at: int, scratch: Floats) -> None:
    plain = splat(peek(scratch, _SHARES + FLOOR))
    for clue in range(CLUES):
        plain = fma(load(samples, at + 16 * clue), peek(scratch, _SHARES + clue), plain)
    for lane in range(16):
        poke(scratch, _LANES + lane, peek(scratch, _GAINS + max(get(samples, at + 16 * CLASS + lane), 0)))
    scale = clamp(plain * load(scratch, _LANES), NARROWEST, WIDEST)
    low, high = _edge(load(samples, at + 16 * LOW_EDGE) / scale), _edge(load(samples, at + 16 * HIGH_EDGE) / scale)
    live = if_less(load(samples, at + 16 * CLASS), 0.0, 0.0, 1.0)
    score = clamp((low[1] - high[1]) / (high[0] - low[0] + 1e-7), -1.0, 8.0) * live  # by the scale's logarithm
    weight = fma(score * score, 0.15, fma(scale * scale / fma(scale, scale, 1.5), 1.1, 0.01)) * live
    store(scratch, _LANES + 16, score)
    store(scratch, _LANES + 32, weight)
    for lane in range(16):
        index = get(samples, at + 16 * CLASS + lane) + 1
        poke(scratch, _SCORES + index, peek(scratch, _SCORES + index) + peek(scratch, _LANES + 16 + lane))
        poke(scratch, _WEIGHTS + index, peek(scratch, _WEIGHTS + index) + peek(scratch, _LANES + 32 + lane))
    part = live / plain
    for i in range(UNKNOWNS):
        own, to = load(samples, at + 16 * i) * part if i < FLOOR else part, _PRODUCTS + 256 * i
        store(scratch, _ROW + 16 * i, own)
        store(scratch, to + 16 * UNKNOWNS, fma(own, weight + score, load(scratch, to + 16 * UNKNOWNS)))
        own = own * weight
        for j in range(i + 1):
            store(scratch, to + 16 * j, fma(own, load(scratch, _ROW + 16 * j), load(scratch, to + 16 * j)))


@routine
def _solve(scratch: Floats) -> None:
    """Least squares with no negative share, by coordinate descent."""
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS + 1):
            entry = 16 * i + j if j <= i or j == UNKNOWNS else 16 * j + i
            poke(scratch, _NORMAL + 16 * i + j, total(load(scratch, _PRODUCTS + 16 * entry)))
    for _ in range(30):
        for i in range(UNKNOWNS):
            slope, share = peek(scratch, _NORMAL + 16 * i + UNKNOWNS), peek(scratch, _SHARES + i)
            for j in range(UNKNOWNS):
                slope -= peek(scratch, _NORMAL + 16 * i + j) * peek(scratch, _SHARES + j)
            share += slope / (peek(scratch, _NORMAL + 17 * i) + 1.0)
            poke(scratch, _SHARES + i, min(max(share, 0.02 if i == FLOOR else 0.01), 1000.0))


@kernel
def fit_scales(samples: Floats, rounds: int, scratch: Floats, numbers: Floats) -> None:
    store(scratch, _SHARES, from_code(load(numbers, SHARES)))
    store(scratch, _GAINS, from_code(load(numbers, GAINS)))
    for done in range(rounds):
        for at in range(_SCORES, SCRATCH, 16):
            store(scratch, at, 0.0)
        for at in range(0, samples.size, 256 if done == rounds - 1 or samples.size < 2**16 else 768):
            _add_sample(samples, at, scratch)
        _solve(scratch)
        scores, weights = load(scratch, _SCORES + 1), load(scratch, _WEIGHTS + 1)
        own = (scores - weights * (total(scores) / (total(weights) + 1.0))) / (weights + HELD)
        store(scratch, _GAINS, clamp(load(scratch, _GAINS) * clamp(own + 1.0, 0.3, 3.0), 0.01, 100.0))
    store(numbers, SHARES, to_code(load(scratch, _SHARES)))
    store(numbers, GAINS, to_code(load(scratch, _GAINS)))
