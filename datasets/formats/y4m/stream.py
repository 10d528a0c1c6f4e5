"""YUV4MPEG2 streams, read and written a frame at a time."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.planes import PlaneLayout
from jirei.datasets.source import Damaged, NotCodable

MAGIC = b"YUV4MPEG2 "
BARE_MARKER = b"FRAME\n"
LONGEST_LINE = 1 << 16
MOST_PIXELS = 1 << 30  # in one frame

Planes = tuple[NDArray[Any], ...]

_COLOUR = re.compile(r"(mono|420|422|444)(?:jpeg|mpeg2|paldv|(alpha)|p?(8|9|1[0-6]))?")
_CELLS = {"mono": (1, 1), "420": (2, 2), "422": (1, 2), "444": (1, 1)}


@dataclass(frozen=True)
class Header(PlaneLayout):
    """A stream's first line, and what it says about the frames."""

    line: bytes  # as in the file, newline included
    colour: str  # such as mono, 420jpeg or 422p10
    bits: int

    @classmethod
    def parse(cls, line: bytes) -> Self:
        if not line.startswith(MAGIC):
            raise Damaged("it does not start as a Y4M stream does")
        if not line.endswith(b"\n"):
            raise Damaged("the Y4M header has no end")
        words = line.decode("latin-1").split()[1:]
        fields = {word[0]: word[1:] for word in words}
        if not all(re.fullmatch(r"0*[1-9][0-9]{0,9}", fields.get(key, "")) for key in "WH"):
            raise Damaged("the Y4M header lacks a positive width or height")
        width, height = int(fields["W"].lstrip("0")), int(fields["H"].lstrip("0"))
        if width * height > MOST_PIXELS:
            raise Damaged(f"the Y4M header claims frames of {width} × {height}, past the limit of {MOST_PIXELS} pixels")
        # Old writers name the colour space only in an extension.
        extension = next((word[7:].lower() for word in words if word.startswith("XYSCSS=")), "420jpeg")
        colour = fields.get("C", extension)
        match = _COLOUR.fullmatch(colour)
        if match is None or (match[2] and match[1] != "444"):
            raise NotCodable(f"the Y4M colour space {colour!r} is not mono, 4:2:0, 4:2:2 or 4:4:4")
        planes = 1 if match[1] == "mono" else 4 if match[2] else 3
        return cls(width, height, planes, _CELLS[match[1]], line, colour, int(match[3] or 8))

    @classmethod
    def new(cls, width: int, height: int, colour: str = "420jpeg", rate: Fraction | int = 25) -> Self:
        """The header of a progressive stream."""
        rate = Fraction(rate)
        return cls.parse(MAGIC + f"W{width} H{height} F{rate.numerator}:{rate.denominator} Ip C{colour}\n".encode())

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The samples' type in the file."""
        return np.dtype("u1" if self.bits == 8 else "<u2")

    @cached_property
    def frame_bytes(self) -> int:
        return sum(rows * columns for rows, columns in self.plane_shapes) * self.dtype.itemsize


def read_header(file: IO[bytes]) -> Header:
    """The header at the file's position."""
    return Header.parse(file.readline(LONGEST_LINE))


def check_marker(line: bytes, frame: int) -> bytes:
    """The line, if it is one that starts a frame."""
    if line[:6] not in (b"FRAME\n", b"FRAME ") or not line.endswith(b"\n"):
        if BARE_MARKER.startswith(line) or line.startswith(b"FRAME "):
            raise Damaged(f"the clip is cut off in the header of frame {frame}")
        raise Damaged(f"frame {frame} does not start with FRAME")
    return line


def cut_off(frame: int, present: int, header: Header) -> Damaged:
    return Damaged(f"the clip is cut off in frame {frame}, which has {present} of its {header.frame_bytes} bytes")


def read_frames(file: IO[bytes], header: Header) -> Iterator[Planes]:
    """The planes of each frame after the header, at their true sizes. The file may be a pipe."""
    ends = list(itertools.accumulate(rows * columns for rows, columns in header.plane_shapes))
    for frame in itertools.count():
        if not (line := file.readline(LONGEST_LINE)):
            return
        check_marker(line, frame)
        data = file.read(header.frame_bytes)
        if len(data) < header.frame_bytes:
            raise cut_off(frame, len(data), header)
        samples = np.frombuffer(data, header.dtype).astype(header.dtype.newbyteorder("="))
        yield tuple(map(np.reshape, np.split(samples, ends[:-1]), header.plane_shapes))


def write_frame(file: IO[bytes], header: Header, planes: Sequence[NDArray[Any]], marker: bytes = BARE_MARKER) -> None:
    """Append one frame. Its planes must have the header's shapes and a type that the header's can hold."""
    if (shapes := tuple(plane.shape for plane in planes)) != header.plane_shapes:
        raise ValueError(f"a {header.colour} frame has planes of shapes {header.plane_shapes}, not {shapes}")
    file.write(b"".join([marker, *(plane.astype(header.dtype, casting="safe").tobytes() for plane in planes)]))


def write_stream(file: IO[bytes], header: Header, frames: Iterable[Sequence[NDArray[Any]]]) -> None:
    """Write a whole stream."""
    file.write(header.line)
    for planes in frames:
        write_frame(file, header, planes)
