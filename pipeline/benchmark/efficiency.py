"""How near each binary entropy coder comes to the entropy of a memoryless source."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jirei.codec.contender import BinaryCoder
from jirei.pipeline.benchmark.source_statistics import entropy
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Task
from jirei.pipeline.terminal import counted

PROBABILITIES = tuple(0.5 * 2 ** (-step / 2) for step in range(17))
SYMBOLS = 200_000

log = logging.getLogger("jirei")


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


def _coders() -> dict[str, BinaryCoder]:
    from jirei.codec.baselines.registry import binary_coders

    return {coder.name: coder for coder in binary_coders()}


def _curves(names: Sequence[str]) -> list[EfficiencyCurve]:
    return [efficiency_curve(_coders()[name]) for name in names]


def efficiency_curves(runner: Runner) -> list[EfficiencyCurve]:
    names, curves = list(_coders()), []
    log.info("measuring the efficiency of %s", counted(len(names), "binary coder"))
    for outcome in runner.map(Task(_curves, [name]) for name in names):
        if isinstance(outcome, Failed):
            log.warning("the binary coder %s failed: %s", outcome.item, outcome.cause)
        else:
            curves += outcome.result
    return sorted(curves, key=lambda curve: names.index(curve.coder))
