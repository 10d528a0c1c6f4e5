"""Reading many coded files at once: neighbours in a pack are fetched together, and tiles of a kind decoded together."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import Shape
from jirei.pipeline.archive.coding.payloads import decode_payloads
from jirei.pipeline.archive.layout.grid import extent
from jirei.pipeline.archive.layout.packs import piece_parts
from jirei.pipeline.archive.layout.records import Piece, Record
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.archive.storage.names import PACKS
from jirei.pipeline.archive.storage.store import Store

LOCAL_GAP, REMOTE_GAP = 2**16, 2**19  # bytes between two pieces that cost less to read than another request does


def _neighbours(pieces: Sequence[Piece], gap: int) -> Iterator[list[Piece]]:
    run: list[Piece] = []
    for piece in sorted(set(pieces)):
        if run and (piece.pack != run[-1].pack or piece.offset > run[-1].offset + run[-1].length + gap):
            yield run
            run = []
        run.append(piece)
    yield from filter(None, [run])


def _fetch_pieces(store: Store, pieces: Sequence[Piece]) -> dict[Piece, list[bytes]]:
    def fetch(run: Sequence[Piece]) -> list[tuple[Piece, list[bytes]]]:
        start = run[0].offset
        data = store.get(f"{PACKS}/{run[0].pack}", start, run[-1].offset + run[-1].length - start)
        return [(one, piece_parts(one, data[one.offset - start : one.offset - start + one.length])) for one in run]

    runs = _neighbours(pieces, LOCAL_GAP if store.fs is None else REMOTE_GAP)
    return dict(itertools.chain.from_iterable(store.each(fetch, runs)))


def gather(contents: Contents, wanted: Sequence[tuple[Record, int]]) -> list[NDArray[Any]]:
    """Whole arrays as their files have them, by record and index. None may lie in a bundle."""
    pieces = _fetch_pieces(contents.store, [one.piece for one, _ in wanted if one.piece and not one.sharded])
    tiles: list[tuple[int, Shape]] = []
    alike = defaultdict(list)
    for number, (record, index) in enumerate(wanted):
        array = record.arrays[index]
        if record.prior:
            contents.prior(record.prior)
        for position in itertools.product(*map(range, array.grid.tile_counts)) if array.tile else [()]:
            shape = extent(array.grid.tile_window(position)) if array.tile else array.shape
            alike[shape, array.dtype, array.axes].append(len(tiles))
            tiles.append((number, position))

    def payload(tile: tuple[int, Shape]) -> bytes:
        record, index = wanted[tile[0]]
        if record.piece and not record.sharded:
            return pieces[record.piece][1 + index]
        return contents.payload(record, index, tile[1])

    payloads, found = contents.store.each(payload, tiles), dict[int, NDArray[Any]]()
    for (shape, dtype, axes), members in alike.items():
        decoded = decode_payloads([payloads[at] for at in members], shape, dtype, axes)
        for member, samples in zip(members, decoded, strict=True):
            number, position = tiles[member]
            array = wanted[number][0].arrays[wanted[number][1]]
            samples = array.unsorted(samples)
            if shape == array.shape:
                found[number] = samples
            else:
                if number not in found:
                    found[number] = np.empty(array.shape, dtype)
                found[number][array.grid.tile_window(position)] = samples
    arrays = (record.arrays[index] for record, index in wanted)
    return [found[at] if at in found else np.empty(array.shape, array.dtype) for at, array in enumerate(arrays)]
