"""A stream written on one CPU, by one release, decodes on every other."""

import hashlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from support.specimens import ARRAYS, PINNED, current

from jirei.codec import decode, encode
from jirei.codec.models import MODELS, SWIFT

FILES = sorted(PINNED.glob("*.jri"))
x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names x86 processors")

CHECK = """
import ctypes, ctypes.util, hashlib, sys
import numpy as np
from support.specimens import ARRAYS, PINNED
from jirei.codec import decode, encode

if "flush" in sys.argv:  # as a library built with -ffast-math would
    libm, state = ctypes.CDLL(ctypes.util.find_library("m")), (ctypes.c_uint32 * 8)()
    libm.fegetenv(state)
    state[7] |= 0x8040
    libm.fesetenv(state)
    assert np.float32(1e-30) * np.float32(1e-10) == 0
for file in PINNED.glob("[0-9t]*.jri"):
    assert decode(file.read_bytes()).tobytes() == ARRAYS[file.stem.split("-")[1]][0].tobytes(), file
swift = b"".join(encode(ARRAYS[name][0], "swift", ARRAYS[name][1]) for name in ("wallpaper", "clip", "page"))
sys.stdout.buffer.write(hashlib.sha256(swift).digest() + encode(ARRAYS["regions"][0]))
"""


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_pinned_bitstream_decodes(file):
    expected, found = ARRAYS[file.stem.split("-")[1]][0], decode(file.read_bytes())
    assert (found.shape, found.dtype, found.tobytes()) == (expected.shape, expected.dtype, expected.tobytes())


def test_every_model_is_pinned():
    names = {file.name for file in FILES}
    assert names >= set(current())
    assert names >= {f"{model_id}-colour.jri" for model_id in (*MODELS, SWIFT)}


def check_elsewhere(*arguments, **variables):
    environment = os.environ | variables | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", CHECK, *arguments], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert decode(done.stdout[32:]).tobytes() == ARRAYS["regions"][0].tobytes()
    swift = b"".join(encode(ARRAYS[name][0], "swift", ARRAYS[name][1]) for name in ("wallpaper", "clip", "page"))
    assert done.stdout[:32] == hashlib.sha256(swift).digest()


@pytest.mark.slow
def test_on_a_generic_processor():
    check_elsewhere(NUMBA_CPU_NAME="generic")


@x86
@pytest.mark.slow
def test_with_avx2_only():
    if "avx2" not in Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else True:
        pytest.skip("this processor is not known to have AVX2")
    check_elsewhere(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt")


@x86
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it knows only glibc's floating-point state")
def test_with_denormals_flushed_to_zero():
    check_elsewhere("flush")
