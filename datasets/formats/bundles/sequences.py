"""Numbered image files as the frames of one clip."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.bundles.grid import Bundle, Grid, Opener, Part, Place, Refused
from jirei.datasets.formats.parser_errors import naming
from jirei.datasets.formats.registry import open_unsorted
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Source, Window
from jirei.datasets.tree.remote import ReadFailed

_NUMBER = re.compile(r"([0-9]+)")


@dataclass(frozen=True)
class FrameSequence(Grid):
    @contextmanager
    def _frame(self, opener: Opener, place: Place) -> Iterator[Source]:
        with _open_frame(opener, self.files[place]) as source:
            spec = source.arrays[0]
            if (spec.shape, spec.dtype, spec.axes) != (self.spec.shape[1:], self.spec.dtype, self.spec.axes[1:]):
                raise NotCodable("its size or type is not that of the first frame")
            yield source

    def description(self) -> str:
        return f"FrameSequence({self._described({})})"

    def read(self, opener: Opener, window: Window) -> NDArray[Any]:
        out = np.empty([part.stop - part.start for part in window], self.spec.dtype)
        for place in self.places(window):
            with self._frame(opener, place) as source:
                # Reading all of a frame that has no random access costs no more, and checks it to its end.
                samples = source.read(0, window[1:]) if source.random_access else source.read(0)[window[1:]]
                out[place[0] - window[0].start] = samples
        return out

    def part(self, opener: Opener, place: Place) -> Part:
        with self._frame(opener, place) as source:
            spec = source.arrays[0]
            return Part(source.format, source.recipe(), source.same_bytes, self.window(place), spec.shape, spec.attrs)


@contextmanager
def _open_frame(opener: Opener, path: str) -> Iterator[Source]:
    # Each frame would sort its palette its own way, and a value would mean nothing across the clip.
    with naming(posixpath.basename(path)), opener(path) as file, open_unsorted(file) as source:
        if len(source.arrays) != 1 or set(source.arrays[0].axes) - set("yxc"):
            raise NotCodable("it is not a single picture")
        yield source


def matches(path: str, globs: Iterable[str]) -> bool:
    """Whether a glob matches the path, or its last parts. `*` also matches a slash."""
    return any(fnmatchcase(path, glob) or fnmatchcase(path, f"*/{glob}") for glob in map(posixpath.normpath, globs))


def find_sequences(paths: Iterable[str], opener: Opener, taken: Collection[str]) -> Iterator[Bundle]:
    """The clips among these files. `taken` holds the paths that a clip may not be named by."""
    for name, frames in _numbered_runs(paths):
        while name in taken:
            name += "_"
        yield stacked(name, frames, opener, "t")


def stacked(name: str, frames: Sequence[str], opener: Opener, axis: str) -> Bundle:
    try:
        with _open_frame(opener, frames[0]) as source:
            first = source.arrays[0]
    except ReadFailed:
        raise
    except (NotCodable, Damaged, OSError) as error:
        refusal = NotCodable(f"{frames[0]}: {error.strerror}") if isinstance(error, OSError) else error
        return Refused(name, {(number,): path for number, path in enumerate(frames)}, refusal)
    spec = ArraySpec("", (len(frames), *first.shape), first.dtype, axis + first.axes, attrs=first.attrs)
    files = {(number, *[0] * len(first.shape)): path for number, path in enumerate(frames)}
    return FrameSequence(name, files, "sequence", spec, (1, *first.shape))


def _numbered_runs(paths: Iterable[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Files of one folder whose names differ in one number, in its order, under a name with `#` for its digits.

    Where several numbers vary, as in `t007_c2.tif`, the frame's is the one that takes the most values. A hyphen
    is a minus if there are such names without it too.
    """
    alike, runs = defaultdict(list), defaultdict(list)
    for path in paths:
        folder, name = posixpath.split(path)
        pieces = _NUMBER.split(name)
        if len(pieces) > 1:
            alike[folder, *pieces[::2]].append(pieces)
    for (folder, *_), names in alike.items():
        at = max(range(1, len(names[0]), 2), key=lambda at: (len({pieces[at] for pieces in names}), at))
        for pieces in names:
            runs[posixpath.join(folder, "".join(pieces[:at])), "".join(pieces[at + 1 :])].append(pieces[at])
    for before, after in [key for key in runs if key[0].endswith("-") and (key[0][:-1], key[1]) in runs]:
        runs[before[:-1], after] += [f"-{digits}" for digits in runs.pop((before, after))]  # a lead-in
    for (before, after), numbers in runs.items():
        if len(numbers) > 1:
            numbers.sort(key=lambda digits: (int(digits), digits))
            yield before + "#" * len(numbers[-1]) + after, [before + digits + after for digits in numbers]
