"""Show that compressing and restoring a long clip takes no more memory than a short one."""

import argparse
import filecmp
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
import psutil

from jirei.codec import Settings
from jirei.codec.tile import warm_up
from jirei.datasets.formats.y4m.stream import Header, write_stream
from jirei.pipeline import open_archive

JIREI = Path(sys.executable).with_name("jirei")
ALLOWED_GROWTH = 1.15


def frames(count, width, height):
    """A noisy pan in 4:2:0. Memory does not depend on the subject, so long as no frame repeats."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((height, width))
    for number in range(count):
        scene = 128 + 50 * np.sin((columns + number) / 9) + 50 * np.cos(rows / 13)
        luma = (scene + rng.normal(0, 2, scene.shape)).astype(np.uint8)
        yield luma, luma[::2, ::2] // 2 + 64, luma[1::2, 1::2] // 4 + 96


def write_y4m(path, count, width, height):
    with path.open("wb") as file:
        write_stream(file, Header.new(width, height), frames(count, width, height))


def write_ffv1(path, count, width, height):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", rate=25)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = width, height, "yuv420p"
        for planes in frames(count, width, height):
            samples = np.concatenate([plane.ravel() for plane in planes]).reshape(-1, width)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(samples, "yuv420p")))
        container.mux(stream.encode())


def peak_megabytes(*arguments):
    """Run a command, and return the largest resident size that it or any of its workers reached."""
    process = psutil.Popen([JIREI, *arguments], stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]  # slow, so it is not asked each time
            for _ in range(20):
                time.sleep(0.02)
                peak = max(peak, *(each.memory_info().rss for each in family))
    if process.returncode:
        sys.exit(f"jirei {arguments[0]} failed")
    return peak / 1e6


def measure(write, name, count, options):
    with tempfile.TemporaryDirectory() as scratch:
        source, archive, restored = (Path(scratch) / part for part in ("source", "archive.zarr", "restored"))
        source.mkdir()
        write(source / name, count, options.width, options.height)
        workers = ["--workers", str(options.workers)]
        peaks = (
            peak_megabytes("compress", source, archive, "--profile", options.profile, *workers),
            peak_megabytes("restore", archive, restored, *workers),
        )
        if not open_archive(archive).get(name):
            sys.exit(f"{name} was kept as bytes")
        if not filecmp.cmp(source / name, restored / name, shallow=False):
            sys.exit(f"{name} did not come back the same")
        return peaks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, default=352)
    parser.add_argument("--height", type=int, default=288)
    parser.add_argument("--profile", default="fast")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--clips", nargs="+", choices=["y4m", "mkv"], default=["y4m", "mkv"])
    options = parser.parse_args()
    warm_up(Settings(options.profile))  # compiling takes more memory than coding
    print("| Clip | Command | 100 frames | 1,000 frames | Ratio |\n|---|---|---|---|---|")
    worst = 0
    for kind in options.clips:
        label, write = {"y4m": ("Y4M", write_y4m), "mkv": ("FFV1", write_ffv1)}[kind]
        peaks = [measure(write, f"clip.{kind}", count, options) for count in (100, 1000)]
        for command, short, long in zip(("compress", "restore"), *peaks, strict=True):
            print(f"| {label} | {command} | {short:.0f} MB | {long:.0f} MB | {long / short:.2f} |", flush=True)
            worst = max(worst, long / short)
    return int(worst > ALLOWED_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
