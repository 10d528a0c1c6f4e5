"""Natural numbers of any size through a coder of byte-sized symbols."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jirei.codec.baselines.lossless.bits import Integers, integers, pack, unpack
from jirei.codec.container.varints import Reader, sized


class NumberCode(Protocol):
    """A code for natural numbers. Its bytes mark their own end, but not how many numbers they hold."""

    def encode(self, values: ArrayLike) -> bytes: ...

    def decode(self, reader: Reader, count: int) -> Integers: ...


@dataclass(frozen=True)
class Tokens:
    """A number's length and leading four bits make one symbol; its other bits are stored as they are."""

    encode_symbols: Callable[[Integers], bytes]
    decode_symbols: Callable[[bytes, int], Integers]

    def encode(self, values: ArrayLike) -> bytes:
        flat = integers(values).ravel()
        spare = np.maximum(integers(np.frexp(flat)[1]) - 4, 0)
        return sized(self.encode_symbols((flat >> spare) + 8 * spare)) + sized(pack(flat, spare))

    def decode(self, reader: Reader, count: int) -> Integers:
        symbols = self.decode_symbols(reader.sized(), count)
        spare = np.maximum(symbols // 8 - 1, 0)
        return integers((symbols - 8 * spare) << spare | unpack(reader.sized(), spare, count))
