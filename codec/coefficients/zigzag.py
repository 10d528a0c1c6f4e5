"""Tables over a block's frequencies, in zigzag order. Those from cosines are rounded, to be the same anywhere."""

from functools import cache

import numpy as np

from jirei.codec.kernels.memory import Floats

_PLACES = sorted(np.ndindex(8, 8), key=lambda place: (sum(place), place[sum(place) % 2 == 0]))
VERTICAL, HORIZONTAL = np.array(_PLACES).T.copy()
DIAGONAL = VERTICAL + HORIZONTAL
LAST_DIAGONAL = 14
COUNT = np.bincount(DIAGONAL).cumsum()  # of the frequencies up to and on each diagonal
NONE = 64  # a frequency that is always zero


def _beside(down: int, right: int, else_itself: bool = False) -> np.ndarray:
    places = [(v + down, u + right) for v, u in _PLACES]
    return np.array([_PLACES.index(p) if p in _PLACES else k if else_itself else NONE for k, p in enumerate(places)])


UP, LEFT, UP_LEFT, UP_TWO, LEFT_TWO = (_beside(*way) for way in ((-1, 0), (0, -1), (-1, -1), (-2, 0), (0, -2)))
DOWN, RIGHT = _beside(1, 0, True), _beside(0, 1, True)
PREVIOUS = np.where(np.diff(DIAGONAL, prepend=-1), NONE, np.arange(64) - 1)  # on the same diagonal


def _rounded(table: np.ndarray) -> Floats:
    return np.asarray(np.rint(table * 4096) / 4096, np.float32)


_BASIS = np.cos(np.outer(np.arange(8), np.arange(0.5, 8)) * np.pi / 8) * np.r_[8**-0.5, [0.5] * 7][:, None]
_FIRST, _SECOND, _SEVENTH, _LAST = _BASIS.T[[0, 1, 6, 7]]

# Three measures of the seam between two blocks, each near zero in a smooth picture: the step across it once both sides'
# slopes are carried on, the plain step, and the change of slope. By measure and frequency, what a coefficient adds on
# this side and on the other; and what turns a gap into the coefficient that would close it.
SEAMS = 3
THIS_SIDE = _rounded(np.r_[1.5 * _FIRST - 0.5 * _SECOND, _FIRST, _SECOND - _FIRST])
OTHER_SIDE = _rounded(np.r_[1.5 * _LAST - 0.5 * _SEVENTH, _LAST, _LAST - _SEVENTH])
CLOSING = _rounded(np.where(THIS_SIDE < 0, -1, 1) / np.maximum(np.abs(THIS_SIDE.astype(float)), 0.2))


@cache
def shrinking(rows: int, columns: int) -> Floats:
    """By block and frequency of so many blocks, what a coefficient adds to each of the block that they shrink to."""

    def along(factor: int) -> np.ndarray:
        return _rounded(_BASIS @ np.repeat(_BASIS.T / factor, factor, axis=0).reshape(factor, 8, 8))

    down, across = along(rows)[:, VERTICAL][..., VERTICAL], along(columns)[:, HORIZONTAL][..., HORIZONTAL]
    return np.ascontiguousarray(down[:, None] * across).ravel()
