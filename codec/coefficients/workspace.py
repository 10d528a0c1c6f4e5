"""Where a batch keeps what it knows. Each place holds sixteen lanes; a grid holds them for each frequency."""

from jirei.codec.coefficients.layer import GUIDES
from jirei.codec.coefficients.zigzag import SEAMS

GRID = 16 * 65
LIKENESSES = GUIDES + 1  # blocks whose coefficients may be a multiple of this one's: the guides, then the example

# STEP is the quantiser's, and QUANTISED the block as it is stored. The others are multiplied by the steps, and count
# their DC from what was expected. AROUND is the running mean size over all earlier blocks, NEAR that of three close by.
STEP, QUANTISED, OWN, NORTH, WEST, AROUND, NEAR, LIKENESS = range(0, 8 * GRID, GRID)
EXAMPLE = LIKENESS + GUIDES * GRID
ROWS = LIKENESS + LIKENESSES * GRID  # sixteen of sixteen, on their way into the lanes or out
GAPS = ROWS + 256  # by measure, by side (north, west) and by frequency along the seam
SIGNATURE = GAPS + 256 * SEAMS

# These sixteen are handed on from block to block. For each likeness, the sums of its products with the block and with
# itself; then of the block with itself; and the running mean of the errors, in widths of their curves.
CARRIED = SIGNATURE + 256
CROSS, POWER = CARRIED, CARRIED + 16 * LIKENESSES
OWN_POWER, SURPRISE = CARRIED + 32 * LIKENESSES, CARRIED + 32 * LIKENESSES + 16

# Running means over the block's last few frequencies, of sizes and of differences from a neighbour.
RUNNING = CARRIED + 256
OWN_MEAN, AROUND_MEAN, NORTH_ERROR, WEST_ERROR, EXAMPLE_ERROR, NONZERO, LIKENESS_MEAN = range(
    RUNNING, RUNNING + 112, 16
)
FACTS = LIKENESS_MEAN + 16 * LIKENESSES
EXTENT, PAST_EXTENT, FUTURE_EXTENT, HAS_NORTH, HAS_WEST, BASE, UNSEEN, PLANE, FOUND = range(FACTS, FACTS + 144, 16)
LEVELS = FOUND + 16  # for each guide, its neighbours' mean DC
SIZE = LEVELS + 16 * GUIDES
TRAIL = 80  # what a block leaves in its column and its row: AROUND, then CARRIED
