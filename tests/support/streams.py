"""Streams from many encoders. `python tests/support/streams.py` pins the recipes of those that are not pinned yet."""

import hashlib
import io
import json
import zlib
from pathlib import Path

import imagecodecs
from PIL import Image

from jirei.datasets.streams.deflate import Deflate
from jirei.datasets.streams.fax import Fax
from jirei.datasets.streams.lzw import Lzw
from jirei.datasets.streams.packbits import PackBits

PINNED = Path(__file__).parents[1] / "datasets" / "streams" / "pinned.json"
WIDTH = 200


def plain_bytes(size=60_000):
    """Words, runs and noise, the same on every machine."""
    dice, parts = hashlib.shake_128(b"plain").digest(size), []
    for at in range(0, size - 8, 4):
        kind, length, word = dice[at] % 8, dice[at + 1], 3 * dice[at + 2]
        noise = bytes(value % 24 for value in dice[at : at + 6])
        parts.append(
            noise if kind < 3 else dice[at : at + 1] * (length % 40) if kind == 3 else dice[word:][: length % 12]
        )
    return b"".join(parts)[:size].ljust(size, b"\0")


def with_zlib(plain, *options, step=None, flush=zlib.Z_SYNC_FLUSH):
    deflater = zlib.compressobj(*options)
    if step is None:
        return deflater.compress(plain) + deflater.flush()
    parts = (deflater.compress(plain[at : at + step]) + deflater.flush(flush) for at in range(0, len(plain), step))
    return b"".join(parts) + deflater.flush()


def with_libtiff(plain, mode, compression, tags=(), **options):
    width = WIDTH if mode == "L" else 8 * WIDTH
    file, image = io.BytesIO(), Image.frombytes(mode, (width, len(plain) // WIDTH), plain)
    image.save(file, "TIFF", compression=compression, tiffinfo={278: image.height, **dict(tags)}, **options)
    with Image.open(file) as written:
        return file.getvalue()[written.tag_v2[273][0] :][: written.tag_v2[279][0]]


ZLIB = {
    **{f"zlib {level}": lambda plain, level=level: with_zlib(plain, level) for level in range(10)},
    "zlib, filtered": lambda plain: with_zlib(plain, 6, 8, 15, 9, zlib.Z_FILTERED),
    "zlib, runs": lambda plain: with_zlib(plain, 1, 8, 15, 8, zlib.Z_RLE),
    "zlib, no matches": lambda plain: with_zlib(plain, 1, 8, 15, 8, zlib.Z_HUFFMAN_ONLY),
    "zlib, small window": lambda plain: with_zlib(plain, 6, 8, 10, 4),
}
DEFLATERS = {
    **ZLIB,
    "zlib, fixed codes": lambda plain: with_zlib(plain, 6, 8, 15, 8, zlib.Z_FIXED),
    "zlib, flushed": lambda plain: with_zlib(plain, step=1000),
    "zlib, fully flushed": lambda plain: with_zlib(plain, step=9000, flush=zlib.Z_FULL_FLUSH),
    "zlib, partly flushed": lambda plain: with_zlib(plain, step=9000, flush=zlib.Z_PARTIAL_FLUSH),
    **{f"zlib-ng {n}": lambda plain, n=n: imagecodecs.zlibng_encode(plain, n) for n in (1, 2, 4, 6, 7, 9)},
    **{f"libdeflate {n}": lambda plain, n=n: imagecodecs.deflate_encode(plain, n) for n in (1, 3, 6, 9, 12)},
    "zopfli": lambda plain: imagecodecs.zopfli_encode(plain, 1),
}
ENCODERS = {
    **{name: (Deflate, encode) for name, encode in DEFLATERS.items()},
    "lzw of libtiff": (Lzw, lambda plain: with_libtiff(plain, "L", "tiff_lzw")),
    "lzw of imagecodecs": (Lzw, imagecodecs.lzw_encode),
    "packbits of libtiff": (lambda: PackBits(WIDTH), lambda plain: with_libtiff(plain, "L", "packbits")),
    "packbits, across rows": (lambda: PackBits(WIDTH), imagecodecs.packbits_encode),
    "ccitt rle": (lambda: Fax(2, 8 * WIDTH, 0), lambda plain: with_libtiff(plain, "1", "tiff_ccitt")),
    "group 4": (lambda: Fax(4, 8 * WIDTH, 0), lambda plain: with_libtiff(plain, "1", "group4")),
    **{
        f"group 3, options {n}": (
            lambda n=n: Fax(3, 8 * WIDTH, n),
            lambda plain, n=n: with_libtiff(plain, "1", "group3", {292: n}),
        )
        for n in (0, 1, 4, 5)
    },
}


def undo(stream, data, limit, step=2**30):
    """The recipe and the plain bytes."""
    plain = []
    undone = stream.undo((data[at : at + step] for at in range(0, len(data), step)), limit, plain.append)
    return undone.recipe, b"".join(plain)


if __name__ == "__main__":
    pins, plain = json.loads(PINNED.read_text()) if PINNED.exists() else {}, plain_bytes()
    for name, (kind, encode) in ENCODERS.items():
        data = bytes(encode(plain))
        pins.setdefault(name, [hashlib.sha256(data).hexdigest(), undo(kind(), data, len(plain))[0].hex()])
    PINNED.write_text(json.dumps(pins, indent=1) + "\n")
