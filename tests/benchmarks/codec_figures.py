"""The codec's figures in docs/reference/benchmarks.md: `make benchmark NAME=codec_figures ARGS="... folder ..."`.

sizes      bits per sample of each set under each profile
speed      single-thread CPU time per sample, each codec's best of three turns on each file
ablation   bits per sample with each tool switched off in turn
priors     what a prior trained on every other file of a set gains on the rest, by tile size
limits     time on awkward shapes, and a default tile's peak memory

peers      each file's size over JPEG XL's at effort 7, and the median

PROFILES names the profiles, or for `ablation` and `limits` the one profile.
Every size is of real bytes that were decoded and compared.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from support.synthetic import photograph

from jirei.codec import Settings, decode, encode
from jirei.codec.learning.model import TOOLS
from jirei.datasets import open_source
from jirei.pipeline import train

PROFILES = os.environ.get("PROFILES", "swift fast default max").split()
ONE = os.environ.get("PROFILES", "default")


def read(path):
    with path.open("rb") as file, open_source(file) as source:
        samples, spec = source.read(0), source.arrays[0]
    if path.suffix == ".png" and samples.shape != (shown := imagecodecs.imread(path)).shape:
        return shown, "yxc"  # a palette, which the peers would see expanded
    return samples, spec.axes


def files(folder):
    return sorted(path for path in Path(folder).iterdir() if path.is_file())


def jirei(settings, **options):
    return lambda array, axes: encode(array, settings, axes, **options), decode


def jpeg_xl(effort):
    def pack(array, _):
        return imagecodecs.jpegxl_encode(array, lossless=True, effort=effort, numthreads=1)

    return pack, partial(imagecodecs.jpegxl_decode, numthreads=1)


def measure(codec, array, axes):
    """Bits per sample, and microseconds per sample to encode and to decode."""
    start = time.process_time()
    data = codec[0](array, axes)
    middle = time.process_time()
    back = codec[1](data)
    end = time.process_time()
    assert back.tobytes() == array.tobytes()
    return np.array([8 * len(data), 1e6 * (middle - start), 1e6 * (end - middle)]) / array.size


def bits(codec, pictures):
    return np.mean([measure(codec, *picture)[0] for picture in pictures])


def sizes(folders):
    for folder in folders:
        pictures = [read(path) for path in files(folder)]
        for profile in PROFILES:
            each = np.array([measure(jirei(profile), *picture) for picture in pictures])
            print(
                f"{Path(folder).name} {profile}: {each[:, 0].mean():.4f} bits;",
                each[:, 0].round(4).tolist(),
                flush=True,
            )


def speed(folders):
    for folder in folders:
        pictures = [read(path) for path in files(folder)]
        codecs = {profile: jirei(profile) for profile in PROFILES}
        if all(axes in ("yx", "yxc") for _, axes in pictures):
            codecs |= {
                f"JPEG XL effort {effort}": jpeg_xl(effort) for effort in (1, 3, 7, 9)[: 3 + ("max" in PROFILES)]
            }
        for profile in PROFILES:
            measure(codecs[profile], *pictures[0])
        turns = [[[measure(codec, *picture) for codec in codecs.values()] for _ in range(3)] for picture in pictures]
        for name, (size, encoding, decoding) in zip(codecs, np.min(turns, axis=1).mean(axis=0), strict=True):
            print(f"{Path(folder).name} {name}: {size:.4f} bits, encode {encoding:.4f} µs, decode {decoding:.4f} µs")


def ablation(folders):
    for folder in folders:
        pictures = [read(path) for path in files(folder)]
        whole = bits(jirei(ONE), pictures)
        tools = ("examples", "regions") if ONE == "swift" else TOOLS
        costs = {tool: bits(jirei(Settings(ONE, without=frozenset([tool]))), pictures) / whole - 1 for tool in tools}
        print(
            f"{Path(folder).name}: {whole:.4f} bits;",
            *(f"{tool} {cost:+.2%}" for tool, cost in costs.items()),
            flush=True,
        )


def peers(folders):
    for folder in folders:
        pictures = [picture for picture in map(read, files(folder)) if picture[1] in ("yx", "yxc")]
        ratios = [measure(jirei(ONE), *picture)[0] / measure(jpeg_xl(7), *picture)[0] for picture in pictures]
        print(f"{Path(folder).name}: median {np.median(ratios):.3f};", np.round(ratios, 2).tolist(), flush=True)


def priors(folders):
    for folder in folders:
        unseen = files(folder)[1::2]
        with tempfile.TemporaryDirectory() as scratch:
            prior = train(folder, Path(scratch) / "own.prior", leave_out=[path.name for path in unseen])
        pictures = [read(path) for path in unseen]
        for tile in 32, 128, 1024:
            shipped, own = (bits(jirei(Settings(prior=each), tile=tile), pictures) for each in (None, prior))
            print(
                f"{Path(folder).name}, tile {tile}: {shipped:.4f} to {own:.4f} bits, {own / shipped - 1:+.1%}",
                flush=True,
            )


def limits(_):
    picture, codec = photograph(1024, 1024), jirei(ONE)
    shapes = {"whole": picture, "column": picture[:, :1, 1], "row": picture[:1, :, 1], "32 × 32": picture[:32, :32]}
    for name, array in (shapes | {"8 × 8": picture[:8, :8], "flat": 0 * picture}).items():
        _, encoding, decoding = np.min([measure(codec, array, None) for _ in range(3)], axis=0)
        print(f"{name}: encode {encoding:.3f} µs, decode {decoding:.3f} µs a sample")
    clip = np.stack([photograph(352, 352, seed=0)] * 32)
    clip[:, 0, 0, :] = np.arange(32)[:, None]
    for name, array in (
        ("1024² RGB", picture),
        ("1024² × 4, 16 bits", np.dstack([picture, picture[::-1, :, 0]]) * np.uint16(9)),
        ("32 × 352² RGB", clip),
    ):
        tracemalloc.start()
        with ThreadPoolExecutor(1) as fresh:  # so that the buffers which a thread keeps count too
            fresh.submit(measure, codec, array, None).result()
        print(f"{name}: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    {part.__name__: part for part in (sizes, speed, ablation, peers, priors, limits)}[sys.argv[1]](sys.argv[2:])
