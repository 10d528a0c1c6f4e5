"""The classic coders, and the interface of any codec in the bench. Nothing on the main path imports them."""

from jirei.codec.baselines.registry import contenders
from jirei.codec.contender import CannotTake, Contender

__all__ = ["CannotTake", "Contender", "contenders"]
