"""Arrays that need a transform: floats, and images that were once quantised. Each is made for a given side."""

import numpy as np
from support.synthetic import landscape, noise


def sky(side, grain=300):
    """Of sums and products alone, so that it is the same on every machine."""
    y, x = np.indices((side, side)) / side
    return (
        8000
        + 9000 * x * (1 - x) * (y - 0.4)
        + sum(noise((side, side), seed, 2**20) / 2**20 - 0.5 for seed in range(3)) * 2 * grain
    )


def _haar_quantised(image, levels, step):
    if not levels:
        return np.round(image)
    a, b, c, d = image[::2, ::2], image[::2, 1::2], image[1::2, ::2], image[1::2, 1::2]
    across, down, both = (np.round(each / 4 / step) * step for each in (a - b + c - d, a + b - c - d, a - b - c + d))
    mean, out = _haar_quantised((a + b + c + d) / 4, levels - 1, step / 2), np.empty_like(image)
    out[::2, ::2], out[::2, 1::2] = mean + across + down + both, mean - across + down - both
    out[1::2, ::2], out[1::2, 1::2] = mean + across - down - both, mean - across - down + both
    return out


def _with_gaps(side):
    field = ((sky(side) - 8000) / 77).astype("f4")
    field[: side // 4], field[-9:, ::2], field[side // 2, ::3] = np.nan, -9999, 1e20
    field[-1, :6] = np.array([0x7FC00123, 0xFF800000, 0x80000000, 0, 1, 0x807FFFFF], "u4").view("f4")
    return field


def _counts(side, make):
    return np.round(make(sky(side), *np.indices((side, side)))).astype("u2")


def mosaic(side):
    return landscape(side, side + 2).astype("u2") * np.tile([[3, 9], [9, 5]], (side, side))[:side, : side + 2].astype(
        "u2"
    )


FLOATS = {
    "gaps": _with_gaps,
    "halves": lambda side: ((sky(side) - 8000) / 999).astype("f2"),
    "doubles": lambda side: sky(side) / 7,
    "widened": lambda side: (sky(side) / 7).astype("f4").astype("f8"),
    "decimals": lambda side: np.round(sky(side), 2),
    "smooth": lambda side: (sky(side, 0) / 7).astype("f4"),
}
LATTICES = {
    "plate": lambda side: np.round(_haar_quantised(sky(side + -side % 8), 3, 139.7)).astype("u2"),
    "cropped plate": lambda side: np.round(_haar_quantised(sky(side, 100), 3, 37.3)).astype("u2")[3:, 5:].copy(),
    "background": lambda side: _counts(side, lambda level, y, x: np.round(level / 61) * 61 + 0.3 * y + 0.7 * x),
    "gains": lambda side: _counts(
        side, lambda level, y, x: np.round(level / 40) * (30 + 7.3 * (x // 128) + 1.9 * (y // 128))
    ),
    "half": lambda side: _counts(side, lambda level, y, x: np.where(x < 0.6 * side, np.round(level / 97) * 97, level)),
}
