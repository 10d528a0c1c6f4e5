"""Other programs' compression, undone and redone bit for bit.

A stream is its plain bytes and a short recipe. Each kind has a model of how encoders choose, and the recipe tells where
this stream departs from it. Archives rely on the exact output, so the models are frozen, and use no library's encoder.
"""

import importlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from jirei.datasets.fields import Fields
from jirei.datasets.source import BadRecipe

NOT_THE_SAME = "it would not come back byte for byte"

Sink = Callable[[bytes], object]


class Undone(NamedTuple):
    recipe: bytes
    unused: bytes  # what followed the stream's end, or could not be read. The recipe holds it too


class Stream(Protocol):
    """One object takes any number of streams of its kind, one at a time."""

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        """Give the plain bytes to the sink. It stops at anything invalid, and soon after `limit` bytes."""

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        """The stream, from all that the sink was given. Raises `BadRecipe` if they do not fit."""


def load_stream(name: str, *arguments: int) -> Stream:
    """A new stream, by its class's name in this package. So its kernels are loaded only when they are needed."""
    module, _, kind = name.rpartition(".")
    stream: Stream = getattr(importlib.import_module(f"{__name__}.{module}"), kind)(*arguments)
    return stream


def split_recipe(recipe: bytes) -> tuple[bytes, bytes]:
    """The unused bytes that a recipe starts with, and the rest."""
    fields = Fields(recipe)
    return fields.blob(), bytes(fields.rest)


def bad_recipe(kind: str) -> BadRecipe:
    return BadRecipe(f"the recipe of the {kind} data is altered, or is for other samples")
