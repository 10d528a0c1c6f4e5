"""Fuzz the bitstream and tile parsers with atheris, with every kernel access bounds-checked: `make fuzz`.

Only the codec's own errors may escape, and whatever decodes must have the size of a pinned array.
"""

import importlib
import inspect
import os
import sys
import zlib

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris
from support.specimens import ARRAYS, PINNED

from jirei.codec import JireiError, decode

PARSERS = """arrays tile container.varints container.bitstream container.tile_header container.tiling prepare.levels
prepare.plane_order prepare.repeats prepare.channels entropy.general_purpose learning.region_fit learning.body
swift.body swift.decoder swift.graphics"""
KNOWN = {array.astype(array.dtype.newbyteorder(order)).tobytes() for array, _ in ARRAYS.values() for order in "<>"}


def one_input(data):
    try:  # with a true outer checksum, or nothing would get past it
        array = decode(data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little"))
    except JireiError:
        return
    assert array.size == 0 or array.nbytes in map(len, KNOWN), array.shape


def instrument(module):
    """Function by function: instrumenting the imports would reach the kernels too, which numba then refuses."""
    for owner in [module, *(kind for kind in vars(module).values() if inspect.isclass(kind))]:
        for member in vars(owner).values():
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and function.__code__.co_filename == module.__file__:
                atheris.instrument_func(function)


if __name__ == "__main__":
    for name in PARSERS.split():
        instrument(importlib.import_module(f"jirei.codec.{name}"))
    for file in PINNED.glob("*.jri"):  # compile before the clock starts
        assert decode(file.read_bytes()).tobytes() in KNOWN
    atheris.Setup([*sys.argv, str(PINNED), "-timeout=60", "-rss_limit_mb=4096"], one_input)
    atheris.Fuzz()
