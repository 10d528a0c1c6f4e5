"""Checksums and general-purpose compression for all that is not a tile."""

import contextlib
import json
from collections.abc import Iterable
from typing import Any

import google_crc32c
import imagecodecs

from jirei.codec import CorruptError
from jirei.codec.container.varints import Reader, sized

_PLAIN, _ZSTD = b"\0", b"\1"
_PROBE = 2**16  # bytes that show whether the rest is worth an effort


def checksum(data: bytes) -> int:
    return int(google_crc32c.value(data))


def add_checksum(data: bytes) -> bytes:
    """The data followed by its CRC32C, as zarr's `crc32c` codec writes it."""
    return data + checksum(data).to_bytes(4, "little")


def strip_checksum(data: bytes, what: str) -> bytes:
    if len(data) <= 4 or checksum(data[:-4]).to_bytes(4, "little") != data[-4:]:
        raise CorruptError(f"{what} is truncated or altered: its checksum does not match")
    return data[:-4]


def dump_checked(version: int, name: str, body: dict[str, Any]) -> bytes:
    """JSON with its format version and a checksum, laid out so that every release can tell that version."""
    fields = {"format": version, "crc32c": checksum(json.dumps([version, body]).encode()), name: body}
    return json.dumps(fields, separators=(",", ":")).encode()


def load_checked(text: bytes | None, name: str) -> tuple[int, dict[str, Any]] | None:
    """The version and the body; None if the text is missing or altered."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        fields = json.loads(text or b"")
        if checksum(json.dumps([fields["format"], fields[name]]).encode()) == fields["crc32c"]:
            return fields["format"], fields[name]
    return None


def frame_parts(parts: Iterable[bytes]) -> bytes:
    return add_checksum(b"".join(map(sized, parts)))


def unframe_parts(data: bytes, what: str) -> list[bytes]:
    reader, parts = Reader(strip_checksum(data, what)), []
    while reader.left:
        parts.append(reader.sized())
    return parts


def zstd_compress(data: bytes) -> bytes:
    """A Zstandard frame, made quickly if the data's start looks compressed already."""
    dense = len(data) > _PROBE and len(imagecodecs.zstd_encode(data[:_PROBE], level=1)) > 0.9 * _PROBE
    return bytes(imagecodecs.zstd_encode(data, level=1 if dense else 9))


def zstd_decompress(data: bytes) -> bytes:
    try:
        return bytes(imagecodecs.zstd_decode(data))
    except imagecodecs.ZstdError as error:
        raise CorruptError(f"compressed bytes are altered: {error}") from error


def to_blob(data: bytes) -> bytes:
    """The data, compressed if that makes it smaller, behind a byte that says which."""
    return _PLAIN + data if len(data) < 32 else min(_PLAIN + data, _ZSTD + zstd_compress(data), key=len)


def from_blob(data: bytes) -> bytes:
    return zstd_decompress(data[1:]) if data[:1] == _ZSTD else data[1:]
