"""Packs: small things laid end to end in one object, which is named by its content. Records index them."""

import hashlib
from collections.abc import Sequence

from jirei.pipeline.archive.framing import frame_parts, unframe_parts
from jirei.pipeline.archive.names import PACKS
from jirei.pipeline.archive.records import Piece, Record
from jirei.pipeline.archive.segments import Row
from jirei.pipeline.archive.store import Store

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

    def close(self, store: Store, rows: Sequence[Row]) -> list[Row]:
        """Write the pack, and give its name to the records that have pieces in it."""
        if not self._pieces:
            return list(rows)
        data = b"".join(self._pieces)
        name = hashlib.sha256(data).hexdigest()[:24]
        store.put(f"{PACKS}/{name}", data)

        def named(record: Record) -> Record:
            piece = record.piece
            return record._replace(piece=piece._replace(pack=name)) if piece and not piece.pack else record

        return [(named(record), costs) for record, costs in rows]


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
        return unframe_parts(
            data[at : at + piece.length], f"tile 0 or the rest of the file, at {piece.offset} in {key},"
        )
