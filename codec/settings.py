"""What an encoder may choose."""

from dataclasses import KW_ONLY, dataclass, field

from jirei.codec.errors import UnsupportedError
from jirei.codec.learning.model import TOOLS
from jirei.codec.learning.prior import Prior
from jirei.codec.reference.options import ReferenceOptions

PROFILES = ("swift", "fast", "default", "max", "reference")


@dataclass(frozen=True)
class Settings:
    """How to encode. To decode you need none of this again, except a prior of your own.

    `without` switches stages of the model off, to measure what each saves. They are "examples", "recall", "predictors",
    "echoes", "learning", "counts" and "regions".
    """

    profile: str = "default"
    _: KW_ONLY
    prior: Prior | None = None
    without: frozenset[str] = frozenset()  # TOOLS to switch off, to measure what each earns
    reference: ReferenceOptions = field(default_factory=ReferenceOptions)

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise UnsupportedError(f"there is no profile {self.profile!r}: choose from {', '.join(PROFILES)}")
        if unknown := set(self.without) - set(TOOLS):
            raise UnsupportedError(f"there is no tool {min(unknown)!r}: choose from {', '.join(TOOLS)}")
        if self.prior is not None and self.prior.profile != self.profile:
            raise UnsupportedError(
                f"the prior was trained for the {self.prior.profile} profile, not {self.profile}: "
                "choose that profile, or train another prior"
            )
