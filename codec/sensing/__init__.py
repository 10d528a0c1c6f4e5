"""Compressed video sensing, which is lossy: a few measurements of each frame, and their recovery from key frames."""

from jirei.codec.sensing.options import Recovery

__all__ = ["Recovery"]
