"""Why a file that no reader takes is kept as its bytes."""

import re
from typing import BinaryIO

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.source import Damaged, NotCodable, Unrecognised

JPEG, WEBP = b"\xff\xd8\xff", rb"RIFF....WEBP"
START_OF_SCAN, END_OF_IMAGE = 0xDA, b"\xff\xd9"
STEP = 2**20
REASONS = (
    (JPEG + rb"\xf7", "JPEG-LS is not recoded"),
    (JPEG, "JPEG is lossy"),
    (rb"GIF8[79]a", "GIF is not recoded"),
    (WEBP, "WebP is not recoded"),
    (rb"\xff\x0a|\x00\x00\x00\x0cJXL ", "JPEG XL is not recoded"),
    (rb"\xff\x4f\xff\x51|\x00\x00\x00\x0cjP  ", "JPEG 2000 is not recoded"),
    (rb"\x76\x2f\x31\x01", "OpenEXR is not recoded"),
)


def _jpeg_is_cut_short(file: BinaryIO) -> bool:
    """Whether a JPEG's scan starts and never ends. Phones append other data, so the end may lie anywhere."""
    size, at = file_size(file), 2
    if read_at(file, size - 2, 2) == END_OF_IMAGE:
        return False
    while at + 4 <= size and (marker := read_at(file, at, 4))[0] == 0xFF:
        if marker[1] == START_OF_SCAN:
            pieces = (read_at(file, start, min(STEP + 1, size - start)) for start in range(at, size, STEP))
            return not any(END_OF_IMAGE in piece for piece in pieces)
        at += 2 + int.from_bytes(marker[2:])
    return False


def refusal(file: BinaryIO, head: bytes) -> NotCodable | Damaged:
    if head.startswith(JPEG) and _jpeg_is_cut_short(file):
        return Damaged("the JPEG is cut short: it has no end marker")
    if re.match(WEBP, head, re.DOTALL) and int.from_bytes(head[4:8], "little") + 7 > file_size(file):  # but for padding
        return Damaged("the WebP is cut short")
    for signature, reason in REASONS:
        if re.match(signature, head, re.DOTALL):
            return NotCodable(reason)
    return Unrecognised("not an image or a clip in a known format" if head else "the file is empty")
