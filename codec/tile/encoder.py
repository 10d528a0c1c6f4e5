"""A tile to its payload: each method that may suit it is tried, and the smallest wins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.codec.container.tile_header import checksum, write_header
from jirei.codec.container.tiling import REGION, TILE_LIMIT, to_clip
from jirei.codec.container.varints import sized
from jirei.codec.entropy.general_purpose import encode_general, may_rival
from jirei.codec.errors import UnsupportedError
from jirei.codec.learning.model import Model
from jirei.codec.models import FLAT, GENERAL_PURPOSE, MODELS, NEWEST, RAW, REFERENCE, SWIFT, WITHOUT_REPEATS
from jirei.codec.prepare.channels import Arrangement
from jirei.codec.prepare.levels import Numbered, number_channels, to_keys
from jirei.codec.prepare.repeats import find_repeats
from jirei.codec.settings import Settings
from jirei.codec.transforms.choice import choose
from jirei.codec.transforms.lattices import split_pieces
from jirei.codec.transforms.plans import Plan
from jirei.codec.transforms.transform import Split

FEWEST_MODELLED = 24  # bytes; below this the model's own header outweighs what it could save
MOST_BINNED = 2**25  # bytes of keys
NO_REGIONS = np.zeros(0, REGION)

Attempt = tuple[int, bytes, NDArray[np.void]]  # a method, its body, and its regions' records


@dataclass(frozen=True)
class CodedTile:
    payload: bytes
    regions: NDArray[np.void]  # rows of `REGION`; none where no model ran


def check_supported(dtype: DTypeLike, settings: Settings) -> None:
    """Raise `UnsupportedError` unless arrays of this type can be coded with these settings."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise UnsupportedError(f"samples of type {dtype} are not supported: use bool, integers or floats")
    if settings.profile == "reference" and dtype.itemsize > 1:
        raise UnsupportedError(f"the reference profile codes 8-bit samples, not {dtype}: choose another profile")


def warm_up(settings: Settings) -> None:
    """Load the kernels that these settings need, compiling them if this machine never has."""
    if settings.profile == "reference":
        from jirei.codec.reference import planes

        planes.warm_up()
    elif settings.profile == "swift":
        from jirei.codec.swift.body import load_encoder

        load_encoder()
    else:
        from jirei.codec.learning.plane_coder import load_kernels

        load_kernels()


def _by_reference(keys: NDArray[Any], arrangement: Arrangement, settings: Settings) -> Attempt:
    from jirei.codec.reference.planes import encode_planes

    channels, without = arrangement.split(keys), settings.without
    planes = [np.ascontiguousarray(plane) for channel in channels for plane in channel]
    body, rows = encode_planes(
        planes, settings.reference, examples="examples" not in without, regions="regions" not in without
    )
    rows["channel"], rows["frame"] = np.divmod(rows["channel"], len(channels[0]))
    return REFERENCE, body, rows


def _by_model(keys: NDArray[Any], numbered: Numbered, model: Model | None, settings: Settings) -> Attempt | None:
    """With no learning model, by swift's."""
    levels, stacks = numbered
    tops, head = [each.top for each in levels], b"".join(each.to_bytes(keys.dtype) for each in levels)
    if len(head) >= keys.nbytes:
        return None
    if model is None:
        from jirei.codec.swift.body import encode_swift

        body, regions = encode_swift(stacks, tops, frozenset(settings.without))
        return SWIFT, head + body, regions
    from jirei.codec.learning.body import encode_stacks

    coded = encode_stacks(stacks, tops, model, settings.prior, frozenset(settings.without), keys.nbytes)
    return coded and (model.id, head + coded[0], coded[1])


def _smallest(*attempts: Attempt) -> Attempt:
    return min(attempts, key=lambda attempt: len(attempt[1]))


def _joined(split: Split, parts: Sequence[Attempt], shape: Sequence[int]) -> Attempt:
    body = split.head + b"".join(bytes([method]) + sized(body) for method, body, _ in parts)
    return split.method, body, parts[0][2] if [part.shape for part in split.parts] == [shape] else NO_REGIONS


def _encode_part(keys: NDArray[Any], settings: Settings, kind: str = "") -> Attempt:
    return _encode_keys(keys, Arrangement(keys.shape, False), settings, kind)


def _by_plan(plan: Plan, settings: Settings) -> Attempt:
    if plan.split is None:
        return _encode_part(plan.keys, settings)
    return _joined(plan.split, [_by_plan(part, settings) for part in plan.parts], plan.keys.shape)


def _in_bands(keys: NDArray[Any], settings: Settings, kind: str) -> Attempt:
    """Choosing bins takes eight times the memory of the keys, so a large tile is binned some rows at a time."""
    split = split_pieces(keys, 1, min(-(-2 * keys.nbytes // MOST_BINNED), keys.shape[1]), 1)
    return _joined(
        split, [_encode_part(np.ascontiguousarray(each), settings, kind) for each in split.parts], keys.shape
    )


def _encode_keys(keys: NDArray[Any], arrangement: Arrangement, settings: Settings, kind: str = "") -> Attempt:
    """`kind` is NumPy's letter for the samples' type. Without one they are a transform's part, and take no other."""
    little = keys.astype(keys.dtype.newbyteorder("<"), copy=False)
    if keys.size and (keys[0, keys.shape[1] // 2] == keys[0, 0, 0]).all() and (keys == keys[0, 0, 0]).all():
        return FLAT, little[0, 0, 0].tobytes(), NO_REGIONS
    raw: Attempt = RAW, little.tobytes(), NO_REGIONS
    if keys.nbytes < FEWEST_MODELLED:
        return raw
    if settings.profile == "reference":
        return _smallest(raw, _placed(_by_reference(keys, arrangement, settings), arrangement))
    is_swift = settings.profile == "swift"
    model = None if is_swift else MODELS[settings.prior.model_id if settings.prior else NEWEST[settings.profile]]
    best, settled = raw, False
    if not arrangement.subsampled and (repeats := find_repeats(keys)):
        reduced, table = repeats.drop(keys), repeats.to_bytes()
        method, body, regions = _encode_keys(reduced, replace(arrangement, shape=reduced.shape), settings, kind)
        repeats.restore_regions(regions)
        best = _smallest(best, (WITHOUT_REPEATS, table + bytes([method]) + body, regions))
        is_enough = model is not None and (50 * len(table) < len(body) or not model.tries_whole)
        settled = is_enough or 20 * reduced.size < keys.size
    if not settled:
        numbered, plan, is_open = number_channels(arrangement.split(keys)), None, True
        if kind and not numbered and keys.nbytes > MOST_BINNED and keys.shape[1] > 1 and not arrangement.subsampled:
            best = _smallest(best, _in_bands(keys, settings, kind))
        elif kind and not arrangement.subsampled:
            plan, is_open = choose(keys, numbered, kind == "f", is_hasty=is_swift)
        if plan:
            best = _smallest(best, _by_plan(plan, settings))
        if numbered and is_open and (modelled := _by_model(keys, numbered, model, settings)):
            best = _smallest(best, _placed(modelled, arrangement))
    if is_swift and best is not raw and not may_rival(little, len(best[1])):  # a full try would take 6% of its time
        return best
    return _smallest(best, (GENERAL_PURPOSE, encode_general(little, len(best[1])), NO_REGIONS))


def encode_tile(array: NDArray[Any], axes: str, settings: Settings) -> CodedTile:
    """Code a tile at its true extent, by whichever method gives the fewest bytes."""
    check_supported(array.dtype, settings)
    if array.size > TILE_LIMIT:
        raise UnsupportedError(f"a tile may hold {TILE_LIMIT:,} samples, not {array.size:,}: use smaller tiles")
    keys, arrangement = to_keys(to_clip(array, axes)), Arrangement.of(array.shape, axes)
    method, body, regions = _encode_keys(keys, arrangement, settings, array.dtype.kind)
    head = write_header(method, array.shape) + body
    return CodedTile(head + checksum(head, keys, array.dtype, axes), regions)


def _placed(attempt: Attempt, arrangement: Arrangement) -> Attempt:
    """With its regions in the tile's terms. Those of a rearranged plane have no place there, and report as one."""
    method, body, regions = attempt
    if not arrangement.is_plain:
        channels, bits = np.unique(regions["channel"]), np.bincount(regions["channel"], regions["bits"])
        regions = np.zeros(len(channels), REGION)
        regions["channel"], regions["bits"] = channels, bits[channels]
        regions["height"], regions["width"] = arrangement.shape[1:3]
    regions["channel"] = np.array(arrangement.order)[regions["channel"]]
    return method, body, regions
