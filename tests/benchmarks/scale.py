"""How `jirei compress` scales with workers and with files, and how many cores one driver can feed.

python tests/benchmarks/scale.py workers [--seconds 120]
python tests/benchmarks/scale.py files [--count 2000]
python tests/benchmarks/scale.py driver [--threads 1000]
"""

import argparse
import contextlib
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import imagecodecs
import numpy as np
import psutil

from jirei.codec import encode
from jirei.datasets.corpora import default_corpus
from jirei.pipeline.cluster import ClusterOptions, connect
from jirei.pipeline.tasks import Task

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.processes import JIREI, dask_scheduler, dask_worker


@dataclass
class Cost:
    seconds: float
    cpu: float  # of the driver and all its workers
    driver_cpu: float  # with the scheduler, which runs in the same process
    driver_memory: int


def cpu_of(process):
    return sum(process.cpu_times()[:2])


def run_jirei(*words):
    start, before = time.perf_counter(), os.times()
    driver = psutil.Popen([*JIREI, *map(str, words), "--quiet"], stdout=subprocess.DEVNULL)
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


def codec_cost(images, threads=1):
    """The wall-clock and CPU seconds that the bare codec takes."""
    start, cpu = time.perf_counter(), time.process_time()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(encode, images))
    return time.perf_counter() - start, time.process_time() - cpu


def workers(args, scratch):
    images = photographs(args.photographs)
    encode(images[0][:64, :64])
    _, once = codec_cost(images)
    copies = max(round(args.seconds / once), 1)
    (scratch / "source").mkdir()
    for index, image in enumerate(images):
        for copy in range(copies):
            data = imagecodecs.png_encode(np.roll(image, copy, axis=1))
            (scratch / "source" / f"{copy:04}-{index:03}.png").write_bytes(data)
    print(f"{copies} shifted copies of {len(images)} photographs, {copies * sum(map(np.size, images)):,} samples")

    # The bare codec is timed again beside each run and on as many threads, since cores may share a cache or a core.
    rounds = max(round(4 / once), 1)
    runs, bare = {}, {}
    for count in args.counts:
        runs[count] = run_jirei("compress", scratch / "source", scratch / f"{count}.zarr", "--workers", count)
        tasks = sorted(images * rounds * count, key=np.size, reverse=True)
        bare[count] = np.array(codec_cost(tasks, count)) * copies / (rounds * count)
    print("workers  seconds  speed-up  bare codec's  CPU seconds  driver's  bare codec's  CPU ratio")
    first = args.counts[0]
    for count, cost in runs.items():
        print(
            f"{count:7} {cost.seconds:8.1f} {runs[first].seconds / cost.seconds:9.2f} "
            f"{bare[first][0] / bare[count][0]:13.2f} {cost.cpu:12.1f} {cost.driver_cpu:9.1f} "
            f"{bare[count][1]:13.1f} {cost.cpu / bare[count][1]:10.3f}"
        )


def sizes(folder):
    """The bytes of the files under a folder, and the bytes that `du` counts."""
    paths = [folder, *folder.rglob("*")]
    return sum(path.stat().st_size for path in paths if path.is_file()), sum(p.stat().st_blocks * 512 for p in paths)


def files(args, scratch):
    images, random = photographs(args.photographs), np.random.default_rng(0)
    encode(images[0][:32, :32])
    print("  files  source bytes  archive bytes   source du  archive du  seconds  CPU  driver CPU  driver MB  again")
    costs = {}
    for count in (args.count, 10 * args.count):
        source, archive = scratch / f"source-{count}", scratch / f"{count}.zarr"
        for index, image in zip(range(count), itertools.cycle(images)):
            y, x = random.integers(np.array(image.shape[:2]) - 32)
            path = source / f"{index // args.per_folder:03}" / f"{index:06}.png"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(image[y : y + 32, x : x + 32]), level=9))
        first, again = (run_jirei("compress", source, archive, "--workers", args.workers) for _ in range(2))
        (source_bytes, source_du), (archive_bytes, archive_du) = sizes(source), sizes(archive)
        print(
            f"{count:7,} {source_bytes:13,} {archive_bytes:14,} {source_du:11,} {archive_du:11,} {first.seconds:8.1f} "
            f"{first.cpu:4.0f} {first.driver_cpu:11.2f} {first.driver_memory / 1e6:10.0f} {again.seconds:6.2f}"
            f" ({again.seconds / first.seconds:.1%} of the first; {again.cpu / first.cpu:.1%} of its CPU)"
        )
        costs[count] = first
    few, many = costs.values()
    driver = (many.driver_cpu - few.driver_cpu) / (9 * args.count)
    worker = (many.cpu - few.cpu) / (9 * args.count) - driver
    print(f"ten times the files took {many.seconds / few.seconds:.1f} times as long")
    print(f"each further file costs the driver and scheduler {driver * 1e6:.0f} µs, and a worker {worker * 1e6:.0f} µs")
    if driver * 9 * args.count < few.driver_cpu / 10:
        print("the driver's part is lost in the noise of its start-up: raise --count")
    else:
        print(f"so on such files one driver can feed {worker / driver:,.0f} cores")


def driver(args, scratch):
    """Tasks that only sleep stand in for cores, so that a small machine can show what a big cluster asks of it."""

    def rest(items, seconds=args.task_seconds):
        time.sleep(seconds)
        return bytes(2000)

    os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"  # it would sample every thread all the time
    count = round(args.threads * args.seconds / args.task_seconds)
    with dask_scheduler(scratch) as address, contextlib.ExitStack() as stack:
        (scheduler,) = psutil.Process().children()
        for _ in range(args.processes):
            stack.enter_context(dask_worker(address, "--no-nanny", "--nthreads", args.threads // args.processes))
        with connect(ClusterOptions(scheduler=address)) as cluster:
            cluster.client.wait_for_workers(args.processes)
            start, own, its = time.perf_counter(), time.process_time(), cpu_of(scheduler)
            tasks = (Task(rest, [f"folder/{index}-{file}.png" for file in range(8)]) for index in range(count))
            ends = [time.perf_counter() - start for _ in cluster.map(tasks)]
            own, its = (time.process_time() - own) / count, (cpu_of(scheduler) - its) / count
    steady = (count - args.threads) * args.task_seconds / (ends[-1] - ends[args.threads - 1])
    print(f"{count:,} tasks of {args.task_seconds:g} s kept {steady:,.0f} of {args.threads:,} threads busy")
    print(f"each task costs the driver {own * 1e3:.2f} ms of CPU and the scheduler {its * 1e3:.2f} ms")
    print(f"so one process that is both can feed {args.task_seconds / (own + its):,.0f} cores")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--photographs", type=Path, help="a folder of RGB PNG files (default: the default corpus)")
    benchmarks = parser.add_subparsers(required=True)
    options = {
        workers: {"--seconds": 120.0},  # of the codec's CPU time in each run
        files: {"--count": 2000, "--per-folder": 1000, "--workers": 2},
        driver: {"--threads": 1000, "--processes": 4, "--seconds": 30.0, "--task-seconds": 3.0},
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
