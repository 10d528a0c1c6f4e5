"""Where numba and llvmlite cannot be imported, NumPy runs the same kernels and gives the same bits."""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from jirei.codec.kernels.interpreted import lanes

TESTS = Path(__file__).parents[2]
BITSTREAMS = """
from support.specimens import ARRAYS, PINNED
from jirei.codec import decode

for name in sys.argv[1:]:
    assert decode((PINNED / f"{name}.jri").read_bytes()).tobytes() == ARRAYS[name.split("-")[1]][0].tobytes(), name
"""
ARCHIVE = """
import shutil, tarfile
from jirei.pipeline import open_archive
from jirei.pipeline.cli import main

pinned, *paths = sys.argv[1:]
shutil.unpack_archive(f"{pinned}/archive.zip", "a.zarr")
assert main(["restore", "a.zarr", "out", "--workers", "1", *(f"--only={path}" for path in paths)]) == 0
with tarfile.open(f"{pinned}/source.tar.xz") as tar:
    for path in paths:
        assert open(f"out/{path}", "rb").read() == tar.extractfile(f"source/{path}").read(), path
assert open_archive("a.zarr")["jpeg/swift.jpg"][...].shape == (16, 16, 3)
"""
STREAMS = """
import hashlib, json
from support.streams import ENCODERS, PINNED, plain_bytes

for name in sys.argv[1:]:
    digest, recipe = json.loads(PINNED.read_text())[name]
    stream = b"".join(ENCODERS[name][0]().redo(bytes.fromhex(recipe), [plain_bytes()]))
    assert hashlib.sha256(stream).hexdigest() == digest, name
"""


def without_numba(folder, program, *arguments):
    """Modules that cannot be imported stand in front of the real ones, for worker processes too."""
    for name in ("numba", "llvmlite"):
        (folder / f"{name}.py").write_text(f"raise ImportError('{name} does not fit')")
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{TESTS}"}
    command = [sys.executable, "-c", f"import sys\n{program}", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "numba cannot be used" in done.stderr


def test_a_fused_multiply_add_rounds_once():
    rng = np.random.default_rng(0)
    for _ in range(200):  # a product that is a tie, or nearly, and an addend too small for a double to hold
        x, y = (1 + rng.integers(2**12, size=(2, 16)) / 2**12).astype("f4")
        z = (rng.choice([-1, 0, 1], 16) * 2.0 ** rng.integers(-70, -20, 16)).astype("f4")
        for *operands, found in zip(x, y, z, lanes.fma(*map(lanes.Lanes, (x, y, z))).values, strict=True):
            first, second, third = (Fraction(float(each)) for each in operands)
            exact = first * second + third
            unit = Fraction(1, 2**23) * (2 if exact >= 2 else 1 if exact >= 1 else Fraction(1, 2))
            assert float(found) == round(exact / unit) * unit


def test_the_quick_models_decode(tmp_path):
    without_numba(tmp_path, BITSTREAMS, "16-float", "19-deep", "19-mask", "19-ribbon", "transformed-wide")


@pytest.mark.slow
def test_the_other_models_decode(tmp_path):
    without_numba(tmp_path, BITSTREAMS, "17-float", "19-422")


@pytest.mark.slow
def test_every_stream_is_redone(tmp_path):
    without_numba(tmp_path, STREAMS, "zlib 1", "lzw of libtiff", "packbits of libtiff", "group 4")


@pytest.mark.slow
def test_an_archive_restores(tmp_path):
    files = (
        "jpeg/swift.jpg",
        "jpeg/max.jpg",
        "jpeg/zero fill bits.jpg",
        "tiny/jpeg-ls.dcm",
        "tiny/a.gif",
        "tiny/max.png",
        "tiny/reference.png",
    )
    without_numba(tmp_path, ARCHIVE, TESTS / "release/pinned/0.2.0", *files)
