"""Coding a layer's coefficients: a batch of blocks at a time, all at the same frequency."""

from jirei.codec.coefficients import distribution as d
from jirei.codec.coefficients import workspace as w
from jirei.codec.coefficients.distribution import Predictor, code_value
from jirei.codec.coefficients.examples import KNOWN, Examples, add_examples, find_example
from jirei.codec.coefficients.features import describe, update
from jirei.codec.coefficients.layer import Layer
from jirei.codec.coefficients.neighbourhood import begin_batch, end_batch, gather
from jirei.codec.coefficients.schedule import Schedule, next_batch, start_schedule
from jirei.codec.coefficients.zigzag import COUNT, DIAGONAL, LAST_DIAGONAL
from jirei.codec.entropy.fine_rans import DECODING, Rans
from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.lanes import if_less, lane_numbers, splat
from jirei.codec.kernels.memory import Floats, Ints, get, load, store


@kernel
def code_blocks(
    layer: Layer,
    schedule: Schedule,
    predictor: Predictor,
    examples: Examples,
    is_rich: bool,
    guides: int,
    rows: Ints,
    work: Floats,
    question: Floats,
    coder: Rans,
) -> None:
    batch, is_decoding = schedule.batch, get(coder.registers, DECODING) != 0
    start_schedule(schedule, layer, layer.extents)
    lanes = next_batch(schedule, layer, layer.extents, 0)
    while lanes:
        extent = 0
        for lane in range(lanes):
            extent = max(extent, get(layer.extents, get(batch, lane)))
        count, seen = COUNT[extent], COUNT[min(extent + 2, LAST_DIAGONAL)]
        begin_batch(layer, batch, rows, seen, is_rich, guides, work)
        gather(layer.blocks, batch, 0, 0 if is_decoding else count, work, w.QUANTISED, False)
        extents = if_less(lane_numbers(), lanes, load(work, w.EXTENT), -1.0)
        searches = examples.signatures.size > 0 and count > KNOWN
        store(work, w.OWN, 0.0)
        for k in range(KNOWN):
            store(work, w.EXAMPLE + 16 * k, 0.0)
        for k in range(count):
            if searches and k == KNOWN:
                find_example(examples, layer, rows, count, work)
            describe(work, k, is_rich, guides, predictor.network.units, question)
            live = if_less(extents, DIAGONAL[k], 0.0, 1.0)
            base = splat(0.0) if k else load(work, w.BASE)
            store(question, d.LOW, (-layer.top - base) * live)
            store(question, d.HIGH, (layer.top - base) * live)
            store(question, d.VALUE, (load(work, w.QUANTISED + 16 * k) - base) * live)
            code_value(predictor, k, question, coder)
            store(work, w.QUANTISED + 16 * k, load(question, d.VALUE) + base)
            update(work, k, is_rich, guides, question)
        end_batch(layer, batch, lanes, rows, count, is_decoding, work)
        if searches:
            add_examples(examples, batch, lanes, work)
        lanes = next_batch(schedule, layer, layer.extents, lanes)
