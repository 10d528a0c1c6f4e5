"""One tile as one payload: the unit of parallel work and of random access.

The modules that need numba are imported where they are first used, which keeps `import jirei.codec` quick.
"""

from jirei.codec.tile.decoder import decode_tile, decode_tiles
from jirei.codec.tile.encoder import NO_REGIONS, CodedTile, check_supported, encode_tile, warm_up

__all__ = ["NO_REGIONS", "CodedTile", "check_supported", "decode_tile", "decode_tiles", "encode_tile", "warm_up"]
