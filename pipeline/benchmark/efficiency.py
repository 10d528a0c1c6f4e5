"""How near each binary entropy coder comes to the entropy of a memoryless source."""

from dataclasses import dataclass

import numpy as np

from jirei.codec.contender import BinaryCoder
from jirei.pipeline.benchmark.source_statistics import entropy

PROBABILITIES = tuple(0.5 * 2 ** (-step / 2) for step in range(17))
SYMBOLS = 200_000


@dataclass(frozen=True)
class EfficiencyCurve:
    coder: str
    settings: str
    probabilities: list[float]
    efficiencies: list[float]  # the entropy of the symbols drawn, over the bits written


def efficiency_curve(coder: BinaryCoder) -> EfficiencyCurve:
    efficiencies = []
    for p in PROBABILITIES:
        symbols = (np.random.default_rng(0).random(SYMBOLS) < p).astype(np.uint8)
        data = coder.encode(symbols.copy(), p)
        if not np.array_equal(coder.decode(data, SYMBOLS, p), symbols):
            raise ValueError(f"it gave back other symbols at the probability {p:.4f}")
        efficiencies.append(SYMBOLS * entropy(np.bincount(symbols)) / (8 * len(data)))
    return EfficiencyCurve(coder.name, coder.settings, list(PROBABILITIES), efficiencies)


def coder_names() -> list[str]:
    from jirei.codec.baselines import binary_coders

    return [coder.name for coder in binary_coders()]


def named_curve(name: str) -> EfficiencyCurve:
    from jirei.codec.baselines import binary_coders

    return efficiency_curve(next(coder for coder in binary_coders() if coder.name == name))
