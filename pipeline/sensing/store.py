"""A sensed clip as a Zarr v3 group: `keys/P` and `measurements/P` for each plane P, one chunk a frame."""

import contextlib
import json
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from jirei.codec import CorruptError, UnsupportedError
from jirei.codec.sensing.frames import Layout, Planes, Sensed
from jirei.codec.sensing.options import Sensing
from jirei.codec.sensing.stream import VERSION
from jirei.codec.zarr_codec import JireiCodec
from jirei.datasets.fields import keyed
from jirei.pipeline.errors import FileError, JobError, describe

ATTRIBUTE = "jirei_sensing"
SENSING_KEYS = ("rate", "gop", "matrix", "step", "seed")  # stored, in the order of the fields of `Sensing`
GROUPS = {True: "keys", False: "measurements"}
UNREADABLE = (KeyError, TypeError, ValueError, AttributeError, IndexError, RuntimeError, FileNotFoundError)


def _describe(layout: Layout) -> dict[str, Any]:
    sensing = {key: np.asarray(value).item() for key, value in keyed(SENSING_KEYS, layout.sensing).items()}
    return {"sizes": layout.sizes, "bits": layout.bits, "header": layout.attachment.decode("latin-1"), **sensing}


def _checksum(layout: Layout, row: int, planes: Planes) -> int:
    """Zarr reads a lost chunk as zeros and checks no metadata, so each frame is tied to its place and its layout."""
    checksum = zlib.crc32(json.dumps([row, _describe(layout)], sort_keys=True).encode())
    for plane in planes:
        checksum = zlib.crc32(np.ascontiguousarray(plane, plane.dtype.newbyteorder("<")).data, checksum)
    return checksum


@dataclass(frozen=True)
class StoredFrame:
    """One frame of a store, not yet read."""

    key: bool
    path: Path
    row: int
    checksum: int

    def load(self, layout: Layout) -> Planes:
        try:
            arrays = (
                zarr.open_array(self.path / GROUPS[self.key] / str(plane), mode="r")
                for plane in range(len(layout.sizes))
            )
            planes = tuple(np.asarray(array[self.row]) for array in arrays)
        except UNREADABLE as error:
            raise CorruptError(f"the store is damaged ({describe(error)})") from error
        if _checksum(layout, self.row, planes) != self.checksum:
            raise CorruptError("the store is damaged: a chunk is lost or altered, or the attributes are")
        return planes


def _attributes(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"][ATTRIBUTE])
    except (*UNREADABLE, NotADirectoryError):
        return None


def read_store(path: Path) -> tuple[Layout, list[StoredFrame]]:
    if (fields := _attributes(path)) is None:
        raise CorruptError("this folder is not a sensing store: make one with `jirei sense`")
    if fields.get("version") != VERSION:
        raise UnsupportedError(f"the store has format version {fields.get('version')}, which needs a newer jirei")
    try:
        sensing = Sensing(*(fields[key] for key in SENSING_KEYS))
        sizes = tuple((rows, columns) for rows, columns in fields["sizes"])
        layout = Layout(sizes, fields["bits"], sensing, fields["header"].encode("latin-1"))
        checksums = np.asarray(zarr.open_array(path / "checksums", mode="r")[:]).tolist()
    except UNREADABLE as error:
        raise CorruptError(f"the store is damaged ({describe(error)})") from error
    frames, rows = [], {True: 0, False: 0}
    for index, checksum in enumerate(checksums):
        key = index % sensing.gop == 0 or index == len(checksums) - 1
        frames.append(StoredFrame(key, path.absolute(), rows[key], checksum))
        rows[key] += 1
    if len(frames) != fields.get("frames"):
        raise CorruptError("the store is damaged: its counts of frames disagree")
    return layout, frames


@contextlib.contextmanager
def _replacing_store(target: Path) -> Iterator[Path]:
    """A folder that becomes the target once it is complete."""
    if target.exists() and _attributes(target) is None and not (target.is_dir() and not any(target.iterdir())):
        raise JobError(f"{target} exists and is not a sensing store: name another, or remove it")
    target = target.resolve()
    draft, old = (target.with_name(f".jirei-{secrets.token_hex(6)}.{ending}") for ending in ("part", "old"))
    try:
        draft.mkdir()
        yield draft
        if target.exists():
            target.rename(old)
        draft.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_store(target: Path, layout: Layout, frames: Iterable[Sensed], profile: str) -> int:
    """Write the frames as they come, and return the store's size in bytes."""
    with _replacing_store(target) as draft:
        root = zarr.create_group(draft)

        def growing(key: bool, shapes: Iterable[tuple[int, ...]], **options: Any) -> list[Any]:
            group = root.create_group(GROUPS[key])
            return [
                group.create_array(str(plane), shape=(0, *shape), chunks=(1, *shape), **options)
                for plane, shape in enumerate(shapes)
            ]

        packing = [BloscCodec(cname="zstd", shuffle="bitshuffle"), Crc32cCodec()]
        arrays = {
            True: growing(
                True, layout.sizes, dtype=layout.dtype, serializer=JireiCodec(profile, axes="tyx"), compressors=None
            ),
            False: growing(False, [(count,) for count in layout.counts], dtype="int64", compressors=packing),
        }
        checksums = []
        for frame in frames:
            checksums.append(_checksum(layout, arrays[frame.key][0].shape[0], frame.planes))
            for array, plane in zip(arrays[frame.key], frame.planes, strict=True):
                array.append(plane[None])
        root.create_array("checksums", data=np.array(checksums, np.uint32), chunks=(max(len(checksums), 1),))
        root.attrs[ATTRIBUTE] = {"version": VERSION, "frames": len(checksums), **_describe(layout)}
        return sum(file.stat().st_size for file in draft.rglob("*") if file.is_file())
