"""How `jirei compress` scales with workers and with files, and how many cores one driver can feed.

python tests/benchmarks/scale.py workers [--seconds 120]
python tests/benchmarks/scale.py files [--count 2000]
python tests/benchmarks/scale.py driver [--files 200000] [--threads 1000]
"""

import argparse
import contextlib
import itertools
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import imagecodecs
import numpy as np
import psutil

from jirei.codec import encode
from jirei.datasets.corpora import default_corpus
from jirei.pipeline import compress, open_archive
from jirei.pipeline.runtime.cluster.supervisor import CENSUS_SECONDS
from jirei.pipeline.runtime.runner import ClusterOptions, open_runner
from jirei.pipeline.runtime.tasks import Task

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.processes import JIREI, dask_worker

PER_FOLDER = 1000


@dataclass
class Cost:
    seconds: float
    cpu: float  # of the driver and all its workers
    driver_cpu: float  # with the scheduler, which runs in the same process
    driver_memory: int


def cpu_of(process):
    return sum(process.cpu_times()[:2])


def run_jirei(*words, jirei=JIREI):
    start, before = time.perf_counter(), os.times()
    driver = psutil.Popen([*jirei, *map(str, words), "--quiet"], stdout=subprocess.DEVNULL)
    memory = 0
    while driver.status() != psutil.STATUS_ZOMBIE:
        memory = max(memory, driver.memory_info().rss)
        time.sleep(0.05)
    seconds, driver_cpu = time.perf_counter() - start, cpu_of(driver)
    if driver.wait():
        sys.exit(f"jirei {words[0]} failed")
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(seconds, cpu, driver_cpu, memory)


def photographs(folder):
    images = [imagecodecs.imread(path) for path in sorted((folder or default_corpus() / "photo").glob("*.png"))]
    return [image for image in images if image.ndim == 3 and image.shape[2] == 3] or sys.exit("no RGB PNG files there")


def codec_cpu(paths):
    """The CPU seconds that `encode` takes on these files, without reading them or loading the kernels."""
    encode(imagecodecs.imread(paths[0])[:64, :64])
    total = 0.0
    for image in map(imagecodecs.imread, paths):
        start = time.thread_time()
        encode(image)
        total += time.thread_time() - start
    return total


def workers(args, scratch):
    images, source = photographs(args.photographs), scratch / "source"
    source.mkdir()

    def write_copy(copy):
        for index, image in enumerate(images):
            (source / f"{copy:04}-{index:03}.png").write_bytes(imagecodecs.png_encode(np.roll(image, copy, axis=1)))

    write_copy(0)
    copies = math.ceil(args.seconds / codec_cpu(sorted(source.iterdir())))
    for copy in range(1, copies):
        write_copy(copy)
    paths = sorted(source.iterdir(), key=lambda path: path.stat().st_size)
    print(f"{copies} shifted copies of {len(images)} photographs, {copies * sum(map(np.size, images)):,} samples")
    print("workers  seconds  speed-up  CPU seconds  driver's  codec inside  ratio  bare codec  ratio")
    first = None
    for count in args.counts:
        # The bare codec codes the same files on as many cores, half before the run and half after, so that neither a
        # shared cache nor a drifting clock favours one side. The tiles' own records give its time inside the run.
        with ProcessPoolExecutor(count, get_context("spawn")) as pool:
            parts = [part for start in range(2 * count) if (part := paths[start :: 2 * count])]
            bare = sum(pool.map(codec_cpu, parts[:count]))
            cost = run_jirei("compress", source, scratch / f"{count}.zarr", "--workers", count)
            bare += sum(pool.map(codec_cpu, parts[count:]))
        archive, first = open_archive(scratch / f"{count}.zarr"), first or cost
        inside = sum(tile.cpu_seconds for path in archive for tile in archive.tiles(path))
        print(
            f"{count:7} {cost.seconds:8.1f} {first.seconds / cost.seconds:9.2f} {cost.cpu:12.1f} "
            f"{cost.driver_cpu:9.1f} {inside:13.1f} {cost.cpu / inside:6.3f} {bare:11.1f} {cost.cpu / bare:6.3f}"
        )


def crops(images):
    """32 × 32 PNG files without end."""
    random = np.random.default_rng(0)
    for image in itertools.cycle(images):
        y, x = random.integers(np.array(image.shape[:2]) - 32)
        yield imagecodecs.png_encode(np.ascontiguousarray(image[y : y + 32, x : x + 32]), level=9)


def write_files(folder, contents, count):
    for index, data in zip(range(count), contents, strict=False):
        path = folder / f"{index // PER_FOLDER:03}" / f"{index:06}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return folder


def sizes(folder):
    """The bytes of the files under a folder, and the bytes that `du` counts."""
    paths = [folder, *folder.rglob("*")]
    return sum(path.stat().st_size for path in paths if path.is_file()), sum(p.stat().st_blocks * 512 for p in paths)


def files(args, scratch):
    images = photographs(args.photographs)
    encode(images[0][:32, :32])
    print("  files  source bytes  archive bytes   source du  archive du  seconds  CPU  driver CPU  driver MB  again")
    costs = {}
    for count in (args.count, 10 * args.count):
        source, archive = write_files(scratch / f"source-{count}", crops(images), count), scratch / f"{count}.zarr"
        first, again = (run_jirei("compress", source, archive, "--workers", args.workers) for _ in range(2))
        (source_bytes, source_du), (archive_bytes, archive_du) = sizes(source), sizes(archive)
        print(
            f"{count:7,} {source_bytes:13,} {archive_bytes:14,} {source_du:11,} {archive_du:11,} {first.seconds:8.1f} "
            f"{first.cpu:4.0f} {first.driver_cpu:11.2f} {first.driver_memory / 1e6:10.0f} {again.seconds:6.2f}"
            f" ({again.seconds / first.seconds:.1%} of the first; {again.cpu / first.cpu:.1%} of its CPU)"
        )
        costs[count] = first
    few, many = costs.values()
    print(f"ten times the files took {many.seconds / few.seconds:.1f} times as long")


def driver(args, scratch):
    """Threads that hardly work stand in for cores, so that a small machine can show what a big cluster asks of it."""
    os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"  # it would sample every thread all the time
    with open_runner(ClusterOptions(workers=1)) as runner, contextlib.ExitStack() as stack:
        client = runner.start().client  # the scheduler runs here
        for _ in range(args.processes):
            flags = "--no-nanny", "--nthreads", args.threads // args.processes
            stack.enter_context(dask_worker(client.scheduler.address, *flags))
        client.wait_for_workers(args.processes + 1)
        time.sleep(3 * CENSUS_SECONDS)
        cost_of_a_task(args, runner)
        cost_of_a_file(args, scratch, runner)


def cost_of_a_task(args, runner):
    def rest(items, seconds=args.task_seconds):
        time.sleep(seconds)
        return bytes(2000)

    count = round(args.threads * args.seconds / args.task_seconds)
    start, before = time.perf_counter(), time.process_time()
    tasks = (Task(rest, [f"folder/{index}-{file}.png" for file in range(8)]) for index in range(count))
    ends = []
    runner.run(tasks, lambda _: ends.append(time.perf_counter() - start))
    cost = (time.process_time() - before) / count
    steady = (count - args.threads) * args.task_seconds / (ends[-1] - ends[args.threads - 1])
    print(f"{count:,} tasks of {args.task_seconds:g} s kept {steady:,.0f} of {args.threads:,} threads busy")
    print(
        f"each costs the driver and scheduler {cost * 1e3:.2f} ms, so they feed {args.task_seconds / cost:,.0f} cores"
    )


def cost_of_a_file(args, scratch, runner):
    """A whole `compress`, whose workers record each file without reading or coding it.

    At the codec's own pace on a few cores, the driver's time would be nearly all timers, which files do not add to.
    """

    def skip_the_coding():
        from jirei.pipeline.archive.layout.costs import Costs
        from jirei.pipeline.archive.layout.records import Record
        from jirei.pipeline.ingest import batch

        def take(self, path):
            self.commit.note(Record(path), Costs())
            self.report.count("files", files=path.endswith(".png"))

        batch._Batch.take = take

    few = write_files(scratch / "few", crops(photographs(args.photographs)), PER_FOLDER)
    coding = codec_cpu(sorted(few.rglob("*.png"))[:200]) / 200
    for copy in range(args.files // PER_FOLDER):
        contents = (path.read_bytes() + b"%d" % copy for path in few.rglob("*.png"))  # no two alike
        write_files(scratch / "many" / f"{copy:04}", contents, PER_FOLDER)
    runner.backend.client.run(skip_the_coding)
    compress(few, scratch / "few.zarr", client=runner)  # for the imports
    before = time.process_time()
    run = compress(scratch / "many", scratch / "many.zarr", client=runner)
    cost = (time.process_time() - before) / run.files
    print(
        f"{run.files:,} PNG files of 32 × 32, which take the codec {coding * 1e3:.1f} ms each, made {run.tasks} tasks"
    )
    print(f"each file costs the driver and scheduler {cost * 1e6:.1f} µs, so they feed {coding / cost:,.0f} cores")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--photographs", type=Path, help="a folder of RGB PNG files (default: the default corpus)")
    benchmarks = parser.add_subparsers(required=True)
    options = {
        workers: {"--seconds": 120.0},  # of the codec's CPU time in each run
        files: {"--count": 2000, "--workers": 2},
        driver: {"--files": 200_000, "--threads": 1000, "--processes": 4, "--seconds": 30.0, "--task-seconds": 3.0},
    }
    for benchmark, defaults in options.items():
        command = benchmarks.add_parser(benchmark.__name__)
        command.set_defaults(run=benchmark)
        for flag, default in defaults.items():
            command.add_argument(flag, type=type(default), default=default, help="default: %(default)s")
        if benchmark is workers:
            command.add_argument("--counts", type=int, nargs="+", default=[1, 2], help="default: 1 2")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster is taken down
    with tempfile.TemporaryDirectory(prefix="jirei-scale-") as scratch:
        args.run(args, Path(scratch))


if __name__ == "__main__":
    main()
