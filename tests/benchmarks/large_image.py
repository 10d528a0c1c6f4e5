"""A very large image goes in and out, with the peak memory of the driver and of each worker.

python tests/benchmarks/large_image.py [--side 20000] [--format tiff|nii.gz|h5|tar|jpg] [--profile fast] [--workers 2]
"""

import argparse
import contextlib
import gzip
import hashlib
import io
import itertools
import struct
import subprocess
import sys
import tarfile
import tempfile
import time
import zlib
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import numpy as np
import psutil
import tifffile
from PIL import Image

from jirei.codec import Settings
from jirei.codec.tile import warm_up
from jirei.pipeline import open_archive

JIREI = Path(sys.executable).with_name("jirei")
LIMIT = 1e9  # bytes, for each worker
BAND = 512  # rows


def bands(side):
    """A smooth scene with noise, a band at a time. Memory does not depend on the subject."""
    across = 50 * np.sin(np.arange(side, dtype=np.float32) / 37)
    for top in range(0, side, BAND):
        down = 50 * np.cos(np.arange(top, min(top + BAND, side), dtype=np.float32) / 53)[:, None]
        noise = np.random.default_rng(top).standard_normal((len(down), side), np.float32)
        yield (128 + across + down + 2 * noise).astype(np.uint8)


def write_tiff(path, side):
    tiles = (band[:, left : left + BAND] for band in bands(side) for left in range(0, side, BAND))
    tifffile.imwrite(path, tiles, shape=(side, side), dtype="u1", tile=(BAND, BAND), compression="zlib")


def write_npy(path, side):
    array = np.lib.format.open_memmap(path, "w+", np.uint8, (side, side))
    for number, band in enumerate(bands(side)):
        array[number * BAND : (number + 1) * BAND] = band


def write_png(path, side):
    def chunk(kind, data):
        file.write(struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data)))

    deflate = zlib.compressobj(1)
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
        for band in bands(side):
            chunk(b"IDAT", deflate.compress(np.pad(band, ((0, 0), (1, 0))).tobytes()))
        chunk(b"IDAT", deflate.flush())
        chunk(b"IEND", b"")


def frames(side):
    """As many samples, as a volume."""
    whole = (band[:, left : left + BAND] for band in bands(side) for left in range(0, side, BAND))
    return (side // BAND) ** 2, (frame for frame in whole if frame.shape == (BAND, BAND))


def write_nifti(path, side):
    header, (count, planes) = nibabel.Nifti1Header(), frames(side)
    header.set_data_shape((BAND, BAND, count))
    header.set_data_dtype("u1")
    with gzip.open(path, "wb", 1) as file:
        header.write_to(file)
        file.writelines(map(np.ndarray.tobytes, planes))


def write_hdf5(path, side):
    count, planes = frames(side)
    with h5py.File(path, "w") as file:
        options = {"chunks": (32, 64, 64), "compression": "gzip", "compression_opts": 1, "shuffle": True}
        dataset = file.create_dataset("volume", (count, BAND, BAND), "u1", **options)
        for start in range(0, count, 32):
            dataset[start : start + 32] = np.stack(list(itertools.islice(planes, 32)))


def write_tar(path, side):
    with tarfile.open(path, "w") as tar:
        for number, frame in enumerate(frames(side)[1]):
            for name, data in ((f"{number}.png", imagecodecs.png_encode(frame, level=1)), (f"{number}.cls", b"7")):
                (member := tarfile.TarInfo(name)).size = len(data)
                tar.addfile(member, io.BytesIO(data))


def write_jpeg(path, side):
    grey = Image.fromarray(np.concatenate(list(bands(side))))
    colours = [grey, grey.transpose(Image.Transpose.TRANSPOSE), grey.transpose(Image.Transpose.ROTATE_180)]
    Image.merge("RGB", colours).save(path, quality=97)


def sha256(path):
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


FORMATS = {"tiff": write_tiff, "npy": write_npy, "png": write_png, "jpg": write_jpeg}
FORMATS |= {"nii.gz": write_nifti, "h5": write_hdf5, "tar": write_tar}


def measure(*words):
    """Run a command. Gives its seconds, and the peak resident bytes of the driver and of its largest worker."""
    started, driver = time.perf_counter(), psutil.Popen([JIREI, *map(str, words), "-q"], stdout=subprocess.DEVNULL)
    peaks = {}
    while driver.poll() is None:
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            for process in [driver, *driver.children(recursive=True)]:
                # The kernel's own high-water mark misses no peak between two looks.
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[process.pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
        time.sleep(0.1)
    if driver.returncode:
        sys.exit(f"jirei {words[0]} failed")
    return time.perf_counter() - started, peaks.pop(driver.pid), max(peaks.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=20_000)
    parser.add_argument("--format", choices=FORMATS, default="tiff")
    parser.add_argument("--profile", default="fast")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--verify", action="store_true", help="also run verify --against")
    args = parser.parse_args()
    warm_up(Settings(args.profile))  # compiling takes memory of its own, once for each machine
    write = FORMATS[args.format]
    with tempfile.TemporaryDirectory() as scratch:
        source, archive, out = (Path(scratch, name) for name in ("source", "a.zarr", "out"))
        source.mkdir()
        write(source / (name := f"image.{args.format}"), args.side)
        steps = [("compress", source, archive, "--profile", args.profile), ("restore", archive, out)]
        steps += [("verify", archive, "--against", source)] * args.verify
        print(f"{args.side:,} × {args.side:,} {args.format}, {(source / name).stat().st_size / 1e6:,.0f} MB")
        print("step      seconds  driver MB  largest worker MB")
        worst = 0
        for step in steps:
            seconds, driver, worker = measure(*step, "--workers", args.workers)
            print(f"{step[0]:8} {seconds:8.1f} {driver / 1e6:10.0f} {worker / 1e6:18.0f}", flush=True)
            worst = max(worst, worker)
        print(f"stored in {open_archive(archive).stored_bytes() / 1e6:,.0f} MB")
        if sha256(out / name) != sha256(source / name):
            sys.exit("the restored file differs")
    if worst >= LIMIT:
        sys.exit("a worker took 1 GB or more")


if __name__ == "__main__":
    main()
