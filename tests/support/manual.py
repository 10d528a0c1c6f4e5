"""The manual's pages and their fenced blocks, and a way to run a page's examples as its reader would."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import tifffile
from PIL import Image
from support.processes import dask_scheduler, dask_worker
from support.scenes import write_panning
from support.synthetic import landscape, photograph

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SCHEDULER = "tcp://head:8786"  # a scheduler on this machine stands in for it

# Lines that are not run here, and the tests that run their like.
COVERED_BY = {
    r"^make corpus-bench\s*(#|$)": "tests/release/site_docs.py::test_the_bench_on_its_own_corpus",
    r"^make test\b": ".ci/run::make test",
    r"^pip install ": "tests/release/site_installs.py::test_the_extras_in_the_readme",
    r"--cluster slurm": "tests/pipeline/runtime/site_slurm.py::test_workers_come_from_the_queue_and_leave_it",
    r"^sbatch ": "tests/pipeline/runtime/site_slurm.py::test_the_sbatch_script_keeps_to_its_allocation",
    r"s3://": "tests/pipeline/runtime/test_s3.py::test_from_s3_to_s3_and_back",
}
# What would reach beyond this machine: any address but the stand-in's, a batch system, or a corpus to download.
OUTSIDE = re.compile(r"://(?!127\.0\.0\.1:)|--cluster|cluster=\"|bench[ (]\"?(kodak|clic|div2k)")


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    text: str

    @property
    def lines(self):
        return self.text.replace("\\\n", " ").splitlines()


def blocks(page):
    text = (ROOT / page).read_text()
    return [
        Block(f"{page}:{text.count(chr(10), 0, found.start()) + 1}", *found.groups()) for found in FENCE.finditer(text)
    ]


def make_data(folder):
    """The files and folders that the examples name."""
    (photos := folder / "photos" / "cats").mkdir(parents=True)
    Image.fromarray(photograph(136, 132)).save(photos / "001.png")
    Image.fromarray(landscape(40, 48)).save(photos / "002.png")
    (folder / "photos" / "labels.csv").write_text("file,label\ncats/001.png,cat\n")
    shutil.copy(photos / "001.png", folder / "photo.png")
    shutil.copytree(folder / "photos", folder / "scans")
    for name in ("scan.tif", "scans/0.tif", "scans/1.tif", "scans/2.tif"):
        tifffile.imwrite(folder / name, landscape(48, 40, len(name)).astype(np.uint16) * 9)
    for name in ("images", "scans"):
        shutil.copytree(folder / "photos", folder / "data" / name)
    (lab := folder / "lab").mkdir()
    Image.fromarray(photograph(136, 132)).save(lab / "photo.jpg")
    with tarfile.open(lab / "shard.tar", "w") as shard:
        for name in ("001.png", "002.png"):
            shard.add(photos / name, name)
    with h5py.File(lab / "run.h5", "w") as file:
        file["raw/stack"] = np.stack([landscape(48, 40, seed) for seed in range(3)])
    (folder / "reels").mkdir()
    write_panning(folder / "reels" / "bus.y4m", 16, 16, "420jpeg", frames=101)
    write_panning(folder / "clip.y4m", 48, 32, "420jpeg", frames=10)


def _provide_ffmpeg(folder):
    """The clips that ffmpeg's examples read, and where it is not installed, a stand-in that gives their frames."""
    import av

    for name, codec in (("in.mkv", "ffv1"), ("clip.mp4", "mpeg4")):
        with av.open(io.BytesIO((folder / "clip.y4m").read_bytes())) as clip, av.open(folder / name, "w") as out:
            stream = out.add_stream(codec, 30, width=48, height=32, pix_fmt="yuv420p")
            for frame in (*clip.decode(video=0), None):
                out.mux(stream.encode(frame))
    return "" if shutil.which("ffmpeg") else 'ffmpeg() { test -f "$2" && cat clip.y4m; }\n'


def make_command():
    """`make` as in a clone, but writing into the current folder and using the environment that runs the tests."""
    ready = [f"--old-file={sys.prefix}/.has-{extra}" for extra in ("bench", "test")]
    return ["make", f"--file={ROOT / 'Makefile'}", f"VENV={sys.prefix}", *ready]


def run_page(page, folder, skipping=None):
    """Run the page's shell and Python blocks in order, each in a new process, and return how many there were."""
    make_data(folder)
    # NCPUS keeps a local cluster to one worker, however large the machine.
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "NCPUS": "1"}
    left_out = "|".join(filter(None, (*COVERED_BY, skipping)))
    examples = [block for block in blocks(page) if block.language in ("sh", "python")]
    examples = [block for block in examples if "from torch" not in block.text]  # test_reading.py runs that one
    for block in examples:
        with contextlib.ExitStack() as stack:
            lines = [line for line in block.lines if block.language == "python" or not re.search(left_out, line)]
            text = re.sub(r"(?<![\w/])/data\b", "data", "\n".join(lines))
            if SCHEDULER in text:
                address = stack.enter_context(dask_scheduler(folder))
                stack.enter_context(dask_worker(address, "--no-nanny"))
                text = text.replace(SCHEDULER, address)
            assert not OUTSIDE.search(text), f"{block.place} needs a stand-in, or an entry in COVERED_BY"
            if block.language == "sh":
                prelude = f'make() {{ command {shlex.join(make_command())} "$@"; }}\n'
                prelude += _provide_ffmpeg(folder) if "ffmpeg" in text else ""
                command = ["bash", "-euo", "pipefail", "-c", prelude + text]
            else:
                command = [sys.executable, "-c", text]
            done = subprocess.run(
                command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{block.place} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
            assert "Traceback" not in done.stderr, f"{block.place}:\n{done.stderr}"
    return len(examples)
