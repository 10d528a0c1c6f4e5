"""The sizes of each learning model. Once released, a model and its weights never change."""

from jirei.codec.learning.model import Cell, Context, Filter, Kind, Model, Predictor, Template

_LEVELS = Context(())
_NEARBY = Context(("column of 32",), limit=6.0)
_SIBLING = Context(("sibling",))
_SIBLING_LATELY = Context(("sibling",), limit=12.0)
_COLOUR = Context(("sibling", "elder"))
_HUE = Context(("sibling less elder", "coarse elder"), "elder")
_WEST = Context(("west",))
_NORTH = Context(("north",))
_CORNER = Context(("west", "north"))
_SHADE = Context(("west less base", "north less base"), "base")
_WEST_SIBLING = Context(("west", "sibling"))
_NORTH_SIBLING = Context(("north", "sibling"))


def _predictor(
    taps: tuple[int, ...], every: int, left: float = 0.45, above: float = 0.97, ridge: float = 12.0
) -> Predictor:
    """A moving plane with a sibling also gets the sibling's error as a tap."""
    return Predictor(taps, (1,) if len(taps) == 5 else (), left, above, ridge, inertia=0.95, every=every)


def _four(*taps: tuple[int, ...]) -> tuple[Predictor, ...]:
    """The more taps a predictor has, the wider the area that it is fitted to. The first is the one of middle reach."""
    constants = (1, 0.45, 0.95), (1, 0.3, 0.8), (4, 0.47, 1.04), (1, 0.38, 0.92)
    return tuple(_predictor(each, *law, ridge=40.0) for each, law in zip(taps, constants, strict=True))


# The echoes.
_ALONG, _CLOSE = Filter(32, 1, 16), Filter(96, 8, 8)
_WIDE, _WIDEST = Filter(128, 11, 12, 96, 2e4), Filter(576, 15, 24, 96, 2e4)
_DITHER = Cell(32, 32)
_CELLS = _DITHER, Cell(1024, 1)

# Recall's templates: for a plane alone, and for one with references.
_TWO = Template(3), Template(14, squash=2.0)
_TWO_WITH = Template(0, 1), Template(3, 3)
_THREE = Template(4), Template(12, squash=3.0), Template(30, relative=True)
_THREE_WITH = Template(0, 1), Template(3, 4), Template(10, 9)
_EIGHT = (
    *(Template(own, 0, squash) for own, squash in ((2, 1), (4, 1), (6, 0.3), (8, 3), (12, 1), (22, 3), (48, 1))),
    Template(26, relative=True),
)
_EIGHT_WITH = (
    *(Template(*sizes) for sizes in ((0, 1), (1, 2), (2, 3), (0, 9), (4, 5), (12, 9), (30, 13))),
    Template(26, relative=True),
)

_FAST = Model(
    id=16,
    profile="fast",
    widths=(32, 16, 16, 16),
    statistics=9,
    free=2,
    gaussians=1,
    examples=2,
    neighbours=1,
    kinds=(
        Kind((_predictor((18,), 2),), _TWO, (), (2, 8), learning=160),
        Kind((_predictor((6, 5), 4),), _TWO_WITH, (), (1, 8), learning=12),
        Kind((_predictor((4, 3, 3), 4),), _TWO_WITH, (), (1, 8), learning=12),
        Kind((_predictor((12, 5, 1), 2),), _TWO_WITH, (), (1, 8), learning=48, past=5),
        Kind((_predictor((4, 5, 1, 1, 0), 4),), _TWO_WITH, (), (1, 8), learning=24, past=1),
        Kind((_predictor((4, 5, 1, 1, 1), 4),), _TWO_WITH, (), (1, 8), learning=24, past=1),
    ),
    last_rate=6e-4,
    extra_rate=1.4e-3,
    span=3000.0,
    count_rate=0.08,
    table_bits=0,
    memory_bits=16,
    trials=(1.0,),
    tries_whole=False,
)

_DEFAULT = Model(
    id=17,
    profile="default",
    widths=(60, 32, 32, 16),
    statistics=20,
    free=2,
    gaussians=1,
    examples=4,
    neighbours=2,
    kinds=(
        Kind(
            (_predictor((30,), 2),),
            _THREE,
            (_LEVELS, _NEARBY, _CORNER),
            (4, 8),
            224,
            filters=(_CLOSE, _WIDE),
            cells=_CELLS,
        ),
        Kind((_predictor((10, 9), 8),), _THREE_WITH, (_SIBLING_LATELY,), (1, 8), 24, cells=(_DITHER,)),
        Kind((_predictor((8, 5, 5), 8),), _THREE_WITH, (_COLOUR, _NEARBY), (1, 8), 24, cells=(_DITHER,)),
        Kind((_predictor((18, 9, 1), 2),), _THREE_WITH, (_LEVELS,), (2, 8), 72, past=9, filters=(Filter(48, 6, 8),)),
        Kind((_predictor((6, 9, 5, 5, 1), 4),), _THREE_WITH, (_SIBLING,), (1, 8), 32, past=5),
        Kind((_predictor((6, 9, 5, 1, 1), 4),), _THREE_WITH, (_COLOUR,), (1, 8), 32, past=5),
    ),
    last_rate=4.5e-4,
    extra_rate=1.0e-3,
    span=3000.0,
    count_rate=0.16,
    table_bits=19,
    memory_bits=18,
    trials=(1.0,),
)

_MAX = Model(
    id=18,
    profile="max",
    widths=(120, 80, 48, 32),
    statistics=21,
    free=5,
    gaussians=2,
    examples=8,
    neighbours=3,
    kinds=(
        Kind(
            _four((28,), (6,), (60,), (14,)),
            _EIGHT,
            (_LEVELS, _NEARBY, _CORNER, _WEST, _NORTH),
            (13, 32),
            filters=(_ALONG, _CLOSE, _WIDEST),
            cells=_CELLS,
        ),
        Kind(
            _four((18, 9), (3, 1), (24, 21), (6, 5)),
            _EIGHT_WITH,
            (_SIBLING, _NEARBY, _SHADE, _WEST_SIBLING, _NORTH_SIBLING),
            (13, 32),
            filters=(_CLOSE, _WIDE),
            cells=_CELLS,
        ),
        Kind(
            _four((14, 9, 5), (2, 1, 1), (18, 13, 13), (6, 5, 1)),
            _EIGHT_WITH,
            (_COLOUR, _NEARBY, _HUE, _SHADE, _SIBLING),
            (13, 32),
            filters=(_CLOSE, _WIDE),
            cells=_CELLS,
        ),
        Kind(
            _four((18, 13, 5), (4, 1, 1), (30, 21, 9), (8, 5, 1)),
            _EIGHT_WITH,
            (_LEVELS, _NEARBY, _SIBLING, _WEST, _COLOUR),
            (6, 16),
            past=25,
            filters=(_ALONG, _CLOSE, _WIDE),
            cells=_CELLS,
        ),
        Kind(
            _four((10, 9, 9, 5, 1), (2, 1, 1, 1, 0), (12, 13, 9, 9, 5), (4, 5, 1, 1, 0)),
            _EIGHT_WITH,
            (_SIBLING, _NEARBY, _SHADE, _LEVELS, _COLOUR),
            (6, 16),
            past=25,
            filters=(_CLOSE,),
            cells=(_DITHER,),
        ),
        Kind(
            _four((10, 9, 5, 5, 5), (2, 1, 1, 1, 1), (12, 9, 9, 5, 9), (4, 5, 1, 1, 1)),
            _EIGHT_WITH,
            (_COLOUR, _NEARBY, _HUE, _LEVELS, _SHADE),
            (6, 16),
            past=25,
            filters=(_CLOSE,),
            cells=(_DITHER,),
        ),
    ),
    last_rate=4e-4,
    extra_rate=7e-4,
    span=3000.0,
    count_rate=0.08,
    table_bits=21,
    memory_bits=22,
    trials=(1.0, 2.0),
)

LEARNING_MODELS = {model.id: model for model in (_FAST, _DEFAULT, _MAX)}
