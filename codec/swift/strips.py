"""How a plane lies in the lanes.

Lane i codes vertical strip i, a row behind the strip on its left, so every pixel has its neighbours. A step is one row
of each strip, and a band eight steps. A block is a band of about eight columns of one strip. A small plane takes only
some lanes, and other images of its shape can be decoded in the rest.
"""

from functools import lru_cache
from typing import NamedTuple

BAND = 8
HALO = 3  # rows above a band, and columns beside a strip, that a pixel may look at
LANE_SAMPLES = 512  # the fewest that are worth a stream of their own
SEGMENT_SAMPLES = 2**20  # of whole planes that share streams; the encoder holds their symbols


class Strips(NamedTuple):
    height: int
    width: int
    lanes: int
    strip: int  # columns in a strip
    side: int  # and in a block
    across: int  # blocks in a band of a strip
    steps: int
    bands: int
    row: int  # floats from a row of the window to the next
    layer: int  # and from a layer to the next

    @property
    def blocks(self) -> tuple[int, int]:
        return self.bands, self.lanes * self.across

    @property
    def images(self) -> int:
        """How many fit side by side in the lanes."""
        return 16 // self.lanes

    @property
    def segment(self) -> int:
        """Planes that share streams."""
        return max(SEGMENT_SAMPLES // (16 * self.steps * self.strip), 1)


@lru_cache(256)
def strips_of(height: int, width: int) -> Strips:
    wanted = max(min(16, height * width // LANE_SAMPLES, width // 8), 1)
    least = max(-(-width // wanted), 2 * HALO)
    across = (least + 4) // 8
    side = -(-least // across)
    strip = side * across
    lanes = -(-width // strip)
    steps = height + lanes - 1
    row = 16 * (strip + 2 * HALO + 16 | 1)  # rows are fetched 16 columns at a time; an odd length spreads the cache
    return Strips(height, width, lanes, strip, side, across, steps, -(-steps // BAND), row, (HALO + BAND + 1) * row)
