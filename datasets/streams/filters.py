"""Steps that only rearrange bytes: what formats do to samples before compressing them, and how they frame that."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, numbers
from jirei.datasets.source import Damaged, NotCodable
from jirei.datasets.streams import Sink, Undone


def _array(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


class Filter:
    """A stream that is held whole, and redone from its plain bytes and a short note. This one changes nothing."""

    def expand(self, data: bytes, limit: int) -> bytes:
        return data

    def pack(self, plain: bytes, note: Fields) -> bytes:
        return plain

    def note(self, data: bytes, plain: bytes) -> bytes:
        return b""

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        sink(plain := self.expand(data := b"".join(pieces), limit))
        return Undone(self.note(data, plain), b"")

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        yield self.pack(b"".join(plain), Fields(recipe))


class Shuffle(Filter):
    """HDF5's: the first bytes of all words, then their second ones, and so on."""

    def __init__(self, size: int) -> None:
        self._size = size

    def expand(self, data: bytes, limit: int) -> bytes:
        whole = len(data) - len(data) % self._size
        return _array(data)[:whole].reshape(self._size, -1).T.tobytes() + data[whole:]

    def pack(self, plain: bytes, note: Fields) -> bytes:
        whole = len(plain) - len(plain) % self._size
        return _array(plain)[:whole].reshape(-1, self._size).T.tobytes() + plain[whole:]


class Differences(Filter):
    """OpenEXR's: each byte less the one before it, plus 128."""

    def expand(self, data: bytes, limit: int) -> bytes:
        return (np.cumsum(_array(data) ^ 128, dtype=np.uint8) ^ 128).tobytes()

    def pack(self, plain: bytes, note: Fields) -> bytes:
        return (np.diff(_array(plain), prepend=np.uint8(128)) ^ 128).tobytes()


class Lines(Filter):
    """OpenEXR's rows have one channel after another. The plain bytes have an image of whole pixels for each layer."""

    def __init__(self, width: int, plain_width: int, *channels: int) -> None:
        """Each channel has three numbers: the bytes of a sample, its layer, and its place there."""
        self._width = width
        self._channels = list(zip(channels[::3], channels[1::3], channels[2::3], strict=True))
        layers = {layer: (f"u{size}", (plain_width, place + 1)) for size, layer, place in sorted(self._channels)}
        self._layers = [np.dtype(layers[layer]) for layer in range(len(layers))]
        self._row = np.dtype([("", f"u{size}", (width,)) for size, _, _ in self._channels])

    def _pairs(self, stored: NDArray[Any], plain: NDArray[np.uint8]) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """Each channel, as a view of either."""
        starts = np.cumsum([0, *(len(stored) * layer.itemsize for layer in self._layers)])
        for name, (_, layer, place) in zip(self._row.names or (), self._channels, strict=True):
            image = np.frombuffer(plain.data, self._layers[layer], len(stored), starts[layer])
            yield stored[name], image[:, : self._width, place]

    def expand(self, data: bytes, limit: int) -> bytes:
        stored = np.frombuffer(data, self._row)
        plain = np.zeros(len(stored) * sum(layer.itemsize for layer in self._layers), np.uint8)
        for source, target in self._pairs(stored, plain):
            target[:] = source
        return plain.tobytes()

    def pack(self, plain: bytes, note: Fields) -> bytes:
        stored = np.empty(len(plain) // sum(layer.itemsize for layer in self._layers), self._row)
        for target, source in self._pairs(stored, _array(plain)):
            target[:] = source
        return stored.tobytes()


class Canvas(Filter):
    """A GIF's frame, perhaps interlaced, laid on a canvas of one value."""

    def __init__(self, top: int, left: int, height: int, width: int, is_interlaced: int, *canvas: int) -> None:
        passes = ((0, 8), (4, 8), (2, 4), (1, 2)) if is_interlaced else ((0, 1),)
        self._rows = top + np.concatenate([np.arange(first, height, step) for first, step in passes])
        self._columns, (*self._shape, self._fill) = slice(left, left + width), canvas

    def expand(self, data: bytes, limit: int) -> bytes:
        if len(data) != len(self._rows) * (self._columns.stop - self._columns.start):
            raise NotCodable("a frame of the GIF has more or fewer pixels than it claims")
        canvas = np.full(self._shape, self._fill, np.uint8)
        canvas[self._rows, self._columns] = _array(data).reshape(len(self._rows), -1)
        return canvas.tobytes()

    def pack(self, plain: bytes, note: Fields) -> bytes:
        return _array(plain).reshape(self._shape)[self._rows, self._columns].tobytes()


class Words(Filter):
    """DPX's rows of 10 or 12 bits a sample, in words of either byte order. The plain samples have 16 bits."""

    def __init__(self, bits: int, samples: int, stride: int, swapped: int, word: int, *shifts: int) -> None:
        """`swapped` bytes are reversed at a time. A `word` of so many bits has a sample at each of the `shifts`."""
        self._mask, self._stride, self._swapped = (1 << bits) - 1, stride, swapped
        places, within = np.divmod(np.arange(samples), len(shifts))
        self._bytes, shift = np.divmod(places * word + np.array(shifts)[within], 8)
        self._shift = shift.astype(np.uint16)

    def _reversed(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return data.reshape(-1, self._swapped)[:, ::-1].reshape(-1, self._stride)

    def expand(self, data: bytes, limit: int) -> bytes:
        rows = self._reversed(_array(data)).astype(np.uint16)
        pairs = rows[:, self._bytes] | rows[:, self._bytes + 1] << 8
        return np.asarray(pairs >> self._shift & self._mask, "<u2").tobytes()

    def note(self, data: bytes, plain: bytes) -> bytes:
        """The bits between the samples, unless they are zeros."""
        return (_array(data) ^ _array(self.pack(plain, Fields(b"")))).tobytes().rstrip(b"\0")

    def pack(self, plain: bytes, note: Fields) -> bytes:
        samples = np.frombuffer(plain, "<u2").reshape(-1, len(self._bytes)) << self._shift
        rows = np.zeros((len(samples), self._stride), np.uint8)
        rows[:, self._bytes] = samples
        rows[:, self._bytes + 1] |= (samples >> 8).astype(np.uint8)
        data = self._reversed(rows).flatten()
        data[: len(note.rest)] ^= _array(bytes(note.rest))
        return data.tobytes()


class Blocks(Filter):
    """Pieces that each follow a tag and their length: GIF's sub-blocks, and DICOM's fragments."""

    def __init__(self, length_size: int, *tag: int) -> None:
        self._tag, self._head = bytes(tag), len(tag) + length_size

    def _pieces(self, data: bytes) -> Iterator[bytes]:
        at = 0
        while at < len(data):
            start = at + self._head
            at = start + int.from_bytes(data[at + len(self._tag) : start], "little")
            if at > len(data):
                raise Damaged("a block of its data is cut short")
            yield data[start:at]

    def expand(self, data: bytes, limit: int) -> bytes:
        return b"".join(self._pieces(data))

    def note(self, data: bytes, plain: bytes) -> bytes:
        return numbers(*list(map(len, self._pieces(data)))[:-1])

    def pack(self, plain: bytes, note: Fields) -> bytes:
        parts, at, is_last = [], 0, False
        while not is_last:
            size = len(plain) - at if (is_last := not note.rest) else note.number()
            parts += [self._tag, size.to_bytes(self._head - len(self._tag), "little"), plain[at : at + size]]
            at += size
        return b"".join(parts)
