"""Odd but ordinary folders, each with what is right for it."""

import json
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from support.odd_files import HEIGHT, WIDTH, picture


class Folder(NamedTuple):
    """The files of a folder, and the array that the archive should show at `path` within it."""

    files: dict[str, bytes]
    path: str
    array: NDArray[Any]
    may_be_kept: bool = False  # as bytes, with no array


def zarray(shape: tuple[int, ...], chunks: tuple[int, ...], compressor: dict[str, Any] | None = None) -> bytes:
    """Zarr v2 metadata for bytes, with no `dimension_separator`."""
    fixed = {"zarr_format": 2, "dtype": "|u1", "fill_value": 0, "order": "C", "filters": None}
    return json.dumps({**fixed, "shape": shape, "chunks": chunks, "compressor": compressor}).encode()


def zarr_shrunk() -> Folder:
    """An uncompressed zarr array after `resize` from 150 rows to 100. Its chunk still holds all 150.

    It should give the same bytes; for a compressed chunk, bytes that decode to the same whole chunk.
    """
    image = picture(2)
    return Folder({".zarray": zarray((100, WIDTH), image.shape), "0.0": image.tobytes()}, "", image[:100])


def ome_zarr_nested() -> Folder:
    """OME-Zarr 0.2, whose chunks are nested by its specification, though `.zarray` does not say so.

    It should give the picture; or no array, and a warning that names the separator.
    """
    image = picture(1)[None, None, None]
    files = {
        ".zgroup": b'{"zarr_format": 2}',
        ".zattrs": json.dumps({"multiscales": [{"version": "0.2", "datasets": [{"path": "0"}]}]}).encode(),
        "0/.zarray": zarray(image.shape, image.shape, {"id": "zlib", "level": 1}),
        "0/0/0/0/0/0": zlib.compress(image.tobytes(), 1),
    }
    return Folder(files, "0", image, may_be_kept=True)


def negative_frames() -> Folder:
    """Frames -2 to 2 of a render with a lead-in.

    It should give one clip in the order of time, since these names have siblings without the minus.
    """
    frames, header = np.stack([picture(seed) for seed in range(5)]), b"P5\n%d %d\n255\n" % (WIDTH, HEIGHT)
    files = {f"f.{number:04}.pgm": header + frame.tobytes() for number, frame in enumerate(frames, -2)}
    return Folder(files, "f.####.pgm", frames)


FOLDERS = (zarr_shrunk, ome_zarr_nested, negative_frames)
