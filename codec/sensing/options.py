"""What the encoder and the decoder of a sensed clip may choose. Importing this needs no optional package."""

import math
from dataclasses import KW_ONLY, dataclass

from jirei.codec.errors import UnsupportedError

MATRIX_NAMES = ("fourier", "dct", "random")  # a stream names its matrix by the position here
METHODS = ("examples", "sparse", "both", "zero-fill")
DICTIONARY_METHODS = ("sparse", "both")
KEY_PROFILE = "fast"
LOSSES = ("l1", "l2")
SOLVERS = ("fista", "ista")
FINEST_STEP = 2**-12  # a sixteenth of a level of 16-bit samples
MOST_SEARCH = 64


def _check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UnsupportedError(f"there is no {what} {value!r}: choose from {', '.join(choices)}")


def _check_whole(what: str, value: int, least: int, most: int) -> None:
    if not hasattr(value, "__index__") or not least <= value <= most:
        raise UnsupportedError(f"the {what} must be a whole number from {least} to {most:,}, not {value}")


@dataclass(frozen=True)
class Sensing:
    """How frames are measured."""

    rate: float = 0.3  # real numbers kept for each sample of a non-key frame
    gop: int = 8  # frames from one key frame to the next
    matrix: str = "fourier"
    step: float = 1.5  # the quantiser's, in levels of an 8-bit sample whatever the clip's depth
    seed: int = 0  # of the random matrix

    def __post_init__(self) -> None:
        if not 0 < self.rate <= 1:
            raise UnsupportedError(f"the rate must be above 0 and at most 1, not {self.rate:g}")
        if not FINEST_STEP <= self.step < math.inf:
            raise UnsupportedError(f"the step must be finite and at least {FINEST_STEP:.3g}, not {self.step:g}")
        _check_choice("matrix", self.matrix, MATRIX_NAMES)
        _check_whole("GOP", self.gop, 1, 2**32 - 1)
        _check_whole("seed", self.seed, 0, 2**32 - 1)


@dataclass(frozen=True)
class Recovery:
    """How frames are rebuilt."""

    method: str = "examples"
    _: KW_ONLY
    search: int = 8  # how far away examples are sought, in pixels
    dictionary_loss: str = "l1"
    coefficient_loss: str = "l2"  # l1 withstands corrupted measurements
    solver: str = "fista"  # for the l2 coefficient loss
    iterations: int | None = None  # of the coefficients' solver; None suits the method and the solver

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("loss", self.dictionary_loss, LOSSES)
        _check_choice("loss", self.coefficient_loss, LOSSES)
        _check_choice("solver", self.solver, SOLVERS)
        _check_whole("search distance", self.search, 0, MOST_SEARCH)
        if self.iterations is not None:
            _check_whole("number of iterations", self.iterations, 1, 10**6)
