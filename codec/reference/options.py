"""The paper's free choices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReferenceOptions:
    window: int = 80  # S
    examples: int = 64  # M
    distance_weight: float = 0.03  # λd
    penalty: float = 0.1  # λp
    region: int = 64  # the side of Ω
