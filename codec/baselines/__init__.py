"""The classic coders, and the interface of any codec in the bench. The main path uses only JPEG-LS's scans."""

from jirei.codec.baselines.registry import contenders
from jirei.codec.contender import CannotTake, Contender

__all__ = ["CannotTake", "Contender", "contenders"]
