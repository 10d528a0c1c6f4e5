"""Peak memory and CPU time of reading and rebuilding very large images, without the codec.

Each step runs in a process of its own. Every sample of the rebuilt file is read back and compared.
"""

import argparse
import multiprocessing
import resource
import struct
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
import tifffile

from jirei.datasets import open_source, rebuild

TILE = 1024


class Pattern:
    """A lazy grey image that takes no memory."""

    dtype, chunks = np.dtype("u1"), (TILE, TILE)

    def __init__(self, side):
        self.shape = (side, side)

    def __getitem__(self, window):
        rows, columns = (np.arange(part.start, part.stop) for part in window)
        return np.add.outer((rows // 3).astype("u1"), (columns // 7).astype("u1"))


def write_tiff(path, side, **options):
    image, starts = Pattern(side), range(0, side, 512)
    tiles = (image[y : min(y + 512, side), x : min(x + 512, side)] for y in starts for x in starts)
    tifffile.imwrite(path, tiles, shape=image.shape, dtype="u1", tile=(512, 512), **options)


def write_npy(path, side):
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (side, side)})
        file.truncate(file.tell() + side * side)


def write_png(path, side):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    image, deflater = Pattern(side), zlib.compressobj()
    with open(path, "wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIB4x", side, side, 8)))
        for y in range(0, side, TILE):
            rows = np.pad(image[y : min(y + TILE, side), 0:side], ((0, 0), (1, 0)))  # no row has a filter
            file.write(chunk(b"IDAT", deflater.compress(rows)))
        file.write(chunk(b"IDAT", deflater.flush()) + chunk(b"IEND", b""))


def write(path, side, name, recipe):
    with open(path, "w+b") as out:
        rebuild(name, recipe, [Pattern(side)], out)


def read(path, side):
    image, cuts = Pattern(side), [slice(start, min(start + TILE, side)) for start in range(0, side, TILE)]
    with open(path, "rb") as file, open_source(file) as source:
        if source.random_access:
            pairs = ((source.read(0, (y, x)), image[y, x]) for y in cuts for x in cuts)
        else:
            pairs = zip(source.bands(0, TILE), (image[y, 0:side] for y in cuts), strict=True)
        if not all(np.array_equal(found, expected) for found, expected in pairs):
            raise RuntimeError(f"{path} does not hold the pattern")


def measured(step, *arguments):
    start = time.process_time()
    step(*arguments)
    return f"{time.process_time() - start:.1f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB"


def alone(step, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measured, (step, *arguments))


def recipe_of(path):
    with open(path, "rb") as file, open_source(file) as source:
        return source.format, source.recipe()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=20_000)
    parser.add_argument("--png-side", type=int, default=28_300, help="the default is 800 megapixels")
    args = parser.parse_args()
    print("| File | Read | Rebuild |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "image"
        for label, side, make in [
            ("NPY", args.side, lambda: write_npy(path, args.side)),
            ("TIFF, tiled", args.side, lambda: write_tiff(path, args.side)),
            ("TIFF, tiled, Deflate", args.side, lambda: write_tiff(path, args.side, compression="zlib")),
            ("PNG", args.png_side, lambda: write_png(path, args.png_side)),
        ]:
            make()
            with multiprocessing.get_context("spawn").Pool(1) as pool:  # a child's peak starts at this process's
                rebuilt = alone(write, path, side, *pool.apply(recipe_of, (path,)))
            print(f"| {label}, {side:,} × {side:,} | {alone(read, path, side)} | {rebuilt} |", flush=True)


if __name__ == "__main__":
    main()
