"""Every model id, with its frozen sizes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    profile: str


MODELS = {16: Model("fast"), 17: Model("default"), 18: Model("max")}
