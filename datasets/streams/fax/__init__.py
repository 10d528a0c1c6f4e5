"""The CCITT codings of bilevel TIFF. libtiff decodes them, and the encoder is ours.

The codes leave an encoder no choice within a row. The recipe tells what lies between rows, and holds the rest of the
stream as it is from the first row that is spelled otherwise.
"""

import struct
from collections.abc import Iterable, Iterator

import imagecodecs
import numpy as np

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import NUMBER, BinaryCoder, code_flag, code_number, code_raw
from jirei.codec.entropy.bit_io import padded, read_high, write_high
from jirei.codec.kernels.jit import kernel, routine
from jirei.codec.kernels.memory import Bytes, get
from jirei.datasets.fields import blob
from jirei.datasets.streams import Sink, Undone, bad_recipe, split_recipe
from jirei.datasets.streams.fax.codes import CODES, HORIZONTAL, PASS, PER_COLOUR, VERTICAL

ALIGNED, GROUP_3, GROUP_4 = 2, 3, 4  # as TIFF numbers them
MOST_FILL = 2**12  # zeros before the 1 that ends a line
_STOP, _LAST_BITS, _TAG, _FILL = 0, 1, 2, 12
_CONTEXTS = _FILL + 2 * NUMBER


@routine
def _put(out: Bytes, bit: int, number: int) -> int:
    code = get(CODES, number)
    return write_high(out, bit, code >> 4, code & 15)


@routine
def _put_run(out: Bytes, bit: int, colour: int, run: int) -> int:
    while run >= 64:
        makeup = min(run >> 6, 40)
        bit, run = _put(out, bit, colour * PER_COLOUR + 63 + makeup), run - 64 * makeup
    return _put(out, bit, colour * PER_COLOUR + run)


@routine
def _run_end(plain: Bytes, row: int, x: int, width: int, colour: int) -> int:
    """The first pixel from x on that has the other colour. The row above the first, at a negative place, is white."""
    if row < 0:
        return min(x, width) if colour else width
    while x < width:
        byte = get(plain, row + (x >> 3))
        if byte == 255 * colour:
            x = (x | 7) + 1
        elif byte >> 7 - (x & 7) & 1 == colour:
            x += 1
        else:
            break
    return min(x, width)


@routine
def _write_row(plain: Bytes, row: int, width: int, is_2d: int, out: Bytes, bit: int) -> int:
    """The names are those of T.4: a0 is the last pixel done, and a1, a2, b1 and b2 are changes here and above."""
    a0, colour, above = -1, 0, row - (width + 7 >> 3)
    while a0 < width:
        start = max(a0, 0)
        a1 = _run_end(plain, row, start, width, colour)
        if not is_2d:
            bit, a0, colour = _put_run(out, bit, colour, a1 - start), a1, 1 - colour
            continue
        b1 = _run_end(plain, above, _run_end(plain, above, a0, width, 1 - colour) if a0 >= 0 else 0, width, colour)
        b2 = _run_end(plain, above, b1, width, 1 - colour)
        if b2 < a1:
            bit, a0 = _put(out, bit, PASS), b2
        elif abs(a1 - b1) <= 3:
            bit, a0, colour = _put(out, bit, VERTICAL + a1 - b1), a1, 1 - colour
        else:
            a0 = _run_end(plain, row, a1, width, 1 - colour)
            bit = _put_run(out, _put_run(out, _put(out, bit, HORIZONTAL), colour, a1 - start), 1 - colour, a0 - a1)
    return bit


@routine
def _write_line(plain: Bytes, row: int, width: int, kind: int, zeros: int, tag: int, out: Bytes, bit: int) -> int:
    """A row after its end-of-line code, if that has any `zeros`, and after its `tag`, unless that is -1."""
    for number in range(zeros + min(zeros, 1)):
        bit = write_high(out, bit, 1 if number == zeros else 0, 1)
    if tag >= 0:
        bit = write_high(out, bit, tag, 1)
    bit = _write_row(plain, row, width, kind == GROUP_4 or tag == 0, out, bit)
    return write_high(out, bit, 0, -bit & 7) if kind == ALIGNED else bit


@kernel
def _model(
    coder: BinaryCoder,
    plain: Bytes,
    end: int,
    width: int,
    kind: int,
    has_tags: bool,
    data: Bytes,
    size: int,
    out: Bytes,
) -> int:
    """Code how the data spells its rows, or decode that. Both write the rows out. Returns their bytes, or -1."""
    is_decoding, stride = get(coder.cells, binary.DECODING), width + 7 >> 3
    bit = since = 0
    for row in range(0, end - stride + 1, stride):
        if (bit >> 3) + 2 * width + MOST_FILL > out.size:
            return -1
        zeros, tag, stop, differs = 0, -1, bit, False
        if not is_decoding:
            most = min(MOST_FILL, 8 * size - bit) if kind == GROUP_3 else 0
            while zeros < most and not read_high(data, bit + zeros, 1):
                zeros += 1
            zeros = zeros if zeros >= 11 else 0
            tag = read_high(data, bit + zeros + min(zeros, 1), 1) if has_tags else -1
            stop = _write_line(plain, row, width, kind, zeros, tag, out, bit)
            differs = stop > 8 * size
            for at in range(bit, bit if differs else stop, 16):
                differs |= read_high(data, at, min(stop - at, 16)) != read_high(out, at, min(stop - at, 16))
        if code_flag(coder, _STOP, differs):
            break
        if kind == GROUP_3:
            aligned = 11 + (-bit - 12 & 7)
            how = code_number(coder, _FILL, 0 if zeros == 11 != aligned else 1 if zeros == aligned else 2)
            zeros = min(code_number(coder, _FILL + NUMBER, zeros), MOST_FILL) if how > 1 else aligned if how else 11
        if has_tags:
            tag = code_flag(coder, _TAG + min(since, 8), tag)
            since = 1 if tag else since + 1
        bit = _write_line(plain, row, width, kind, zeros, tag, out, bit) if is_decoding else stop
    last = 0 if is_decoding else read_high(data, bit, -bit & 7)
    last = code_raw(coder, -bit & 7, last) if code_flag(coder, _LAST_BITS, last != 0) else 0
    return write_high(out, bit, last, -bit & 7) >> 3


class Fax:
    """Its plain bytes are rows of `width` pixels, each filled to a whole byte. `options` are TIFF's T4Options."""

    def __init__(self, kind: int, width: int, options: int) -> None:
        self._kind, self._width, self._options = kind, width, options

    def expand(self, data: bytes, limit: int) -> bytes:
        """libtiff takes only files, so the strip is put in one."""
        height = limit // (self._width + 7 >> 3)
        tags = {256: self._width, 257: height, 258: 1, 259: self._kind, 262: 1, 273: 8, 278: height, 279: len(data)}
        tags |= {292: self._options} if self._kind == GROUP_3 else {}
        entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
        file = b"II*\0" + struct.pack("<I", 8 + len(data)) + data + struct.pack("<H", len(tags)) + entries + bytes(4)
        return np.packbits(imagecodecs.tiff_decode(file).reshape(height, self._width), axis=1).tobytes()

    def _run(self, coder: BinaryCoder, plain: bytes, data: bytes) -> bytes:
        rows = len(plain) // (self._width + 7 >> 3)
        out = np.empty((rows + 1) * (2 * self._width + MOST_FILL // 8 + 8) + MOST_FILL, np.uint8)
        shape = self._width, self._kind, bool(self._options & 1)
        if (size := _model(coder, padded(plain), len(plain), *shape, padded(data), len(data), out)) < 0:
            raise bad_recipe("fax")
        return out[:size].tobytes()

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        sink(plain := self.expand(data := b"".join(pieces), limit))
        coder = binary.binary_encoder(_CONTEXTS, 8 * len(data) + 64)
        unused = data[len(self._run(coder, plain, data)) :]
        return Undone(blob(unused) + binary.coded_bytes(coder), unused)

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        unused, coded = split_recipe(recipe)
        yield self._run(binary.binary_decoder(_CONTEXTS, coded), b"".join(plain), b"") + unused
