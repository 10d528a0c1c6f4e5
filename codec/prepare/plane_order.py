"""The encoder's decisions about a tile's frames and channels, and the walk through its planes that they imply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, sized
from jirei.codec.entropy.general_purpose import deflate, inflate
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.memory import Floats
from jirei.codec.prepare.motion import Vectors, blocks, displace, find_motion
from jirei.codec.prepare.plane import MOVING, Plane

Stack = NDArray[np.uint16]  # one channel's levels: frames, rows, columns

# How a channel stands to those before it: what the search subtracts, or that it is a copy and is not coded.
UNRELATED, FOLLOWS_SIBLING, FOLLOWS_ELDER, COPIES_SIBLING = range(4)
# How a plane stands to the frame before.
KEY, MOVED, REPEATED = range(3)


@dataclass(frozen=True)
class PlaneOrder:
    relations: NDArray[np.uint8]  # for each channel
    modes: NDArray[np.uint8]  # for each frame and channel
    vectors: Vectors  # for each frame, on the first channel's grid

    def to_bytes(self) -> bytes:
        head = self.relations[1:].tobytes()
        if len(self.modes) == 1:
            return head
        changes = np.diff(self.vectors[1:].reshape(-1, 2), axis=0, prepend=np.zeros((1, 2), np.int8))
        return head + sized(deflate(self.modes[1:].tobytes() + changes.tobytes()))

    @classmethod
    def read(cls, reader: Reader, shape: tuple[int, ...], channels: int) -> "PlaneOrder":
        """`shape` is the first channel's."""
        relations = np.frombuffer(b"\0" + reader.take(channels - 1), np.uint8)
        modes, vectors = np.zeros((shape[0], channels), np.uint8), np.zeros((shape[0], *blocks(shape[1:])), np.int8)
        if shape[0] > 1:
            table = np.frombuffer(inflate(reader.sized(), modes[1:].size + vectors[1:].size), np.uint8)
            modes[1:] = table[: modes[1:].size].reshape(-1, channels)
            changes = table[modes[1:].size :].view(np.int8).reshape(-1, 2)
            vectors[1:] = np.cumsum(changes, axis=0, dtype=np.int8).reshape(vectors[1:].shape)
        if relations.max() > COPIES_SIBLING or modes.max() > REPEATED:
            raise CorruptError("the tile is altered: its plan has an unknown entry")
        return cls(relations, modes, vectors)


def _slopes(stack: NDArray[np.uint16] | Floats) -> Floats:
    """Differences along some of the rows: enough to compare planes by."""
    rows = stack.reshape(-1, stack.shape[-1])
    return np.diff(rows[:: max(rows.size >> 15, 1)].astype(np.float32), axis=1)


def _relation(stack: Stack, earlier: Sequence[Stack]) -> int:
    alike = [other for other in earlier[:2] if other.shape == stack.shape] if earlier[0].shape == stack.shape else []
    if alike and np.array_equal(stack, alike[0]):
        return COPIES_SIBLING
    slopes = _slopes(stack)
    return int(np.argmin([np.abs(slopes).sum(), *(np.abs(slopes - _slopes(other)).sum() for other in alike)]))


def _correlation(a: Floats, b: Floats) -> float:
    a, b = a.ravel() - a.mean(dtype=np.float64), b.ravel() - b.mean(dtype=np.float64)
    return float((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum() + 1e-9))


def _is_cut(frame: NDArray[np.uint16], past: NDArray[np.uint16], vectors: Vectors) -> bool:
    """Whether neither the past frame's layout nor, once moved, its detail is like this one's."""
    if frame.shape[1] < 2 or _correlation(frame[::4, ::4].astype(np.float32), past[::4, ::4].astype(np.float32)) > 0.6:
        return False
    moved = np.empty((1, *past.shape), np.float32)
    displace(past[None].astype(np.float32, order="C"), vectors, 1, 1, moved)
    return _correlation(_slopes(frame), _slopes(moved)) < 0.2


def choose_order(stacks: Sequence[Stack], tops: Sequence[int]) -> PlaneOrder:
    relations, coded = np.zeros(len(stacks), np.uint8), list[Stack]()
    for channel, stack in enumerate(stacks):
        if tops[channel]:
            relations[channel] = _relation(stack, coded) if coded else UNRELATED
            coded = coded if relations[channel] == COPIES_SIBLING else [stack, *coded]
    lead = next((stack for stack in reversed(coded) if stack.shape == stacks[0].shape), stacks[0])
    modes, vectors = (
        np.zeros((len(lead), len(stacks)), np.uint8),
        np.zeros((len(lead), *blocks(lead.shape[1:])), np.int8),
    )
    for frame in range(1, len(lead)):
        modes[frame] = [REPEATED if np.array_equal(stack[frame], stack[frame - 1]) else MOVED for stack in stacks]
        if not np.array_equal(lead[frame], lead[frame - 1]):
            found = find_motion(lead[frame], lead[frame - 1], vectors[frame - 1])
            if _is_cut(lead[frame], lead[frame - 1], found):
                modes[frame, modes[frame] == MOVED] = KEY
            else:
                vectors[frame] = found
    return PlaneOrder(relations, modes, vectors)


@dataclass
class _History:
    """One channel's pixels and errors: in this frame, then the last and a fading mean of the rest, both moved."""

    now: Floats
    past: Floats
    older: Floats

    def move_on(self, vectors: Vectors, cell: tuple[int, int]) -> None:
        past, older = np.empty_like(self.now), np.empty_like(self.now)
        displace(self.now, vectors, *cell, past)
        displace((self.past + self.older) * np.float32(0.5), vectors, *cell, older)
        self.past, self.older = past, older


def _shrink(layers: Floats, cell: tuple[int, int]) -> Floats:
    """Luma on the chroma's grid."""
    parts = [layers[:, y :: cell[0], x :: cell[1]] for y in range(cell[0]) for x in range(cell[1])]
    return np.ascontiguousarray(sum(parts[1:], parts[0]) * np.float32(1 / len(parts)))


def _references(own: _History | None, siblings: Sequence[_History]) -> list[Floats]:
    """In the order that the kinds define. `own` is None in a key frame."""
    if own is None:
        return [sibling.now for sibling in siblings]
    if not siblings:
        return [own.past, own.older]
    return [own.past, siblings[0].now, siblings[0].past, siblings[1].now if len(siblings) > 1 else own.older]


def walk(stacks: Sequence[Stack], tops: Sequence[int], order: PlaneOrder) -> Iterator[Plane]:
    """The planes in coding order. The caller codes each before asking for the next; `stacks` gets what it decoded."""
    histories: dict[tuple[int, bool], _History] = {}  # by channel, and whether shrunk to the chroma's grid
    cell = (stacks[0].shape[1] // stacks[-1].shape[1], stacks[0].shape[2] // stacks[-1].shape[2])

    def keep(key: tuple[int, bool], layers: Floats, moved: bool) -> _History:
        history = histories[key] if moved else _History(layers, layers, layers)
        history.now = layers
        if len(order.modes) > 1:
            histories[key] = history
        return history

    for frame, modes in enumerate(order.modes):
        if (modes == MOVED).any():
            for (channel, shrunk), history in histories.items():
                history.move_on(order.vectors[frame], cell if channel or shrunk else (1, 1))
        siblings, last = list[_History](), None
        for channel, (stack, top, mode, relation) in enumerate(zip(stacks, tops, modes, order.relations, strict=True)):
            if not top:
                continue
            if relation == COPIES_SIBLING:
                if last is None or last.shape != stack.shape:
                    raise CorruptError("the tile is altered: a channel copies one that is not there")
                stack[frame] = np.minimum(last[frame], top)
                continue
            if mode == REPEATED:
                stack[frame], layers = stack[frame - 1], histories[channel, False].now
            else:
                layers = np.zeros((2, *stack.shape[1:]), np.float32)
                layers[0] = stack[frame]
                references = _references(histories[channel, False] if mode == MOVED else None, siblings)
                base = min(int(relation), len(siblings))
                kind, base = (MOVING + len(siblings), (1, 2, 4)[base]) if mode == MOVED else (len(siblings), base)
                stacked = np.array(references, np.float32).reshape(len(references), *layers.shape)
                yield Plane(frame, channel, kind, layers, stacked, base, top)
                stack[frame] = layers[0]
            history = keep((channel, False), layers, mode != KEY)
            if stack.shape != stacks[-1].shape:
                history = keep((channel, True), _shrink(layers, cell), mode != KEY)
            siblings, last = [history, *siblings[:1]], stack
