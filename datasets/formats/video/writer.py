"""Writing a container again around FFV1 or HuffYUV frames that are encoded anew."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, BinaryIO

import av

from jirei.datasets.formats.video import schema
from jirei.datasets.formats.video.coded_video import Encoding
from jirei.datasets.formats.video.index import STRUCTURES
from jirei.datasets.formats.video.remux import RemuxJob, remux
from jirei.datasets.formats.video.skeleton import Skeleton
from jirei.datasets.samples.clips import frames_of
from jirei.datasets.source import BadRecipe, Damaged, NotCodable, Samples


def remux_clip(
    plan: dict[str, Any], skeleton: Skeleton, old: BinaryIO, packets: Iterator[bytes], out: BinaryIO
) -> None:
    """Write the `old` file with these packets, of any size, in place of its own."""
    headers = plan["extradata"], Encoding(*map(plan["encoding"].get, schema.ENCODING)).decoding().extradata
    job = RemuxJob(old, plan["stream"], skeleton.hole_starts, skeleton.holes, *map(bytes.fromhex, headers))
    remux(job, STRUCTURES[plan["kind"]].edits(job), packets, out, padded=plan["kind"] == "avi")


def rebuild_coded(plan: dict[str, Any], skeleton: Skeleton, outside: BinaryIO, clip: Samples, out: BinaryIO) -> None:
    """Write the original file if the encoder repeats its packets, and otherwise one refitted to the new packets."""
    encoding = Encoding(*map(plan["encoding"].get, schema.ENCODING))
    digest = hashlib.sha256()

    def digested() -> Iterator[bytes]:
        for packet in encoding.packets(frames_of(clip)):
            digest.update(packet)
            yield packet

    try:
        if skeleton.fill(outside, digested(), out) and digest.hexdigest() == plan["sha256"]:
            return
        out.seek(0)
        out.truncate()
        with nullcontext(out) if out.readable() else tempfile.TemporaryFile() as target:
            remux_clip(plan, skeleton, skeleton.sparse_file(outside), encoding.checked_packets(frames_of(clip)), target)
            if target is not out:
                target.seek(0)
                shutil.copyfileobj(target, out)
    except (av.FFmpegError, NotCodable, Damaged) as error:
        raise BadRecipe(f"the installed PyAV cannot encode the clip again ({error}): try another release") from error
