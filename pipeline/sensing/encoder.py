"""Sensing a clip into a `.jrs` stream or a zarr store, a frame at a time on one core."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from jirei.codec import Settings
from jirei.codec.container.bitstream import SENSING_MAGIC
from jirei.codec.sensing.frames import Layout, Sensed, forget_matrices, sense_frames
from jirei.codec.sensing.options import KEY_PROFILE, Sensing
from jirei.codec.sensing.stream import pack_frame, write_stream
from jirei.codec.tile import check_supported
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.events import Advanced, Found, Listener, ignore
from jirei.pipeline.files import PathLike, check_target, require_replaceable, writing
from jirei.pipeline.sensing.clips import naming_errors, open_clip


@dataclass(frozen=True)
class SenseResult:
    """What `sense` wrote."""

    frames: int
    key_frames: int
    pixels: int  # of all frames, counted once however many planes they have
    stored_bytes: int

    @property
    def bits_per_pixel(self) -> float:
        """Key frames and headers included."""
        return 8 * self.stored_bytes / self.pixels


def _send(target: Path, pieces: Iterable[bytes]) -> int:
    """A file is written whole or not at all; a pipe gets each frame as soon as it is coded."""
    is_pipe = target.exists() and not target.is_file()
    size = 0
    with open(target, "wb") if is_pipe else writing(target) as file:
        for piece in pieces:
            size += file.write(piece)
            file.flush()
    return size


def sense(
    clip: PathLike,
    out: PathLike,
    *,
    rate: float = Sensing.rate,
    gop: int = Sensing.gop,
    matrix: str = Sensing.matrix,
    step: float = Sensing.step,
    seed: int = Sensing.seed,
    profile: str = KEY_PROFILE,
    on_event: Listener = ignore,
) -> SenseResult:
    """Keep a Y4M clip's key frames and a few measurements of its other frames. This is lossy.

    `out` is a `.jrs` stream, or a zarr store if its name ends in `.zarr`. `profile` is that of the key frames.
    """
    sensing, settings = Sensing(rate, gop, matrix, step, seed), Settings(profile)
    clip, out = Path(clip), Path(out)
    if out.suffix != ".zarr":
        check_target(out, clip)
        require_replaceable(out, ".jrs", SENSING_MAGIC, "sensing stream")
    with open_clip(clip) as (header, frames):
        with naming_errors(clip, JobError):
            layout = Layout(header.plane_shapes, header.bits, sensing, header.line)
            layout.check_memory()
            check_supported(layout.dtype, settings)
        expected = clip.stat().st_size // (header.frame_bytes + len(b"FRAME\n")) if clip.is_file() else 0
        on_event(Found(expected, expected * header.frame_bytes, final=expected > 0))
        counts = {True: 0, False: 0}

        def sensed() -> Iterator[Sensed]:
            with naming_errors(clip):
                for frame in sense_frames(layout, frames):
                    yield frame
                    counts[frame.key] += 1
                    on_event(Advanced(1, header.frame_bytes))
            if not counts[True]:
                raise FileError(f"{clip}: the clip has no frames")

        try:
            if out.suffix == ".zarr":
                from jirei.pipeline.sensing.store import write_store  # zarr is slow to import

                size = write_store(out, layout, sensed(), profile)
            else:
                size = _send(out, write_stream(layout, (pack_frame(frame, profile) for frame in sensed())))
        finally:
            forget_matrices()
    total = sum(counts.values())
    return SenseResult(total, counts[True], total * math.prod(layout.sizes[0]), size)
