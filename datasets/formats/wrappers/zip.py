"""zip, and NumPy's npz. Members that are encrypted, or compressed by anything but Deflate, stay as they are."""

import struct
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.packed import open_packed
from jirei.datasets.formats.parser_errors import BoundedFile, parsing
from jirei.datasets.formats.unpacked import Packed, plain_offsets
from jirei.datasets.formats.wrappers.members import Member, MembersSource, rebuild
from jirei.datasets.limits import MAX_MEMBERS, Allowance, unpacking
from jirei.datasets.source import Damaged, Source
from jirei.datasets.streams.chains import DEFLATE

__all__ = ["open_source", "rebuild"]

LONGEST_DIRECTORY = 128 * MAX_MEMBERS  # bytes
ENCRYPTED = 1
_LOCAL_HEADER = struct.Struct("<4s22xHH")


def _contents(file: BinaryIO) -> tuple[list[Member], list[Packed]]:
    bounded: Any = BoundedFile(file, LONGEST_DIRECTORY)
    with parsing("zip"):
        entries = zipfile.ZipFile(bounded).infolist()
    Allowance(0).take(members=len(entries))
    members, streams, is_npz = [], [], all(entry.filename.endswith(".npy") for entry in entries)
    for entry in sorted(entries, key=lambda entry: entry.header_offset):
        mark, *lengths = _LOCAL_HEADER.unpack(read_at(file, max(entry.header_offset, 0), _LOCAL_HEADER.size))
        if mark != b"PK\3\4":
            raise Damaged(f"the zip has no header for {entry.filename}")
        start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
        is_open = not entry.flag_bits & ENCRYPTED and entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if is_open and entry.file_size and entry.compress_type == zipfile.ZIP_DEFLATED:
            streams.append(Packed(start, start + entry.compress_size, entry.file_size, (DEFLATE,)))
        members.append(Member(entry.filename.removesuffix(".npy" * is_npz), start, entry.file_size * is_open))
    return members, streams


def _unpacked(members: list[Member], streams: list[Packed]) -> Iterator[Member]:
    """The members at their places in the unpacked file."""
    starts = plain_offsets(streams, [member.start for member in members]).tolist()
    yield from (member._replace(start=start) for member, start in zip(members, starts, strict=True))


def open_source(file: BinaryIO) -> Source:
    with unpacking(file_size(file)):
        members, streams = cached_index(file, lambda: _contents(file), "zip")
        return open_packed(file, streams, lambda plain: MembersSource("zip", plain, _unpacked(members, streams)))
