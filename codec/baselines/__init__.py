"""The classic coders, as baselines for the bench. Nothing on the main path imports them."""

from jirei.codec.baselines.catalogue import binary_coders, contenders

__all__ = ["binary_coders", "contenders"]
