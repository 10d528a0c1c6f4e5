"""OpenEXR in rows or tiles, uncompressed or under ZIP: an array for each layer and type of channel, in RGBA order."""

import itertools
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.unpacked import Packed, plain_offsets
from jirei.datasets.limits import MAX_STREAMS, check_size
from jirei.datasets.samples.raster import Raster, picture_shape, traits_of
from jirei.datasets.source import Damaged, NotCodable, Source
from jirei.datasets.streams.chains import DIFFERENCES, LINES, SHUFFLE, ZLIB

LONGEST_HEADER = 2**22
DEEP_OR_PARTS = 0x1800
ROWS = {0: 1, 2: 1, 3: 16}  # in a block, by compression
OTHERS = {1: "RLE", 4: "PIZ", 5: "PXR24", 6: "B44", 7: "B44A", 8: "DWAA", 9: "DWAB"}
TYPES = tuple(map(np.dtype, ("u4", "f2", "f4")))


def _attributes(head: bytes) -> tuple[dict[bytes, bytes], int]:
    found, at = {}, 8
    while head[at]:
        name = head[at : head.index(0, at)]
        at = head.index(0, at + len(name) + 1) + 5
        size = int.from_bytes(head[at - 4 : at], "little")
        found[name], at = head[at : at + size], at + size
    return found, at + 1


def _channels(listed: bytes) -> Iterator[tuple[str, int]]:
    while listed[0]:
        name, _, listed = listed.partition(b"\0")
        kind, *sampling = struct.unpack_from("<I4xii", listed)
        if sampling != [1, 1]:
            raise NotCodable("OpenEXR with subsampled channels is not recoded")
        yield name.decode(errors="replace"), kind
        listed = listed[16:]


def _layers(channels: dict[str, int]) -> list[list[str]]:
    layers: dict[tuple[str, int], list[str]] = {}
    for name in sorted(channels, key=lambda name: "ABGR".find(name.rpartition(".")[2]), reverse=True):
        layers.setdefault((name.rpartition(".")[0], channels[name]), []).append(name)
    return list(layers.values())


def open_source(file: BinaryIO) -> Source:
    with parsing("OpenEXR"):
        if int.from_bytes((head := file.read(LONGEST_HEADER))[4:8], "little") & DEEP_OR_PARTS:
            raise NotCodable("OpenEXR that is deep, or has several parts, is not recoded")
        header, table = _attributes(head)
        if (compression := header[b"compression"][0]) not in ROWS:
            raise NotCodable(f"OpenEXR under {OTHERS.get(compression, 'this compression')} is not recoded")
        channels = dict(_channels(header[b"channels"]))
        left, top, right, bottom = struct.unpack("<4i", header[b"dataWindow"])
        height, width, is_tiled, layers = bottom - top + 1, right - left + 1, bool(head[5] & 2), _layers(channels)
        wide, tall = struct.unpack_from("<II", header[b"tiles"]) if is_tiled else (width, ROWS[compression])
        wide, sizes = min(wide, width), [TYPES[channels[layer[0]]].itemsize * len(layer) for layer in layers]
        grid = -(-height // tall), -(-width // wide)
    check_size((height, width, len(channels)))
    if min(height, width) < 1 or 8 * grid[0] * grid[1] > min(file_size(file), 8 * MAX_STREAMS):
        raise Damaged(f"the OpenEXR file is cut short, or cannot hold the {width:,} × {height:,} pixels that it claims")
    places = {name: (number, place) for number, layer in enumerate(layers) for place, name in enumerate(layer)}
    layout = [number for name, kind in channels.items() for number in (TYPES[kind].itemsize, *places[name])]
    streams, skipped = [], 20 if is_tiled else 8  # a block's place and length
    starts = np.frombuffer(read_at(file, table, 8 * grid[0] * grid[1]), "<u8").clip(0, file_size(file)).tolist()
    for start, (i, j) in zip(starts, itertools.product(*map(range, grid)), strict=True):
        stored = int.from_bytes(read_at(file, start + skipped - 4, 4), "little")
        rows, columns = min(tall, height - i * tall), min(wide, width - j * wide)
        zipped = (ZLIB, (DIFFERENCES,), (SHUFFLE, 2)) if stored < rows * columns * sum(sizes) else ()
        chain = (*zipped, (LINES, columns, wide, *layout))
        streams.append(Packed(start + skipped, start + skipped + stored, rows * wide * sum(sizes), chain))
    offsets = plain_offsets(streams, [stream.start for stream in streams]).reshape(1, *grid)
    areas = np.reshape([stream.size // sum(sizes) for stream in streams], offsets.shape)
    images = []
    for number, layer in enumerate(layers):
        dtype, (shape, axes) = TYPES[channels[layer[0]]], picture_shape(height, width, len(layer))
        traits = traits_of(dtype.newbyteorder("<"), axes)
        raster = Raster(shape, dtype, traits, 8 * dtype.itemsize, (tall, wide), offsets + areas * sum(sizes[:number]))
        name = ",".join(layer) if len(layers) > 1 else ""
        images.append(Image(raster, axes, attrs={"channel_names": layer}, name=name))
    return open_images("exr", file, images, streams)
