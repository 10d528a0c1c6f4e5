"""The paper's free choices."""

from dataclasses import dataclass
from numbers import Integral, Real

from jirei.codec.errors import UnsupportedError

# These bound the time that a sample can take, whatever a stream's header says.
_WHOLE = {"window": (1, 256), "examples": (1, 256), "region": (4, 1024)}
# A weight is 0 or lies here, which keeps the kernels clear of overflow and of denormals.
_LIGHTEST, _HEAVIEST = 1e-6, 1e6
# The encoder holds all the examples of a region at once: at 8 bytes each, 134 MB.
MOST_EXAMPLES_HELD = 2**24


@dataclass(frozen=True, kw_only=True)
class ReferenceOptions:
    """Options of the `reference` profile. The defaults of S, M, λd and λp are the paper's."""

    window: int = 80  # S
    examples: int = 64  # M
    distance_weight: float = 0.03  # λd
    penalty: float = 0.1  # λp
    region: int = 64  # the side of Ω

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
                raise UnsupportedError(
                    f"the reference option {name} must be a whole number from {low} to {high}, not {value!r}"
                )
            object.__setattr__(self, name, int(value))
        for name in ("distance_weight", "penalty"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not _is_weight(value):
                raise UnsupportedError(
                    f"the reference option {name} must be 0 or a number from {_LIGHTEST:g} to {_HEAVIEST:g}, "
                    f"not {value!r}"
                )
            object.__setattr__(self, name, float(value))
        if self.region**2 * slots(self) > MOST_EXAMPLES_HELD:
            raise UnsupportedError(
                f"a region of {self.region} × {self.region} with {self.examples} examples a sample needs too much "
                "memory: lower the reference option region or examples"
            )


def slots(options: ReferenceOptions) -> int:
    """The room that one sample's examples take: M, rounded up to whole vectors."""
    return -(-options.examples // 16) * 16


def _is_weight(value: Real) -> bool:
    return value == 0 or (value <= _HEAVIEST and not value < _LIGHTEST)
