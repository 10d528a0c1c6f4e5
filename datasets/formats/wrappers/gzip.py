"""gzip, of one member or many. It has the format and the arrays of the file inside it."""

from typing import BinaryIO

from jirei.datasets.fields import file_size
from jirei.datasets.formats.packed import open_packed
from jirei.datasets.formats.registry import HEAD, open_unsorted, recognise
from jirei.datasets.formats.unpacked import deflate_streams, first_block
from jirei.datasets.limits import unpacking
from jirei.datasets.source import NotCodable, Source, Unrecognised
from jirei.datasets.streams.chains import GZIP

NO_IMAGE = "the gzip holds no image or clip in a known format"


def open_source(file: BinaryIO) -> Source:
    with unpacking(file_size(file), depth=1):
        if len(head := first_block(file, 0, GZIP)) >= HEAD and not recognise(head):
            raise NotCodable(NO_IMAGE)
        try:
            return open_packed(file, deflate_streams(file, 0, GZIP), open_unsorted)
        except Unrecognised:
            raise NotCodable(NO_IMAGE) from None
