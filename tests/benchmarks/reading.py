"""Shuffled reads from a swift archive against Pillow on the PNG files, and what `compress` adds to the bare codec.

reads PHOTOS MASKS    crops of the images in two folders, by CPU time, the best of three turns each
compress PHOTOS       the images as uncompressed TIFF files, on one worker and on two
"""

import os
import random
import sys
import tempfile
import time
from pathlib import Path

import dask.config
import numpy as np
import psutil
import tifffile
from distributed import Client
from PIL import Image

from jirei.codec import encode
from jirei.pipeline import compress, open_archive
from jirei.pipeline.runtime.spawning import ENVIRONMENT

BATCH = 64


def crops(folder, side, count, rng):
    images = [Image.open(path) for path in sorted(Path(folder).rglob("*.png"))]
    images = [image for image in images if min(image.size) >= side]
    for _ in range(count):
        image = rng.choice(images)
        x, y = (rng.randrange(length - side + 1) for length in image.size)
        yield image.crop((x, y, x + side, y + side))


def best_time(read):
    def once():
        start = time.process_time()
        read()
        return time.process_time() - start

    return min(once() for _ in range(3))


def compare(source, archive, names):
    compress(source, archive, "swift")
    opened, batches = open_archive(archive), [names[start : start + BATCH] for start in range(0, len(names), BATCH)]
    assert all(map(np.array_equal, opened.read_many(names), (Image.open(source / name) for name in names)))
    pillow = best_time(lambda: [len([np.asarray(Image.open(source / name)) for name in batch]) for batch in batches])
    many = best_time(lambda: [len(opened.read_many(batch)) for batch in batches])
    single = best_time(lambda: [len(opened.read_many([name])) for name in names])
    size = opened.stored_bytes() / sum(path.stat().st_size for path in source.iterdir())
    return (
        f"Pillow {len(names) / pillow:,.0f} a second, read_many {len(names) / many:,.0f} ({pillow / many:.2f} ×), "
        f"one by one {len(names) / single:,.0f}; the archive takes {size:.0%} of the files"
    )


def reads(photos, masks):
    rng = random.Random(0)
    for folder, side, count in (photos, 32, 4000), (photos, 224, 256), (masks, 320, 512):
        with tempfile.TemporaryDirectory() as scratch:
            (source := Path(scratch) / "source").mkdir()
            for number, crop in enumerate(crops(folder, side, count, rng)):
                crop.save(source / f"{number}.png")
            names = rng.sample(os.listdir(source), count)
            print(f"{side} × {side}:", compare(source, Path(scratch) / "a.zarr", names), flush=True)


def _cpu_seconds():
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (own, *own.children(recursive=True)))


def _bare_seconds(pictures):
    start = time.process_time()
    for picture in pictures:
        encode(picture, "swift")
    return time.process_time() - start


def compressing(photos):
    """Without the workers' start. Their allocator is set as in the clusters that jirei starts."""
    pictures = [np.asarray(Image.open(path)) for path in sorted(Path(photos).glob("*.png"))]
    pictures = [np.roll(picture, turn, 1) for turn in range(8) for picture in pictures]
    _bare_seconds(pictures[:2])
    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set({"distributed.nanny.pre-spawn-environ": ENVIRONMENT}),
    ):
        (source := Path(scratch) / "source").mkdir()
        for number, picture in enumerate(pictures):
            tifffile.imwrite(source / f"{number}.tif", picture)
        for workers in (1, 2):
            with Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
                warming = [f"{number}.tif" for number in range(24)]
                compress(source, Path(scratch) / f"warm{workers}.zarr", "swift", only=warming, client=client)
                bare, cpu, start = _bare_seconds(pictures[::4]), _cpu_seconds(), time.monotonic()
                compress(source, Path(scratch) / f"{workers}.zarr", "swift", client=client)
                seconds, cpu = time.monotonic() - start, _cpu_seconds() - cpu
                bare = 2 * (bare + _bare_seconds(pictures[::4]))
            print(f"{workers} workers: {seconds:.1f} s; all processes take {cpu / bare:.2f} × the codec's {bare:.1f} s")


if __name__ == "__main__":
    {"reads": reads, "compress": compressing}[sys.argv[1]](*sys.argv[2:])
