"""The sizes and constants that tell one model from another. The kernels take them as arguments."""

import itertools
from dataclasses import dataclass

from jirei.codec.prepare.plane import ALONE

TOOLS = ("examples", "recall", "predictors", "echoes", "learning", "counts", "regions")  # each can be switched off

# What a context of the counts may be made of. In a MOVING plane the sibling and the elder are the two past frames.
CLUES = (
    "",
    "sibling",
    "elder",
    "sibling less elder",
    "west",
    "north",
    "west less base",
    "north less base",
    "base",
    "column of 32",
    "coarse elder",
)
FEWEST_STATISTICS, MOST_STATISTICS = 9, 21
COUNT_SETS = 4
COUNT_WEIGHTS = 32  # in a set: three for each context


@dataclass(frozen=True)
class Predictor:
    taps: tuple[int, ...]  # in the plane, then in each reference
    errors: tuple[int, ...]  # the references whose error at the pixel is a tap too
    left: float
    above: float
    ridge: float
    inertia: float
    every: int  # folds between solves


@dataclass(frozen=True)
class Template:
    """What recall hashes: the nearest coded pixels, and the nearest in each of the first two references."""

    own: int
    each: int = 0
    squash: float = 1.0  # how much a step sideways counts against a step up
    relative: bool = False  # whether the plane's own pixels and the value are counted from the pixel to the west


@dataclass(frozen=True)
class Context:
    clues: tuple[str, ...]  # up to three
    origin: str = ""  # the clue that values are counted from
    limit: float = 200.0


@dataclass(frozen=True)
class Filter:
    """An echo over the errors in a window that lie nearest the pixel, but for the first `skip` of them."""

    taps: int  # a multiple of 16
    rows: int
    columns: int  # on either side
    skip: int = 0
    patience: float = 2000.0  # in samples: the more, the smaller the weights are expected to be


@dataclass(frozen=True)
class Cell:
    """An echo of the errors at the same place in every cell of a grid. The sides are powers of two."""

    width: int
    height: int


@dataclass(frozen=True)
class Kind:
    predictors: tuple[Predictor, ...]
    templates: tuple[Template, ...]
    contexts: tuple[Context, ...]
    window: tuple[int, int]  # the search's rows, and columns in eights
    learning: int = 256  # the steps in 256 that the network learns from
    past: int = 0  # the search's candidates in the past frame
    filters: tuple[Filter, ...] = ()
    cells: tuple[Cell, ...] = ()


@dataclass(frozen=True, eq=False)  # caches key on it, and hashing all its parts is slow
class Model:
    id: int  # in a tile's header and a prior's
    profile: str
    widths: tuple[int, ...]  # of the network's layers
    statistics: int  # FEWEST_FACTS, which needs no echoes; 20; or MOST_FACTS, which needs the leverage

    free: int  # components that the network places itself
    gaussians: int  # how many of those are Gaussian, not logistic
    examples: int
    neighbours: int  # point masses on neighbours' values
    kinds: tuple[Kind, ...]
    last_rate: float
    extra_rate: float
    span: float

    count_rate: float
    table_bits: int  # the most cells that the counts, and
    memory_bits: int  # that recall may have
    trials: tuple[float, ...]  # the multiples of the Newton step that the region fit tries; the encoder's affair
    tries_whole: bool = True  # whether the encoder codes simple graphics with their repeated rows as well as without

    @property
    def recalls(self) -> int:
        return len(self.kinds[ALONE].templates)

    @property
    def predictors(self) -> int:
        return len(self.kinds[ALONE].predictors)

    @property
    def described(self) -> int:
        """The network's inputs that are not plain neighbours."""
        return 2 * self.examples + 3 * self.recalls + self.predictors + self.statistics

    @property
    def weights(self) -> int:
        return sum(inputs * outputs for inputs, outputs in itertools.pairwise(self.widths))

    @property
    def prior_width(self) -> int:
        """A prior's numbers for each kind: the network's weights, their gradients' RMS, and the counts' weights."""
        return 2 * self.weights + COUNT_SETS * COUNT_WEIGHTS
