"""TIFF files and slides whose strips or tiles are lossy JPEG."""

import re
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import read_at
from jirei.datasets.formats.jpeg import JpegSource
from jirei.datasets.formats.tiff.pages import COMPRESSION, STRIP_TABLES, TILE_TABLES
from jirei.datasets.formats.tiff.tags import Directory, Structure
from jirei.datasets.source import Source

JPEG_TABLES, OLD_JPEG_START = 347, 513
OFFSETS, COUNTS = zip(STRIP_TABLES, TILE_TABLES, strict=True)
MOST_TABLES = 4
_HUFFMAN_FRAME = re.compile(rb"\xff[\xc0-\xc2]\0[\x0b\x0e\x11\x14]")


def _is_lossy(tiff: Structure, page: Directory) -> bool:
    starts = np.concatenate([page.integers(code) for code in (OLD_JPEG_START, *OFFSETS)])
    starts = starts[(starts > 0) & (starts < tiff.size)]
    if page.integer(COMPRESSION, 1) not in (6, 7) or not len(starts):
        return False
    return bool(_HUFFMAN_FRAME.search(read_at(tiff.file, int(starts[0]), min(2**16, tiff.size - int(starts[0])))))


def open_source(file: BinaryIO) -> Source | None:
    tiff = Structure(file)
    if not (pages := [page for page in tiff.pages if _is_lossy(tiff, page)]):
        return None
    counts = np.concatenate([page.integers(code) for page in pages for code in COUNTS])
    if 2 * counts.sum() < tiff.size and len(pages) < len(tiff.pages):  # they are only previews
        return None
    tables = list(dict.fromkeys(filter(None, (page.raw(JPEG_TABLES) for page in pages))))
    return JpegSource("tiff+jpeg", file, int(counts.max(initial=0)), tables[:MOST_TABLES])
