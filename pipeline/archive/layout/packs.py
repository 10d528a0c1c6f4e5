"""Packs: small things laid end to end in one object, which is named by its content. Records index them."""

from collections.abc import Sequence

from jirei.pipeline.archive.layout.costs import Row
from jirei.pipeline.archive.layout.records import Piece, Record
from jirei.pipeline.archive.storage.framing import frame_parts, unframe_parts
from jirei.pipeline.archive.storage.names import PACKS
from jirei.pipeline.archive.storage.objects import StoredObject, content_name
from jirei.pipeline.archive.storage.store import Store

READ_AHEAD = 2**22  # bytes; neighbours in the catalogue are neighbours in a pack


class PackWriter:
    """One pack in the making."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self.size = 0

    def add(self, parts: Sequence[bytes]) -> Piece:
        """The piece names no pack until `close`."""
        self._pieces.append(frame_parts(parts))
        self.size += len(self._pieces[-1])
        return Piece("", self.size - len(self._pieces[-1]), len(self._pieces[-1]))

    def close(self, store: Store, epoch: int, rows: Sequence[Row]) -> tuple[list[Row], list[StoredObject]]:
        """Write the pack, if it has any piece, and give its name to the records that have pieces in it."""
        if not self._pieces:
            return list(rows), []
        pack = write_pack(store, epoch, b"".join(self._pieces))

        def named(record: Record) -> Record:
            piece = record.piece
            return record._replace(piece=piece._replace(pack=pack_name(pack))) if piece and not piece.pack else record

        return [(named(record), costs) for record, costs in rows], [pack]


def write_pack(store: Store, epoch: int, data: bytes) -> StoredObject:
    store.create_named(key := f"{PACKS}/{content_name(data, epoch, 24)}", data)
    return StoredObject.of(key, data)


def pack_name(pack: StoredObject) -> str:
    return pack.key.removeprefix(f"{PACKS}/")


class PackReader:
    def __init__(self, store: Store, read_ahead: int = READ_AHEAD) -> None:
        self._store = store
        self._read_ahead = read_ahead
        self._held = ("", 0, b"")

    def parts(self, piece: Piece) -> list[bytes]:
        pack, start, data = self._held
        key = f"{PACKS}/{piece.pack}"
        if pack != piece.pack or not start <= piece.offset <= start + len(data) - piece.length:
            start, data = piece.offset, self._store.get(key, piece.offset, max(piece.length, self._read_ahead))
            self._held = piece.pack, start, data
        at = piece.offset - start
        return piece_parts(piece, data[at : at + piece.length])


def piece_parts(piece: Piece, data: bytes) -> list[bytes]:
    return unframe_parts(data, f"tile 0 or the rest of the file, at {piece.offset} in {PACKS}/{piece.pack},")
