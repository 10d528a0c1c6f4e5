"""Why a file that no reader takes is kept as its bytes."""

import re
from typing import BinaryIO

from jirei.datasets.fields import file_size
from jirei.datasets.source import Damaged, NotCodable, Unrecognised

WEBP = rb"RIFF....WEBP"
REASONS = (
    (WEBP, "WebP is not recoded"),
    (rb"\xff\x0a|\x00\x00\x00\x0cJXL ", "JPEG XL is not recoded"),
    (rb"\xff\x4f\xff\x51|\x00\x00\x00\x0cjP  ", "JPEG 2000 is not recoded"),
)


def refusal(file: BinaryIO, head: bytes) -> NotCodable | Damaged:
    if re.match(WEBP, head, re.DOTALL) and int.from_bytes(head[4:8], "little") + 7 > file_size(file):  # but for padding
        return Damaged("the WebP is cut short")
    for signature, reason in REASONS:
        if re.match(signature, head, re.DOTALL):
            return NotCodable(reason)
    return Unrecognised("not an image or a clip in a known format" if head else "the file is empty")
