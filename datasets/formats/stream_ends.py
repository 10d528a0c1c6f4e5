"""Where a compressed stream ends. Its library's decoder may pass over what follows, and an encoder would drop it."""

import bz2
import lzma
import zlib
from collections.abc import Callable
from typing import Any

from jirei.datasets.formats.parser_errors import parsing

_ZSTD = b"\x28\xb5\x2f\xfd"


def zstd_length(data: bytes) -> int:
    """Of the frames that the data starts with (RFC 8878)."""
    at = 0
    while data.startswith(_ZSTD, at) and at + 5 <= len(data):
        flags, is_last = data[at + 4], False
        is_single = flags >> 5 & 1
        at += 6 - is_single + (0, 1, 2, 4)[flags & 3] + (is_single, 2, 4, 8)[flags >> 6]
        while not is_last and at < len(data):
            block = int.from_bytes(data[at : at + 3], "little")
            at, is_last = at + 3 + (1 if block >> 1 & 3 == 1 else block >> 3), bool(block & 1)
        at += flags & 4
    return min(at, len(data))


def _by_decoding(make: Callable[[], Any]) -> Callable[[bytes], int]:
    def length(data: bytes) -> int:
        with parsing("compressed"):
            (decoder := make()).decompress(data)
        return len(data) - len(decoder.unused_data)

    return length


LENGTHS: dict[str, Callable[[bytes], int]] = {
    "blosc": lambda data: int.from_bytes(data[12:16], "little"),
    "bz2": _by_decoding(bz2.BZ2Decompressor),
    "gzip": _by_decoding(lambda: zlib.decompressobj(31)),
    "lzma": _by_decoding(lzma.LZMADecompressor),
    "zlib": _by_decoding(zlib.decompressobj),
    "zstd": zstd_length,
}
