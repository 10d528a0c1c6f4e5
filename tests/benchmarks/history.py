"""What history and parity cost: in bytes and CPU time, after a rename, and after many runs.

python tests/benchmarks/history.py cost [--source FOLDER] [--other JIREI]
python tests/benchmarks/history.py runs [--runs 1000]
"""

import argparse
import itertools
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from jirei.pipeline import compress, ls, open_archive
from jirei.pipeline.runtime.runner import ClusterOptions, open_runner
from jirei.pipeline.runtime.tasks import Inline

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.scale import crops, photographs, run_jirei, write_files
from support.archives import disk_bytes


def cost(args, scratch):
    """Against no parity, or against another release's command."""
    source = scratch / "source"
    if args.source:
        shutil.copytree(args.source, source / "old")
    else:
        write_files(source / "old", crops(photographs(None)), args.count)
    other = {"jirei": [args.other]} if args.other else {}
    base = run_jirei("compress", source, scratch / "base.zarr", *([] if other else ["--parity", 0]), **other)
    own = run_jirei("compress", source, archive := scratch / "a.zarr")
    sizes = disk_bytes(scratch / "base.zarr"), disk_bytes(archive)
    print(f"bytes: {sizes[1]:,} against {sizes[0]:,}, {sizes[1] / sizes[0] - 1:+.2%}")
    print(f"CPU seconds: {own.cpu:.1f} against {base.cpu:.1f}, {own.cpu / base.cpu - 1:+.1%}")
    print(f"the driver's memory: {own.driver_memory / 1e6:.0f} MB against {base.driver_memory / 1e6:.0f} MB")
    (source / "old").rename(source / "new")
    again = run_jirei("compress", source, archive, "--prune")
    summary = open_archive(archive).runs()[-1]
    print(
        f"after a rename: {summary['duplicates']:,} of {summary['files']:,} files stored already, "
        f"{disk_bytes(archive) / sizes[1] - 1:+.2%} bytes, {again.cpu:.1f} CPU seconds"
    )


def timed(function, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def runs(args, scratch):
    """Many runs of ten new files, against the same files in one run. Tasks run in this process."""
    source, contents = scratch / "source", crops(photographs(None))
    nights, archives = itertools.count(), {name: scratch / f"{name}.zarr" for name in ("many", "one")}

    def new_night():
        folder = write_files(source / f"{next(nights):04}", contents, 10)
        return [path.relative_to(source).as_posix() for path in folder.rglob("*.png")]

    with open_runner(ClusterOptions()) as runner:
        runner.backend = Inline()
        for _ in range(args.runs):
            compress(source, archives["many"], "fast", only=new_night(), scrub=False, client=runner)
        compress(source, archives["one"], "fast", client=runner)
        steps = {
            "open and read a file": lambda archive: open_archive(archive).read_bytes("0000/000/000000.png"),
            "ls": ls,
        }
        for name, step in steps.items():
            many, one = (timed(lambda archive=archive, step=step: step(archive)) for archive in archives.values())
            print(f"{name}: {many:.3f} s against {one:.3f} s, {many / one:.2f} ×")
        times = {name: [] for name in archives}
        for _ in range(5):
            new_night()
            for name, archive in archives.items():
                times[name].append(timed(lambda archive=archive: compress(source, archive, "fast", client=runner), 1))
    many, one = map(statistics.median, times.values())
    print(f"the next run: {many:.3f} s against {one:.3f} s, {many / one:.2f} ×")
    print(f"bytes: {disk_bytes(archives['many']):,} against {disk_bytes(archives['one']):,}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=["cost", "runs"])
    parser.add_argument("--source", type=Path, help="default: COUNT crops of 32 × 32")
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--other", help="the jirei command of another release")
    parser.add_argument("--runs", type=int, default=1000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="jirei-history-") as scratch:
        {"cost": cost, "runs": runs}[args.benchmark](args, Path(scratch))


if __name__ == "__main__":
    main()
