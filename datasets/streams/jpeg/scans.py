"""What the parser and the writer of a scan share: its plan, its state, and its departures from the usual way."""

from typing import NamedTuple, TypeAlias

import numpy as np

from jirei.codec.kernels.jit import inline
from jirei.codec.kernels.memory import Ints, Shorts, get
from jirei.datasets.streams.jpeg.markers import Frame, Scan

Band: TypeAlias = tuple[Shorts, ...]  # always four: each component's blocks in some rows of MCUs

# A plan. Then come the blocks of an MCU.
FIRST, LAST, REFINING, SHIFT, INTERVAL, PROGRESSIVE, ACROSS, DOWN, LONGEST_RUN, UNITS = range(10)
COMPONENT, TABLES, OFFSET, TO_NEXT_MCU, TO_NEXT_ROW, UNIT = range(6)

# A state. BITS holds COUNT bits that were read ahead, or are not written yet. RUN counts blocks that end early.
AT, BITS, COUNT, BLOCK, MCU, RUN, LAST_RUN, FILL, DEPARTURES, MISSING, HELD, PREDICTIONS = range(12)
STATE = PREDICTIONS + 4

# A departure is a block's number, a kind and a value. Before the block, a restart may have other FILL_BITS from then
# on, and STRAY_BYTEs before its marker; and a NEW_RUN may start where the last could go on. It may end in needless
# ZERO_RUNS.
FILL_BITS, STRAY_BYTE, NEW_RUN, ZERO_RUNS = range(4)
VALUE_BITS = 16
SIXTEEN_ZEROS, FIRST_RESTART = 0xF0, 0xD0


class ScanCoder(NamedTuple):
    plan: Ints
    state: Ints
    departures: Ints


def new_scan_coder(frame: Frame, scan: Scan, departures: Ints, longest_run: int = 1) -> ScanCoder:
    down, across = frame.grid(frame.components[scan.components[0]]) if len(scan.components) == 1 else frame.grid()
    plan = [scan.first, scan.last, scan.is_refining, scan.shift, scan.interval, frame.is_progressive]
    plan += [across, down, longest_run]
    for place, number in enumerate(scan.components):
        rows, columns = frame.components[number][:2] if len(scan.components) > 1 else (1, 1)
        width = frame.shapes(1)[number][1]
        for y, x in np.ndindex(rows, columns):
            plan += [number, 2 * place, y * width + x, columns, rows * width]
    state = np.zeros(STATE, np.int64)
    state[FILL] = 255
    return ScanCoder(np.array(plan, np.int64), state, departures)


def rows_in_band(frame: Frame, scan: Scan, coder: ScanCoder, rows: int) -> int:
    """The rows of its own MCUs that a scan has in the next so many of the frame's."""
    factor = frame.components[scan.components[0]].rows if len(scan.components) == 1 else 1
    return int(min(rows * factor, coder.plan[DOWN] - coder.state[MCU] // coder.plan[ACROSS]))


def blocks_in(coder: ScanCoder, rows: int) -> int:
    return int(rows * coder.plan[ACROSS] * (len(coder.plan) - UNITS) // UNIT)


@inline
def block_at(plan: Ints, unit: int, y: int, x: int) -> int:
    return 64 * (get(plan, unit + OFFSET) + y * get(plan, unit + TO_NEXT_ROW) + x * get(plan, unit + TO_NEXT_MCU))  # type: ignore[no-any-return]


@inline
def restart_marker(coder: ScanCoder) -> int:
    """The one that is due after the MCUs so far, or 0."""
    plan, done = coder.plan, get(coder.state, MCU)
    is_due = get(plan, INTERVAL) and done % get(plan, INTERVAL) == 0 and done < get(plan, ACROSS) * get(plan, DOWN)
    return FIRST_RESTART + (done // get(plan, INTERVAL) - 1) % 8 if is_due else 0


@inline
def is_over(coder: ScanCoder) -> bool:
    return get(coder.state, MCU) == get(coder.plan, ACROSS) * get(coder.plan, DOWN)  # type: ignore[no-any-return]
