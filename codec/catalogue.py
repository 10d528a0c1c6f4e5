"""Every model id. Once released, a model and its weights never change: an improvement gets a new id."""

from jirei.codec.model.sizes import Context, Kind, Model, Predictor


def _predictors(
    left: float, above: float, every: int, *taps: tuple[int, ...], ridge=4.0, inertia=0.9
) -> list[Predictor]:
    """One predictor for each kind. A plane with a past also gets its sibling's error as a tap."""
    return [Predictor(t, (1,) if len(t) == 5 else (), left, above, ridge, inertia, every) for t in taps]


def _kinds(predictors, templates, contexts, window, moving_window, past) -> tuple[Kind, ...]:
    return tuple(
        Kind(
            tuple(each[kind] for each in predictors),
            templates[kind > 0],
            contexts[kind],
            moving_window if kind > 2 else window,
            past if kind > 2 else 0,
        )
        for kind in range(6)
    )


_LEVELS = Context(())
_NEARBY = Context(("column of 32",), limit=6.0)
_SIBLING = Context(("sibling",))
_ELDER = Context(("elder",))
_COLOUR = Context(("sibling", "elder"))
_HUE = Context(("sibling less elder", "coarse elder"), "elder")
_WEST = Context(("west",))
_NORTH = Context(("north",))
_CORNER = Context(("west", "north"))
_SHADE = Context(("west less base", "north less base"), "base")
_SHAPE = Context(("scale",), "guess")
_WEST_SIBLING = Context(("west", "sibling"))
_NORTH_SIBLING = Context(("north", "sibling"))

MODELS = {
    16: Model(
        profile="fast",
        widths=(36, 16, 16, 16),
        facts=9,
        free=2,
        examples=2,
        neighbours=1,
        kinds=_kinds(
            [_predictors(0.55, 0.65, 2, (12,), (6, 5), (6, 3, 3), (6, 5, 1), (4, 5, 1, 1, 0), (4, 5, 1, 1, 1))],
            [((4, 0), (12, 0)), ((1, 1), (6, 3))],
            [(_NEARBY,), (_SIBLING,), (_COLOUR,), (_NEARBY,), (_SIBLING,), (_COLOUR,)],
            (3, 8),
            (2, 8),
            5,
        ),
        last_rate=6e-4,
        extra_rate=1.4e-3,
        span=3000.0,
        learn_every=1,
        count_rate=0.05,
        table_bits=20,
        memory_bits=18,
        trials=(1.0,),
    ),
    17: Model(
        profile="default",
        widths=(64, 32, 16, 16),
        facts=16,
        free=2,
        examples=4,
        neighbours=2,
        kinds=_kinds(
            [_predictors(0.55, 0.72, 2, (24,), (14, 9), (10, 9, 5), (12, 13, 5), (6, 9, 5, 5, 1), (6, 9, 5, 1, 1))],
            [((2, 0), (6, 0), (20, 0)), ((0, 1), (4, 3), (16, 9))],
            [
                (_LEVELS, _NEARBY, _CORNER),
                (_SIBLING, _NEARBY, _SHADE),
                (_COLOUR, _NEARBY, _HUE),
                (_LEVELS, _NEARBY, _SIBLING),
                (_SIBLING, _NEARBY, _SHADE),
                (_COLOUR, _NEARBY, _HUE),
            ],
            (5, 16),
            (4, 8),
            9,
        ),
        last_rate=6e-4,
        extra_rate=1.4e-3,
        span=3000.0,
        learn_every=1,
        count_rate=0.05,
        table_bits=22,
        memory_bits=20,
        trials=(1.0,),
    ),
    18: Model(
        profile="max",
        widths=(128, 96, 48, 32),
        facts=16,
        free=4,
        examples=8,
        neighbours=3,
        kinds=_kinds(
            [
                _predictors(0.55, 0.74, 1, (24,), (18, 9), (14, 9, 5), (14, 13, 9), (10, 9, 9, 5, 1), (10, 9, 5, 5, 5)),
                _predictors(0.55, 0.45, 1, (12,), (6, 5), (6, 5, 1), (6, 5, 1), (4, 5, 1, 1, 0), (4, 5, 1, 1, 1)),
                _predictors(
                    0.62, 0.72, 4, (44,), (24, 21), (18, 13, 13), (20, 21, 9), (12, 13, 9, 9, 5), (12, 9, 9, 5, 9)
                ),
            ],
            [((2, 0), (4, 0), (6, 0), (12, 0), (30, 0)), ((0, 1), (2, 1), (4, 3), (8, 5), (20, 9))],
            [
                (_LEVELS, _NEARBY, _CORNER, _WEST, _NORTH),
                (_SIBLING, _NEARBY, _SHADE, _WEST_SIBLING, _NORTH_SIBLING),
                (_COLOUR, _NEARBY, _HUE, _SHADE, _SIBLING),
                (_LEVELS, _NEARBY, _SIBLING, _WEST, _COLOUR),
                (_SIBLING, _NEARBY, _SHADE, _LEVELS, _COLOUR),
                (_COLOUR, _NEARBY, _HUE, _LEVELS, _SHADE),
            ],
            (13, 32),
            (6, 16),
            25,
        ),
        last_rate=3e-4,
        extra_rate=7e-4,
        span=3000.0,
        learn_every=1,
        count_rate=0.05,
        table_bits=22,
        memory_bits=22,
        trials=(1.0, 2.0),
    ),
}
NEWEST = {model.profile: model_id for model_id, model in sorted(MODELS.items())}
