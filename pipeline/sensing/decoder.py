"""Recovering a Y4M clip from a `.jrs` stream or a zarr store."""

import collections
import contextlib
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jirei.codec import CorruptError
from jirei.codec.sensing import Recovery
from jirei.codec.sensing.frames import Layout, Planes, forget_matrices
from jirei.codec.sensing.stream import read_stream
from jirei.datasets.formats.y4m.stream import BARE_MARKER, Header, write_frame
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Advanced, Found, Listener, ignore
from jirei.pipeline.files import PathLike, check_target, reading, require_no_bitstream, writing
from jirei.pipeline.runtime.limits import usable_cores
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.sensing import require
from jirei.pipeline.sensing.clips import naming_errors, open_clip
from jirei.pipeline.sensing.quality import FrameScore, plot_format, plot_scores
from jirei.pipeline.sensing.tasks import Coded, Frame, Job, Recovered, run_recovery
from jirei.pipeline.terminal import counted, safe

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class RecoverResult:
    """What `recover` wrote, and how close it is to `truth` if that was given."""

    frames: int
    scores: tuple[FrameScore, ...]  # by frame; empty without a truth

    @property
    def psnr(self) -> float | None:
        """The mean over the luma of non-key frames, in dB."""
        return _mean([score.psnr[0] for score in self.scores if not score.key])

    @property
    def ssim(self) -> float | None:
        """The mean over the luma of non-key frames."""
        return _mean([score.ssim[0] for score in self.scores if not score.key])


def _mean(values: list[float]) -> float | None:
    return statistics.fmean(values) if values else None


@contextlib.contextmanager
def _open_sensed(path: Path) -> Iterator[tuple[Layout, int, Iterable[Coded]]]:
    """The layout, the number of frames, and the frames. A stream is checked to its end before any work starts."""
    if path.is_dir():
        from jirei.pipeline.sensing.store import read_store  # zarr is slow to import

        layout, frames = read_store(path)
        yield layout, len(frames), frames
        return
    with reading(path) as file:
        count = sum(1 for _ in read_stream(file.read)[1])
        file.seek(0)
        layout, records = read_stream(file.read)
        yield layout, count, records


def _header(layout: Layout) -> Header:
    header = Header.parse(layout.attachment)
    if (header.plane_shapes, header.bits) != (layout.sizes, layout.bits):
        raise CorruptError("it is altered: its Y4M header is not that of its frames")
    return header


@contextlib.contextmanager
def _open_truth(path: Path | None, header: Header, count: int) -> Iterator[Iterator[Planes | None]]:
    """Exactly `count` frames of the truth, or as many `None`."""
    if path is None:
        yield (None for _ in range(count))
        return

    def counted_frames(frames: Iterator[Planes]) -> Iterator[Planes]:
        for index in range(count):
            if (planes := next(frames, None)) is None:
                raise JobError(f"{path} has {counted(index, 'frame')}, but {count:,} were sensed: name the sensed clip")
            yield planes

    with open_clip(path) as (own, frames):
        if (own.plane_shapes, own.bits) != (header.plane_shapes, header.bits):
            theirs, ours = (f"{each.width} × {each.height} {each.colour}" for each in (own, header))
            raise JobError(f"{path} has {theirs} frames, but {ours} were sensed: name the sensed clip")
        if path.is_file():  # a pipe cannot be counted ahead
            with open_clip(path) as (_, ahead):
                collections.deque(counted_frames(ahead), maxlen=0)
        yield counted_frames(frames)


def _check_outputs(source: Path, clip: Path, truth: Path | None, plot: Path | None) -> None:
    if truth:
        require("skimage")
    if plot:
        if not truth:
            raise JobError("a plot shows PSNR and SSIM, so it needs --truth")
        if plot.resolve() == clip.resolve():
            raise JobError(f"{plot} cannot be both the clip and the plot")
        require("matplotlib")
        plot_format(plot)
    for target in filter(None, (clip, plot)):
        for kept in filter(None, (source, truth)):
            check_target(target, kept)
        require_no_bitstream(target)


def recover(
    source: PathLike,
    clip: PathLike,
    method: str | Recovery = Recovery.method,
    *,
    truth: PathLike | None = None,
    plot: PathLike | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> RecoverResult:
    """Write the Y4M clip that `sense` kept in `source`: its key frames exactly, and estimates of the others.

    `method` is a method's name, or `Recovery` for finer control. With `truth`, the clip that was sensed, each frame is
    scored, and `plot` names a PNG, SVG or PDF file for the scores.
    """
    options = method if isinstance(method, Recovery) else Recovery(method)
    source, clip = Path(source), Path(clip)
    truth, plot = (None if path is None else Path(path) for path in (truth, plot))
    _check_outputs(source, clip, truth, plot)
    scores: list[FrameScore] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(naming_errors(source))
        stack.callback(forget_matrices)  # workers may be threads of this process
        layout, count, coded = stack.enter_context(_open_sensed(source))
        header = _header(layout)
        truths = stack.enter_context(_open_truth(truth, header, count))
        cluster = cluster or ClusterOptions()
        if client is None and cluster.is_local:
            with naming_errors(source, JobError):
                layout.check_memory(cluster.workers or usable_cores())
        file = stack.enter_context(writing(clip))
        runner = stack.enter_context(open_runner(cluster, client))
        runner.require(*([Place("store", str(source.absolute()), witness="zarr.json")] if source.is_dir() else []))
        on_event(Found(count, count * header.frame_bytes, final=True))
        file.write(header.line)
        frames = (Frame(index, *pair) for index, pair in enumerate(zip(coded, truths, strict=True)))

        def write(done: Recovered) -> None:
            file.seek(len(header.line) + done.index * (len(BARE_MARKER) + header.frame_bytes))
            write_frame(file, header, done.planes)
            scores.extend(filter(None, [done.score]))
            on_event(Advanced(1, header.frame_bytes))

        run_recovery(runner, Job(layout, options), frames, source, write)
    scores.sort(key=lambda score: score.frame)
    if plot and scores:
        sensing = layout.sensing
        plot_scores(scores, plot, f"{safe(source.name)}: {sensing.matrix} at rate {sensing.rate:g}, {options.method}")
    return RecoverResult(count, tuple(scores))
