"""Parity groups: Reed–Solomon over some of the objects that never change.

The members, end to end, are cut into blocks, and dealt out to the stripes in turn, so that a run of damage is spread
over all of them. A checksum for each block tells where the damage lies.
"""

import itertools
import json
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jirei.codec import CorruptError
from jirei.codec.container.varints import Reader, sized
from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.storage import reed_solomon
from jirei.pipeline.archive.storage.framing import checksum, frame_parts, unframe_parts, zstd_compress, zstd_decompress
from jirei.pipeline.archive.storage.names import PARITY
from jirei.pipeline.archive.storage.objects import StoredObject, content_name
from jirei.pipeline.archive.storage.store import Store

DEFAULT_PERCENT = 1.0
LEAST_RUN = 4096  # bytes of damage in one place that any group can heal
BLOCKS = 2048  # in a group, unless they would be smaller than this:
LEAST_BLOCK = 512


@dataclass(frozen=True)
class Layout:
    percent: float
    block: int  # bytes
    stripes: int
    data_rows: int  # a row has one block of each stripe
    parity_rows: int
    members: Sequence[StoredObject]

    @classmethod
    def choose(cls, members: Sequence[StoredObject], percent: float, run: int) -> "Layout":
        """With parity of that share of the members' bytes, and enough to heal a run of so many."""
        total = sum(member.size for member in members)
        block = max(-(-total // (64 * BLOCKS)) * 64, LEAST_BLOCK)
        blocks = max(-(-total // block), 1)
        wanted = min(math.ceil(max(total * percent / 100, run) / block) + 1, blocks)  # a run seldom starts at a block
        fewest = -(-(blocks + wanted) // (reed_solomon.MOST_ROWS - 2))
        stripes = min(range(fewest, 2 * fewest + 1), key=lambda stripes: -(-wanted // stripes) * stripes)
        return cls(percent, block, stripes, -(-blocks // stripes), -(-wanted // stripes), members)

    def rows(self, contents: Sequence[bytes | None], parity: bytes = b"") -> reed_solomon.Rows:
        """By row, stripe and byte. What is missing or cut short is filled with zeros."""
        rows = np.zeros((self.data_rows + self.parity_rows, self.stripes, self.block), np.uint8)
        data_size = rows[: self.data_rows].size
        places = [*self.spans(), slice(data_size, rows.size)]
        for place, content in zip(places, [*contents, parity], strict=True):
            found = np.frombuffer(content or b"", np.uint8)[: place.stop - place.start]
            rows.reshape(-1)[place][: len(found)] = found
        return rows

    def spans(self) -> list[slice]:
        edges = itertools.accumulate((member.size for member in self.members), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(edges)))


def _block_checksums(rows: reed_solomon.Rows) -> bytes:
    return np.array([checksum(block.tobytes()) for block in rows.reshape(-1, rows.shape[2])], "<u4").tobytes()


def write_group(store: Store, epoch: int, objects: dict[StoredObject, bytes], percent: float, any_one: bool) -> str:
    """Write the parity of these objects, and give its name. With `any_one`, it can replace the largest of them."""
    members = [StoredObject.of(member.key, data, member.content) for member, data in objects.items()]
    layout = Layout.choose(members, percent, max(LEAST_RUN, any_one * max(member.size for member in members)))
    rows = layout.rows(list(objects.values()))
    flat = rows.reshape(len(rows), -1)
    flat[layout.data_rows :] = reed_solomon.encode(flat[: layout.data_rows], layout.parity_rows)
    description = json.dumps(keyed(schema.PARITY_GROUP, layout), separators=(",", ":")).encode()
    data = sized(frame_parts([zstd_compress(description), _block_checksums(rows)])) + flat[layout.data_rows :].tobytes()
    store.create_named(f"{PARITY}/{(name := f'{percent:g}-{content_name(data, epoch, 16)}')}", data)
    return name


def percent_of(name: str) -> float:
    """A group's name tells how strong it was, even once it is lost."""
    return float(name.rpartition("-")[0])


@dataclass(frozen=True)
class Findings:
    damaged: Sequence[StoredObject]
    healed: dict[StoredObject, bytes]  # those of them that the parity gave back
    parity_is_sound: bool


class Group:
    """A stored group. Raises `CorruptError` if its description is lost."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._key = store, f"{PARITY}/{name}"
        reader = Reader(start := store.get(self._key, 0, 10))
        length = reader.varint(2**31)
        self._parity_at = len(start) - reader.left + length
        description, self._checksums = unframe_parts(store.get(self._key, self._parity_at - length, length), self._key)
        *sizes, members = map(json.loads(zstd_decompress(description)).get, schema.PARITY_GROUP)
        self.layout = Layout(*sizes, [StoredObject(*member) for member in members])  # type: ignore[call-arg]

    def examine(self) -> Findings:
        """Read all of the group, and rebuild in memory whatever is damaged."""
        layout, parity = self.layout, (self._store.find(self._key) or b"")[self._parity_at :]
        contents = self._store.each(self._store.find, [member.key for member in layout.members])
        rows = layout.rows(contents, parity)
        damaged = [one for one, data in zip(layout.members, contents, strict=True) if not one.is_held_by(data)]
        del contents
        sound = np.frombuffer(_block_checksums(rows), "<u4") == np.frombuffer(self._checksums, "<u4")
        sound = sound.reshape(rows.shape[:2])
        for stripe in np.flatnonzero(~sound[: layout.data_rows].all(axis=0)):
            if sound[:, stripe].sum() >= layout.data_rows:
                data = reed_solomon.decode(rows[:, stripe], sound[:, stripe], layout.parity_rows)
                rows[: layout.data_rows, stripe] = data
        spans = dict(zip(layout.members, layout.spans(), strict=True))
        rebuilt = {member: rows.reshape(-1)[spans[member]].tobytes() for member in damaged}
        healed = {member: data for member, data in rebuilt.items() if member.is_held_by(data)}
        is_whole = bool(sound[layout.data_rows :].all()) and len(parity) == rows[layout.data_rows :].size
        return Findings(damaged, healed, is_whole)


class Healer:
    """Gives an object's true bytes, and writes nothing. It reads the groups' descriptions when it is first asked."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._last: tuple[Group | None, dict[StoredObject, bytes]] = None, {}
        self._lock = threading.Lock()

    @cached_property
    def _groups(self) -> dict[str, list[tuple[Group, StoredObject]]]:
        def read(name: str) -> Group | None:
            try:
                return Group(self._store, name)
            except CorruptError:
                return None

        found: dict[str, list[tuple[Group, StoredObject]]] = {}
        for group in filter(None, self._store.each(read, self._store.names(PARITY))):
            for member in group.layout.members:
                found.setdefault(member.identity, []).append((group, member))
        return found

    def fetch(self, key: str, content: str = "") -> bytes | None:
        with self._lock:
            for group, member in self._groups.get(content or key, ()):
                data = self._last[1].get(member) or self._store.find(member.key)  # a copy may be sound
                if not member.is_held_by(data) and self._last[0] is not group:
                    self._last = group, group.examine().healed
                    data = self._last[1].get(member)
                if member.is_held_by(data):
                    return data
        return None
