"""How near each binary entropy coder comes to the entropy of a memoryless source."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jirei.pipeline.benchmark.source_statistics import entropy
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Task
from jirei.pipeline.terminal import counted

if TYPE_CHECKING:
    from jirei.codec.baselines.lossless.sources import BinaryCoder

PROBABILITIES = tuple(0.5 * 2 ** (-step / 2) for step in range(17))
SYMBOLS = 200_000

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class EfficiencyCurve:
    coder: str
    settings: str
    probabilities: list[float]
    efficiencies: list[float]  # the entropy of the symbols drawn, over the bits written


def efficiency_curve(coder: "BinaryCoder") -> EfficiencyCurve:
    efficiencies = []
    for p in PROBABILITIES:
        symbols = (np.random.default_rng(0).random(SYMBOLS) < p).astype(np.uint8)
        data = coder.encode(symbols.copy(), p)
        if not np.array_equal(coder.decode(data, SYMBOLS, p), symbols):
            raise ValueError(f"it gave back other symbols at the probability {p:.4f}")
        efficiencies.append(SYMBOLS * entropy(np.bincount(symbols)) / (8 * len(data)))
    return EfficiencyCurve(coder.name, coder.settings, list(PROBABILITIES), efficiencies)


def _curves(coders: Sequence["BinaryCoder"]) -> list[EfficiencyCurve]:
    return [efficiency_curve(coder) for coder in coders]


def efficiency_curves(runner: Runner) -> list[EfficiencyCurve]:
    from jirei.codec.baselines.lossless.sources import BINARY_CODERS

    curves: dict[str, EfficiencyCurve] = {}
    log.info("measuring the efficiency of %s", counted(len(BINARY_CODERS), "binary coder"))
    for outcome in runner.map(Task(_curves, [coder]) for coder in BINARY_CODERS):
        if isinstance(outcome, Failed):
            log.warning("the binary coder %s failed: %s", outcome.item.name, outcome.cause)
        else:
            curves |= {curve.coder: curve for curve in outcome.result}
    return [curves[coder.name] for coder in BINARY_CODERS if coder.name in curves]
