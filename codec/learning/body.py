"""A tile's channels through the learning model, and the body of the payload that results."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.codec.container.varints import Reader
from jirei.codec.entropy.range_coder import finish, new_decoder, new_encoder, overran
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.memory import Floats
from jirei.codec.learning.model import TOOLS, Model
from jirei.codec.learning.plane_coder import Learner, PlaneCoder, load_kernels
from jirei.codec.learning.prior import DIGEST_BYTES, Prior, find_prior, register_prior
from jirei.codec.learning.region_fit import BIT, RegionParameters
from jirei.codec.learning.stages.coding import new_stream
from jirei.codec.learning.stages.regions import SIDE
from jirei.codec.prepare.plane import MOVING, Plane
from jirei.codec.prepare.plane_order import PlaneOrder, Stack, choose_order, walk

CUSTOM_PRIOR = 128  # in the body's first byte, beside a bit for each of TOOLS that is off


@cache
def shipped_prior(model_id: int) -> Prior:
    return Prior((files("jirei.codec.learning") / "weights" / f"{model_id}.prior").read_bytes())


def learners(
    model: Model, weights: Floats, stacks: Sequence[Stack], planes: Iterator[Plane]
) -> Iterator[tuple[Plane, Learner]]:
    """Each plane with its learner. Moving planes of a kind share one; a key frame starts afresh, as a still would."""
    kept: dict[int, Learner] = {}
    frame = 0
    for plane in planes:
        if plane.frame != frame or plane.kind < 2:
            kept, frame = {kind: learner for kind, learner in kept.items() if kind >= MOVING}, plane.frame
        if plane.kind not in kept:
            samples = stacks[plane.channel].size if plane.kind >= MOVING else plane.layers[0].size
            kept[plane.kind] = Learner(model, plane.kind, weights[plane.kind], samples)
        yield plane, kept[plane.kind]


def _region_rows(plane: Plane, coder: PlaneCoder) -> NDArray[np.void]:
    regions, (_, height, width) = coder.workspace.regions, plane.layers.shape
    rows = np.zeros(regions.active.size - 1, REGION)
    y, x = (SIDE * index for index in np.divmod(np.arange(len(rows)), regions.across))
    rows["frame"], rows["channel"], rows["y"], rows["x"] = plane.frame, plane.channel, y, x
    rows["height"], rows["width"] = np.minimum(height - y, SIDE), np.minimum(width - x, SIDE)
    rows["bits"], rows["parameters"] = regions.sums[:-1, 0] / BIT, regions.parameters[:-1]
    return rows


def encode_stacks(
    stacks: Sequence[Stack], tops: Sequence[int], model: Model, prior: Prior | None, without: frozenset[str], limit: int
) -> tuple[bytes, NDArray[np.void]] | None:
    """The body and its regions' records, or None once it is plain that it will take more than `limit` bytes."""
    load_kernels()
    if prior:
        register_prior(prior)  # so that this process can decode what it wrote
    weights = (prior or shipped_prior(model.id)).weights
    order, parameters, stream = choose_order(stacks, tops), RegionParameters(), new_stream(new_encoder(limit))
    rows, before = [np.zeros(0, REGION)], 0
    for plane, learner in learners(model, weights, stacks, walk(stacks, tops, order)):
        coder = PlaneCoder(model, without, learner, plane, recording=True)
        coder.encode(stream, partial(parameters.fit, coder, () if "regions" in without else model.trials, before))
        if overran(stream.coder):
            return None
        rows.append(_region_rows(plane, coder))
        before += len(rows[-1])
    flags = sum(1 << i for i, tool in enumerate(TOOLS) if tool in without)
    head = bytes([flags | CUSTOM_PRIOR]) + bytes.fromhex(prior.digest) if prior else bytes([flags])
    return head + order.to_bytes() + parameters.to_bytes() + finish(stream.coder), np.concatenate(rows)


def decode_stacks(
    reader: Reader, shapes: Sequence[tuple[int, int, int]], tops: Sequence[int], model: Model
) -> list[Stack]:
    flags = reader.byte()
    without = frozenset(tool for i, tool in enumerate(TOOLS) if flags >> i & 1)
    prior = find_prior(reader.take(DIGEST_BYTES).hex()) if flags & CUSTOM_PRIOR else shipped_prior(model.id)
    if prior.model_id != model.id:
        raise CorruptError("the tile is altered: its prior belongs to another model")
    order = PlaneOrder.read(reader, shapes[0], len(shapes))
    most = sum(frames * -(-height // SIDE) * -(-width // SIDE) for frames, height, width in shapes)
    parameters, stream = RegionParameters.read(reader, most), new_stream(new_decoder(reader.rest()))
    load_kernels()
    stacks, before = [np.zeros(shape, np.uint16) for shape in shapes], 0
    for plane, learner in learners(model, prior.weights, stacks, walk(stacks, tops, order)):
        coder = PlaneCoder(model, without, learner, plane, recording=False)
        parameters.apply(coder, before)
        coder.run(0, coder.steps, stream)
        if overran(stream.coder):
            raise CorruptError("the tile is truncated or altered: its code ends too soon")
        before += coder.workspace.regions.active.size - 1
    return stacks
