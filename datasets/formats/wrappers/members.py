"""A file some of whose ranges are files. Each is coded as it would be alone.

A large member, or one of a few, gives the wrapper its arrays. Many small ones would drown in metadata that way, so they
are the rows of a few arrays of bytes, by their size, and whatever codes a row opens the file in it. Each such array is
followed by its index. Tiny members that are no images stay in the recipe, where they compress against each other.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size, numbers, read_at
from jirei.datasets.formats import registry
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.parser_errors import naming
from jirei.datasets.formats.pictures import shown_specs
from jirei.datasets.formats.wrappers.rows import LENGTH, from_row, index_line, joined, to_row
from jirei.datasets.limits import PastLimit, check_count, check_recipe, unpacking
from jirei.datasets.samples.columns import BYTE, RawBytes, as_column
from jirei.datasets.samples.remainder import read_remainder, write_remainder
from jirei.datasets.samples.windows import row_bands, whole
from jirei.datasets.source import (
    BYTES_AXES,
    FILES_AXES,
    ArraySpec,
    BadRecipe,
    MissingExtra,
    NotCodable,
    Samples,
    Source,
    Window,
    is_bytes,
)
from jirei.datasets.views import Shifted, Slice

FEW = 16  # members
LARGE, TINY = 2**22, 2**14  # bytes
ROWS = "rows"  # in place of a format


class Member(NamedTuple):
    name: str
    start: int
    size: int


class _Part(NamedTuple):
    """One member with arrays of its own, or the members in one array of rows."""

    format: str  # empty for a member that is kept as its bytes
    members: list[Member]
    arrays: tuple[ArraySpec, ...]
    random_access: bool = True
    listing: bytes = b""  # of the rows


def _named(members: Iterable[Member]) -> list[Member]:
    """Those that have bytes, in order, under plain names that differ."""
    found, taken = list[Member](), dict[str, int]()
    with unpacking(0) as allowance:
        for name, start, size in members:
            allowance.take(members=1)
            if ".." in (folders := name.replace("\\", "/").split("/")):
                raise PastLimit(f"a member's name leads out of it: {name}")
            if size and found and start < found[-1].start + found[-1].size:
                raise PastLimit("its members overlap")
            name = "/".join(each for each in folders if each not in ("", ".")) or "~"
            taken[name] = taken.get(name, 0) + 1
            found += [Member(f"{name}~{taken[name]}" if taken[name] > 1 else name, start, size)] if size else []
    return found


def _as_part(file: BinaryIO, member: Member) -> _Part:
    """With the arrays under the member's own names."""
    own = Slice(file, member.start, member.size).file
    try:
        with registry.open_unsorted(own) as source:
            if source.same_bytes:
                return _Part(source.format, [member], source.arrays, source.random_access)
    except (PastLimit, MissingExtra, OSError, MemoryError):
        raise
    except Exception:  # one member that is damaged, or trips its reader, leaves the others coded
        pass
    return _Part("", [member], RawBytes(own, member.size).arrays)


def _rows(number: int, members: Sequence[tuple[Member, bytes]]) -> _Part:
    shape, index = (len(members), LENGTH + max(each.size for each, _ in members)), b"".join(line for _, line in members)
    rows = ArraySpec(f"#{number}", shape, BYTE, FILES_AXES, tile=(1, shape[1]))
    listing = ArraySpec(f"#{number} index", (len(index), 1), BYTE, BYTES_AXES)
    return _Part(ROWS, [each for each, _ in members], (rows, listing), listing=index)


def _find_parts(format: str, file: BinaryIO, listed: Iterable[Member]) -> list[_Part]:
    members, parts, by_size = _named(listed), list[_Part](), defaultdict(list)
    has_images = False
    for member in members:
        part = _as_part(file, member)
        has_images |= bool(part.format)
        is_large = member.size >= LARGE or sum(math.prod(spec.shape) for spec in part.arrays) >= 4 * LARGE
        if is_large or (part.format and len(members) <= FEW) or any(spec.axes == FILES_AXES for spec in part.arrays):
            arrays = tuple(replace(spec, name=joined(member.name, spec.name)) for spec in part.arrays)
            parts.append(part._replace(arrays=arrays))
            check_count(len(parts))
        elif part.format or member.size >= TINY:
            by_size[member.size.bit_length() // 2].append((member, index_line(member.name, shown_specs(part.arrays))))
    if not has_images:
        raise NotCodable(f"the {format} holds no image or clip that can be coded")
    parts += [_rows(number, alike) for number, alike in sorted(by_size.items())]
    names = [spec.name for part in parts for spec in part.arrays]
    check_count(len(names))
    if len(set(names)) < len(names):
        raise NotCodable(f"two arrays in the {format} would have one name")
    return parts


class MembersSource(Source):
    same_bytes = True

    def __init__(self, format: str, file: BinaryIO, members: Iterable[Member]) -> None:
        with unpacking(file_size(file), depth=1):
            self._parts = cached_index(file, lambda: _find_parts(format, file, members), "members")
        self.format, self._file = format, file
        self.arrays = tuple(spec for part in self._parts for spec in part.arrays)
        self.random_access = all(part.random_access for part in self._parts)
        self._places = [(number, own) for number, part in enumerate(self._parts) for own in range(len(part.arrays))]
        self._source = lru_cache(1)(self._open)

    def _open(self, number: int) -> Source:
        part = self._parts[number]
        own = Slice(self._file, *part.members[0][1:])
        return registry.open_unsorted(own.file) if part.format else RawBytes(own.file, own.size)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        number, own = self._places[index]
        if (part := self._parts[number]).format != ROWS:
            with naming(part.members[0].name):
                return self._source(number).read(own, window)
        down, across = window or whole(self.arrays[index].shape)
        if own:
            return as_column(part.listing)[down]
        rows = np.zeros((down.stop - down.start, self.arrays[index].shape[1]), BYTE)
        for row, (_, start, size) in zip(rows, part.members[down], strict=True):
            row[: LENGTH + size] = np.frombuffer(to_row(read_at(self._file, start, size)), BYTE)
        return rows[:, across]

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        number, own = self._places[index]
        if (part := self._parts[number]).format == ROWS:
            yield from super().bands(index, length)
        else:
            with naming(part.members[0].name):
                yield from self._source(number).bands(own, length)

    def palette(self, index: int) -> NDArray[Any] | None:
        number, own = self._places[index]
        return None if is_bytes(self.arrays[index].axes) else self._source(number).palette(own)

    def close(self) -> None:
        self._source.cache_clear()

    def recipe(self) -> bytes:
        pieces, total = [numbers(len(self._parts))], 0
        for number, part in enumerate(self._parts):
            ends = [0, *(start + size for _, start, size in part.members)]
            pieces += [blob(part.format.encode()), numbers(len(part.arrays))]
            pieces += [numbers(member.start - end) for member, end in zip(part.members, ends, strict=False)]
            if part.format != ROWS:
                with naming(part.members[0].name):
                    pieces.append(blob(self._source(number).recipe()))
                check_recipe(total := total + len(pieces[-1]))
        taken = np.array([(start, start + size) for part in self._parts for _, start, size in part.members], np.int64)
        return b"".join(pieces) + read_remainder(self._file, file_size(self._file), taken)


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields, parts = Fields(recipe), []
    for _ in range(fields.number()):
        format, count = fields.blob().decode(errors="replace"), fields.number()
        own, arrays = arrays[:count], arrays[count:]
        if not 0 < count == len(own):
            raise BadRecipe("the recipe of the wrapper is for other arrays")
        gaps = fields.numbers(own[0].shape[0] if format == ROWS else 1)
        parts.append((format, own, gaps, b"" if format == ROWS else fields.blob()))
    write_remainder(out, fields)
    for format, own, gaps, inner in parts:
        if format == ROWS:
            at = 0
            for gap, row in zip(gaps, (row for band in row_bands(own[0]) for row in band), strict=True):
                at = out.seek(at + gap) + out.write(from_row(row))
        elif format:
            registry.rebuild(format, inner, own, Shifted(out, gaps[0]).file)
        else:
            out.seek(gaps[0])
            out.writelines(band.tobytes() for band in row_bands(own[0]))
