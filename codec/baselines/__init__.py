"""The classic coders, and the interface of any codec in the bench. The main path uses only JPEG-LS's scans."""

from jirei.codec.contender import CannotTake, Contender

__all__ = ["CannotTake", "Contender", "contenders"]


def contenders() -> list[Contender]:
    """The coders of images and clips."""
    from jirei.codec.baselines.registry import every_baseline  # so that one coder can be imported without the rest

    return every_baseline()
