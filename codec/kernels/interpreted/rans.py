"""The steps of sixteen rANS decoders, in NumPy."""

import numpy as np

from jirei.codec.kernels.interpreted.lanes import F32, I32, U32, Array, lanewise


def _if_hungry(state: Array, place: Array, end: Array, then: Array, other: Array) -> Array:
    is_hungry = (state.view(U32) < 2**16) & (place.view(I32) < end.view(I32))
    return np.where(is_hungry, then, other.view(U32)).view(F32)


slot_of = lanewise(lambda state: (state.view(U32) & 0x7FFF).astype(F32))
fed = lanewise(
    lambda state, word, place, end: _if_hungry(state, place, end, state.view(U32) << 16 | word.view(U32), state)
)
advanced = lanewise(lambda state, place, end: _if_hungry(state, place, end, place.view(U32) + 2, place))
removed = lanewise(
    lambda state, offset, count: (count.astype(I32) * (state.view(U32) >> 15).view(I32) + offset.astype(I32)).view(F32)
)
