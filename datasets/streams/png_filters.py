"""PNG's row filters. The model asks for them in the order of how small they make the row, as most encoders choose."""

import numpy as np

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import BinaryCoder, code_bit, code_flag
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.memory import Bytes, Ints, get, poke

FILTERS = 5
STEADY_ROWS = 8  # if so many rows have one filter, and none has had another, the model first asks for that
_LAST, _STREAK = FILTERS, FILTERS + 1  # in the state, after the costs
_AGAIN, _ASKED = 0, 1
CONTEXTS = _ASKED + FILTERS * 6 * 2 * 2


@inline
def _paeth(left: int, above: int, corner: int) -> int:
    to_left, to_above, to_corner = abs(above - corner), abs(left - corner), abs(left + above - 2 * corner)
    return left if to_left <= min(to_above, to_corner) else above if to_above <= to_corner else corner


@inline
def _size(error: int) -> int:
    return min(error & 255, -error & 255)


@routine
def _weigh(rows: Bytes, at: int, length: int, pixel: int, costs: Ints) -> None:
    none = sub = up = average = paeth = 0
    for i in range(at, at + length):
        value, left, above = get(rows, i), get(rows, i - pixel), get(rows, i - length - pixel)
        none, sub, up = none + _size(value), sub + _size(value - left), up + _size(value - above)
        average += _size(value - (left + above >> 1))
        paeth += _size(value - _paeth(left, above, get(rows, i - length - 2 * pixel)))
    for kind, cost in enumerate((none, sub, up, average, paeth)):
        poke(costs, kind, cost << 3 | kind)


@routine
def _next_cost(costs: Ints, after: int) -> int:
    least = 2**62
    for kind in range(FILTERS):
        cost = get(costs, kind)
        least = min(least, cost) if cost > after else least
    return least


@routine
def _code_filter(coder: BinaryCoder, state: Ints, kind: int) -> int:
    """Given each filter's cost above its number."""
    best = _next_cost(state, -1)
    for rank in range(FILTERS - 1):
        second = _next_cost(state, best)
        rival = 1 + (second & 7) if second >> 3 == best >> 3 else 0
        context = (((best & 7) * 6 + rival) * 2 + (1 if best & 7 == get(state, _LAST) else 0)) * 2 + min(rank, 1)
        if not code_bit(coder, _ASKED + context, kind != best & 7, 2**30, binary.QUICK + 2):
            break
        best = second
    return best & 7


@kernel
def _code_rows(coder: BinaryCoder, rows: Bytes, length: int, pixel: int, state: Ints, filtered: Bytes) -> None:
    """`rows` starts with the row above, and each row with a pixel of zeros."""
    for row in range(filtered.size // (length + 1)):
        at, to = (row + 1) * (length + pixel) + pixel, row * (length + 1)
        kind, last, streak = get(filtered, to), get(state, _LAST), get(state, _STREAK)
        if streak >= STEADY_ROWS and not code_flag(coder, _AGAIN, kind != last):
            kind = last
        else:
            _weigh(rows, at, length, pixel, state)
            kind = _code_filter(coder, state, kind)
        poke(state, _STREAK, streak + 1 if streak == 0 or (kind == last and streak > 0) else -1)
        poke(state, _LAST, kind)
        if get(coder.cells, binary.DECODING):
            poke(filtered, to, kind)
            for i in range(length):
                left, above = get(rows, at + i - pixel), get(rows, at + i - length - pixel)
                guess = 0 if kind == 0 else left if kind == 1 else above if kind == 2 else left + above >> 1
                guess = _paeth(left, above, get(rows, at + i - length - 2 * pixel)) if kind == 4 else guess
                poke(filtered, to + 1 + i, get(rows, at + i) - guess & 255)


class RowFilters:
    """Learns an image's filters a band at a time, or, given their recipe, applies them."""

    def __init__(self, recipe: bytes | None = None) -> None:
        self._coder = binary.binary_encoder(CONTEXTS, 0) if recipe is None else binary.binary_decoder(CONTEXTS, recipe)
        self._state = np.zeros(_STREAK + 1, np.int64)

    def _run(self, rows: Bytes, above: Bytes, pixel: int, filtered: Bytes) -> None:
        framed = np.zeros((len(rows) + 1, pixel + len(above)), np.uint8)
        framed[0, pixel:], framed[1:, pixel:] = above, rows
        _code_rows(self._coder, framed.ravel(), len(above), pixel, self._state, filtered.ravel())

    def learn(self, rows: Bytes, above: Bytes, pixel: int, filtered: Bytes) -> None:
        self._coder = binary.with_room(self._coder, 16 * len(rows) + 16)
        self._run(rows, above, pixel, np.require(filtered, requirements=["C", "W"]))

    def recipe(self) -> bytes:
        return binary.coded_bytes(self._coder)

    def apply(self, rows: Bytes, above: Bytes, pixel: int) -> bytes:
        """The rows, each after its filter's number. `pixel` is the bytes of one, and `above` the row before."""
        self._run(rows, above, pixel, filtered := np.zeros((len(rows), 1 + len(above)), np.uint8))
        return filtered.tobytes()
