"""Y4M clips, which come back byte for byte. The recipe is the header line and runs of equal frame lines."""

import itertools
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size, numbers, read_at
from jirei.datasets.formats.y4m import stream
from jirei.datasets.formats.y4m.stream import BARE_MARKER, LONGEST_LINE, Header, check_marker, cut_off
from jirei.datasets.limits import MAX_SEGMENTS
from jirei.datasets.samples.clips import frames_of
from jirei.datasets.samples.windows import check_arrays, whole
from jirei.datasets.source import BadRecipe, Damaged, NotCodable, Samples, Source, Window

_PROBES = 16


class Y4mSource(Source):
    format = "y4m"
    same_bytes = True
    random_access = True

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._header = header = stream.read_header(file)
        self._bounds = self._even_bounds() or self._scanned_bounds()  # where each frame's line starts, then the end
        if len(self._bounds) == 1:
            raise NotCodable("the clip has no frames")
        self.arrays = (header.clip_spec(len(self._bounds) - 1, header.dtype, pixel_format=header.colour),)

    def _even_bounds(self) -> Sequence[int] | None:
        """The bounds if frames seem to have no parameters, which spares each task a scan. Reads check every frame."""
        size = file_size(self._file)
        bounds = range(len(self._header.line), size + 1, len(BARE_MARKER) + self._header.frame_bytes)
        probes = bounds[: -1 : len(bounds) // _PROBES + 1]
        even = bounds[-1] == size and all(read_at(self._file, at, len(BARE_MARKER)) == BARE_MARKER for at in probes)
        return bounds if even else None

    def _scanned_bounds(self) -> Sequence[int]:
        size = file_size(self._file)
        bounds = [len(self._header.line)]
        while bounds[-1] < size:
            frame = len(bounds) - 1
            if frame == MAX_SEGMENTS:
                raise NotCodable(f"the clip has more than {MAX_SEGMENTS:,} frames")
            self._file.seek(bounds[-1])
            start = bounds[-1] + len(check_marker(self._file.readline(LONGEST_LINE), frame))
            if start + self._header.frame_bytes > size:
                raise cut_off(frame, size - start, self._header)
            bounds.append(start + self._header.frame_bytes)
        return bounds

    def _marker_length(self, frame: int) -> int:
        return self._bounds[frame + 1] - self._bounds[frame] - self._header.frame_bytes

    def _marker(self, frame: int) -> bytes:
        return check_marker(read_at(self._file, self._bounds[frame], self._marker_length(frame)), frame)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        spec = self.arrays[index]
        frames, rows, *others = window = window or whole(spec.shape)
        out = np.empty([part.stop - part.start for part in window], spec.dtype)
        for number in range(len(out) if out.size else 0):
            out[number] = self._rows(frames.start + number, rows)[:, *others]
        return out

    def _rows(self, frame: int, rows: slice) -> NDArray[Any]:
        header = self._header
        at = self._bounds[frame] + len(self._marker(frame))
        planes = []
        for plane, (height, width) in enumerate(header.plane_shapes):
            scale = 1 if plane else header.cell[0]
            first, last = rows.start * scale, min(rows.stop * scale, height)
            stride = width * header.dtype.itemsize
            data = read_at(self._file, at + first * stride, (last - first) * stride)
            planes.append(np.frombuffer(data, header.dtype).reshape(-1, width))
            at += height * stride
        return header.join(planes)

    def recipe(self) -> bytes:
        markers = (
            BARE_MARKER if self._marker_length(frame) == len(BARE_MARKER) else self._marker(frame)
            for frame in range(len(self._bounds) - 1)
        )
        runs = (numbers(sum(1 for _ in run)) + blob(marker) for marker, run in itertools.groupby(markers))
        return blob(self._header.line) + b"".join(runs)


open_source = Y4mSource


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    try:
        header = Header.parse(fields.blob())
    except (Damaged, NotCodable) as error:
        raise BadRecipe(f"the recipe is altered: {error}") from error
    runs = []
    while fields.rest:
        runs.append((fields.number(), fields.blob()))
    spec = header.clip_spec(sum(count for count, _ in runs), header.dtype)
    check_arrays(arrays, [(spec.shape, spec.dtype)])
    markers = (marker for count, marker in runs for _ in range(count))
    out.write(header.line)
    for marker, frame in zip(markers, frames_of(arrays[0]), strict=True):
        stream.write_frame(out, header, header.split(frame), marker)
