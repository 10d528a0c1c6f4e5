"""The classic coders, as baselines for the bench. Nothing on the main path imports them."""

from collections.abc import Sequence

from jirei.codec.contender import BinaryCoder, Contender

__all__ = ["binary_coders", "contenders"]


def contenders() -> Sequence[Contender]:
    return ()


def binary_coders() -> Sequence[BinaryCoder]:
    return ()
