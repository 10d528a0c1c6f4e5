"""Lossless video in Matroska, AVI, QuickTime and NUT files.

The recipe is a plan in JSON, where the video packets lay, and every byte of the file outside them. If those bytes are
many, as in a long film with sound, they are a second array instead, and are never held whole.

Raw frames go back in their holes, so the file is identical. FFV1 and HuffYUV frames are encoded again: if that gives
the original packets they too go back in their holes, and if not the container is refitted around the new ones, which
`recipe` has tried beforehand.
"""

import io
import json
from collections.abc import Sequence
from typing import BinaryIO

from jirei.datasets.fields import Fields, file_size, read_at
from jirei.datasets.formats.parser_errors import library
from jirei.datasets.formats.video import schema
from jirei.datasets.formats.video.index import check_length
from jirei.datasets.formats.video.raw_video import RawFrames
from jirei.datasets.formats.video.skeleton import Skeleton
from jirei.datasets.samples.clips import frames_of
from jirei.datasets.samples.columns import ColumnFile
from jirei.datasets.samples.windows import check_arrays
from jirei.datasets.source import BadRecipe, Samples, Source


def open_source(file: BinaryIO) -> Source:
    head = read_at(file, 0, 4)
    kind = {b"\x1a\x45\xdf\xa3": "matroska", b"RIFF": "avi", b"nut/": "nut"}.get(head, "mov")
    check_length(file, kind)
    library("av", "a video container", "video")
    from jirei.datasets.formats.video.reader import open_clip

    return open_clip(file, kind)


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    try:
        plan = json.loads(fields.blob())
        skeleton = Skeleton.from_fields(fields, plan["shape"][0])
        wanted = [(plan["shape"], plan["dtype"])]
    except (ValueError, LookupError, TypeError) as error:
        raise BadRecipe(f"the recipe of the clip is altered: {error}") from error
    apart = "outside" in plan and not fields.rest
    check_arrays(arrays, [*wanted, ((plan["outside"], 1), "u1")] if apart else wanted)
    outside: BinaryIO = io.BufferedReader(ColumnFile(arrays[1])) if apart else io.BytesIO(fields.rest)
    if (size := file_size(outside)) != plan.get("outside", size) or size < skeleton.outside_starts[-1]:
        raise BadRecipe("the recipe of the clip is altered: the bytes around its frames are not all there")
    if "raw" in plan:
        frames = RawFrames(*map(plan["raw"].get, schema.RAW_FRAMES))
        if not skeleton.fill(outside, map(frames.pack, frames_of(arrays[0])), out):
            raise BadRecipe("the recipe of the clip is altered: its frames do not fit")
        return
    library("av", "a video container", "video")
    from jirei.datasets.formats.video.writer import rebuild_coded

    rebuild_coded(plan, skeleton, outside, arrays[0], out)
