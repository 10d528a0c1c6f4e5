"""What the encoder chose and spent, summed over areas large enough to keep and to show on a map."""

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.memory import Bytes, Floats, Ints
from jirei.codec.swift.clip import Clip
from jirei.codec.swift.parameters import CLASSES, Parameters
from jirei.codec.swift.strips import BAND, Strips

SIDE = 64  # of an area, roughly
COLUMNS = 9


@kernel
def _describe(
    strips: Strips, classes: Bytes, vectors: Ints, bits: Floats, counts: Ints, out: NDArray[np.float64]
) -> None:
    """Each area's place and bits; and its parameters."""
    tall, wide, _ = out.shape
    for row in range(tall):
        first, last = row * strips.bands // tall, (row + 1) * strips.bands // tall
        top, bottom = row * strips.height // tall, (row + 1) * strips.height // tall
        for column in range(wide):
            low, high, area = column * strips.lanes // wide, (column + 1) * strips.lanes // wide, out[row, column]
            area[0], area[1], area[2] = top, low * strips.strip, bottom - top
            area[3] = min(high * strips.strip, strips.width) - area[1]
            for each in range(CLASSES):
                counts[each] = 0
            for band in range(first, last):
                for lane in range(low, high):
                    area[4] += bits[16 * band + lane]
                    for at in range(
                        (band * strips.lanes + lane) * strips.across, (band * strips.lanes + lane + 1) * strips.across
                    ):
                        counts[classes[at]] += 1
                        if vectors[2 * at] or vectors[2 * at + 1]:
                            area[7] += 1
            blocks, commonest = (last - first) * (high - low) * strips.across, 0
            for each in range(CLASSES):
                commonest = each if counts[each] > counts[commonest] else commonest
            area[5], area[6] = commonest + 1, 8 * counts[commonest] // blocks / 8
            area[7] = -(-8 * area[7] // blocks) / 8


def region_rows(clip: Clip, frame: int, channel: int, parameters: Parameters, bits: Floats) -> NDArray[np.void]:
    """The parameters are an area's commonest class from 1, that class's share of it, and the share with an example."""
    strips = clip.strips
    tall, wide = max(strips.height // BAND // (SIDE // BAND), 1), max(min(strips.width // SIDE, strips.lanes), 1)
    areas, counts = np.zeros((tall, wide, COLUMNS)), np.zeros(CLASSES, np.int64)
    _describe(strips, parameters.classes[0], clip.vectors.ravel(), bits, counts, areas)
    rows, table = np.zeros(tall * wide, REGION), areas.reshape(-1, COLUMNS)
    rows["frame"], rows["channel"], rows["parameters"] = frame, channel, table[:, 5:]
    rows["y"], rows["x"], rows["height"], rows["width"], rows["bits"] = table[:, :5].T
    return rows
