"""Lossless video in Matroska, AVI, QuickTime and NUT files.

The recipe holds every byte of the file outside the video packets. Raw frames go back in their holes, so the file is
identical. FFV1 and HuffYUV frames are encoded again: if that gives the original packets they too go back in their
holes, and if not the container is refitted around the new ones, which `recipe` has tried beforehand.
"""

import json
from collections.abc import Sequence
from importlib.util import find_spec
from typing import BinaryIO

from jirei.datasets.clips import frames_of
from jirei.datasets.container.index import check_length
from jirei.datasets.container.raw_video import RawFrames
from jirei.datasets.container.skeleton import Skeleton
from jirei.datasets.fields import Fields, read_at
from jirei.datasets.source import BadRecipe, MissingExtra, Samples, Source
from jirei.datasets.windows import check_arrays

_NO_PYAV = 'video containers need PyAV: install the video extra (pip install ".[video]" in a clone)'


def open_source(file: BinaryIO) -> Source:
    head = read_at(file, 0, 4)
    kind = {b"\x1a\x45\xdf\xa3": "matroska", b"RIFF": "avi", b"nut/": "nut"}.get(head, "mov")
    check_length(file, kind)
    if find_spec("av") is None:
        raise MissingExtra(_NO_PYAV)
    from jirei.datasets.container.sources import open_clip

    return open_clip(file, kind)


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    try:
        plan = json.loads(fields.blob())
        skeleton = Skeleton.parse(fields.rest, plan["shape"][0])
        wanted = [(plan["shape"], plan["dtype"])]
    except (ValueError, LookupError, TypeError) as error:
        raise BadRecipe(f"the recipe of the clip is altered: {error}") from error
    check_arrays(arrays, wanted)
    if "raw" in plan:
        if not skeleton.fill(map(RawFrames(**plan["raw"]).pack, frames_of(arrays[0])), out):
            raise BadRecipe("the recipe of the clip is altered: its frames do not fit")
        return
    if find_spec("av") is None:
        raise MissingExtra(_NO_PYAV)
    from jirei.datasets.container.sources import rebuild_coded

    rebuild_coded(plan, skeleton, arrays[0], out)
