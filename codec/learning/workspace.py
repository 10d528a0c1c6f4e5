"""What all passes over a plane share, and the encoder's two later passes over the records that `step.run` left."""

import threading
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.memory import Floats, aligned, load, peek, poke, prefetch, store
from jirei.codec.learning.model import Model
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.coding import CodeStream, code_value, code_window
from jirei.codec.learning.stages.mixture import MixtureSizes, bound_window, record_size
from jirei.codec.learning.stages.regions import (
    Regions,
    code_length,
    correct,
    corrected_odds,
    gather_parameters,
    new_regions,
)

LARGEST_KEPT = 2**24  # floats
_thread = threading.local()


class Workspace(NamedTuple):
    sizes: MixtureSizes
    counted: bool  # whether there are any counts
    regions: Regions
    records: Floats  # a ring of steps
    corrected: Floats  # a record with its regions' parameters applied
    block: Floats


def _ring(size: int) -> Floats:
    """Room for an encoder's records. A thread keeps it from plane to plane, as fresh pages cost a tenth of the time."""
    if size > LARGEST_KEPT:
        return aligned(size)
    if len(getattr(_thread, "ring", ())) < size:
        _thread.ring = aligned(size)
    return np.asarray(_thread.ring[:size])


def new_workspace(model: Model, counted: bool, height: int, width: int, steps: int) -> Workspace:
    point_masses = model.recalls + model.neighbours
    sizes = MixtureSizes(model.free, model.gaussians, model.examples, model.recalls, point_masses, model.predictors)
    size = record_size(sizes)
    records = (_ring(steps * size) if steps > 1 else aligned(size)).reshape(steps, size)
    block = aligned(48 * px.MOST_COMPONENTS)
    return Workspace(sizes, counted, new_regions(height, width), records, aligned(size), block)


@inline
def prefetch_record(workspace: Workspace, step: int, first: int, last: int) -> None:
    """An encoder's ring of records is too big for the cache, so each is sent for in parts, ahead of its use."""
    if len(workspace.records) > 1:
        record = workspace.records[step % len(workspace.records)]
        for at in range(first, min(last, record.size), 16):
            prefetch(record, at)


@kernel
def try_parameters(first: int, last: int, workspace: Workspace, savings: Floats) -> None:
    """Add to each region's `savings` the nats that its parameters would take off the real code."""
    sizes, counted, regions, records, corrected, block = workspace
    for step in range(first, last):
        record = records[step % len(records)]
        if gather_parameters(regions, record):
            correct(sizes, regions.offsets, record, corrected)
            bound_window(sizes, corrected, load(record, rec.WINDOW))
            length = code_length(corrected, corrected_odds(sizes, counted, record, corrected, block), block)
            store(block, 0, load(record, rec.LENGTH) - length)
            for lane in range(16):
                region = np.int64(peek(record, rec.REGION + lane))
                poke(savings, region, peek(savings, region) + peek(block, lane))


@kernel
def emit(first: int, last: int, workspace: Workspace, stream: CodeStream) -> None:
    """Code recorded steps, now that their regions' parameters are settled."""
    sizes, counted, regions, records, corrected, block = workspace
    for step in range(first, last):
        record = records[step % len(records)]
        prefetch_record(workspace, step + 1, 0, rec.FACTORS)
        adjusted = gather_parameters(regions, record)
        if adjusted:
            correct(sizes, regions.offsets, record, corrected)
        code_window(stream, sizes, corrected if adjusted else record, not adjusted)
        if adjusted:
            corrected_odds(sizes, counted, record, corrected, block)
        code_value(stream, corrected if adjusted else record)
