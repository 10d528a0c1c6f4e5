"""The sizes of each model of coefficients. It needs no numba."""

from typing import NamedTuple


class CoefficientModel(NamedTuple):
    id: int
    hidden: tuple[int, ...]  # units in each layer
    curves: int
    is_rich: bool  # whether it has the further inputs
    examples: int  # blocks that the search looks at
    learns_every: int  # so many steps, or never
    rate: float = 0.0


SMALL = CoefficientModel(20, (), 1, False, 0, 0)
MIDDLE = CoefficientModel(21, (32, 16), 2, True, 128, 8, 3e-4)
LARGE = CoefficientModel(22, (96, 48), 2, True, 2048, 1, 1e-4)
COEFFICIENT_MODELS = {model.id: model for model in (SMALL, MIDDLE, LARGE)}
BY_PROFILE = {"swift": SMALL, "fast": SMALL, "default": MIDDLE, "max": LARGE, "reference": MIDDLE}
