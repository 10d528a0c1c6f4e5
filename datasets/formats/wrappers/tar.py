"""tar, such as a WebDataset's shards."""

import tarfile
from collections.abc import Iterator
from typing import Any, BinaryIO

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.parser_errors import BoundedFile, parsing
from jirei.datasets.formats.wrappers.members import Member, MembersSource, rebuild
from jirei.datasets.source import Damaged, Source

__all__ = ["open_source", "rebuild"]


def _members(file: BinaryIO) -> Iterator[Member]:
    size = file_size(file)
    file.seek(0)
    bounded: Any = BoundedFile(file)
    with parsing("tar"):
        tar = tarfile.TarFile(fileobj=bounded)
        while entry := tar.next():
            if tar.offset > size:
                raise Damaged(f"the tar is cut short in {entry.name}")
            yield Member(entry.name, entry.offset_data, entry.size if entry.isreg() and not entry.issparse() else 0)
    if size - tar.offset < tarfile.BLOCKSIZE or any(read_at(file, tar.offset, tarfile.BLOCKSIZE)):
        raise Damaged(f"the tar is cut short, or has a malformed header at byte {tar.offset:,}")


def open_source(file: BinaryIO) -> Source:
    return MembersSource("tar", file, _members(file))
