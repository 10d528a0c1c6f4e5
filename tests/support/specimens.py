"""One small array for each method, model and kind of plane. `python tests/support/specimens.py` pins new ones."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.quantised import FLOATS, LATTICES, mosaic
from support.synthetic import labels, landscape, noise, pan, patchwork, photograph

from jirei.codec import encode
from jirei.codec.models import NEWEST, SWIFT

PINNED = Path(__file__).parents[1] / "codec" / "pinned"


def _cells(entries):
    return np.stack([pan(3, 12, 20, (1, 1), seed=c // (entries - 2) * 2) + c for c in range(entries)], -1)


def _with_cut():
    clip = np.stack([pan(2, 20, 36, seed=c) for c in range(3)], -1)
    return np.concatenate([clip[[0, 1, 1]], 255 - clip[:1, ::-1, ::-1]])


def _page():
    page = np.tile(noise((7, 9), levels=3) * 120, (20, 12)).astype("u1")
    page[noise(page.shape, 1, 90) == 0] = 7
    return page


def _drift(frames, height, width, step, seed):
    """As `pan`, but smooth enough that swift beats Zstandard."""
    scene = landscape(height + frames * step[0], width + frames * step[1], seed, 8)
    clip = np.stack([scene[t * step[0] :, t * step[1] :][:height, :width] for t in range(frames)])
    return clip + noise(clip.shape, seed + 7, 3).astype("u1")


def _as_420(luma, *chroma):
    frames, height, width = chroma[0].shape
    cells = luma.reshape(frames, height, 2, width, 2).swapaxes(2, 3).reshape(frames, height, width, 4)
    return np.concatenate([cells, np.stack(chroma, -1)], -1)


def _wallpaper():
    """Under fresh grain, so that only examples find the repeats."""
    paper = np.tile(np.stack([noise((8, 24), c, 24) for c in range(3)], -1), (6, 5, 1))[:44, :113]
    return (paper + noise(paper.shape, 5, 2)).astype("u1")


def _held():
    """A copied channel, a flat one and held frames, in enough planes for two segments."""
    first, last = (_drift(4, 31, 33, (1, 2), seed) for seed in (0, 2))
    return np.stack([first, first, np.full_like(first, 7), last], -1)[[0, *[1] * 13, 2, 3]]


def _screen():
    """Five channels are more than one pixel of graphics holds."""
    text = np.tile(np.stack([noise((7, 9), c // 2, 3) * 40 + c for c in range(5)], -1), (4, 6, 1))
    screen = np.zeros((2, 40, 72, 5), "u1") + labels(40, 72)[..., None]
    screen[0, 4:32, 6:60] = screen[1, 6:34, 6:60] = text
    screen[noise((2, 40, 72), 1, 60) == 0] = 200
    return screen


def _ribbon():
    """Graphics whose chroma is narrower than four pixels."""
    luma = np.tile(_page()[:, :6], (2, 1, 1))
    return _as_420(luma, luma[:, ::2, :3], luma[:, 1::2, 3:])


MODELLED = {
    "regions": (patchwork(64, 192), "yx"),
    "colour": (photograph(20, 104), "yxc"),
    "deep": ((landscape(24, 30).astype(int) * 200 + noise((24, 30), levels=300) - 30000).astype(">i2"), "yx"),
    "float": (landscape(20, 24).astype("f4") / np.float32(8), "yx"),
    "page": (_page(), "yx"),
    "thin": (landscape(300, 2), "yx"),
    "enlarged": (landscape(40, 50).repeat(2, 0).repeat(3, 1), "yx"),
    "clip": (_with_cut(), "tyxc"),
    "420": (_cells(6), "tyxs"),
    "422": (_cells(4), "tyxs"),
}
PLAIN = {
    "raw": (noise((4, 5)).astype("u1"), "yx"),
    "flat": (np.full((40, 50, 2), 9, "u2"), "yxc"),
    "general": (np.tile(noise((1, 99), levels=2**62), (9, 1)).reshape(27, 33), "yx"),
    "reference": (photograph(16, 20), "yxc"),
}
SWIFT_ONLY = {
    "mask": (labels(48, 64), "yx"),
    "tiled": (np.tile(photograph(24, 36), (4, 3, 1)), "yxc"),
    "wallpaper": (_wallpaper(), "yxc"),
    "pair": (photograph(26, 44)[..., :2], "yxc"),
    "video": (_as_420(_drift(3, 32, 48, (2, 2), 0), *(_drift(3, 16, 24, (1, 1), seed) for seed in (2, 4))), "tyxs"),
    "held": (_held(), "tyxc"),
    "screen": (_screen(), "tyxc"),
    "ribbon": (_ribbon(), "tyxs"),
    "blobs": (np.stack([landscape(40, 96, seed, 1) > 115 for seed in (0, 2)]), "tyx"),
}
TRANSFORMED = {
    **{name: (FLOATS[name](24), "yx") for name in ("gaps", "halves", "doubles", "decimals", "smooth")},
    **{name: (LATTICES[name](48), "yx") for name in ("plate", "background")},
    "pieces": (np.stack([LATTICES["gains"](48) * gain // 30 for gain in (19, 31, 43)]), "tyx"),
    "wide": ((np.arange(260 * 260, dtype="i4") * 3).reshape(260, 260), "yx"),
    "mosaic": (mosaic(49), "yx"),
}
ARRAYS = MODELLED | PLAIN | SWIFT_ONLY | TRANSFORMED


def current():
    """By file name, the profile and the array of each bitstream that this release writes."""
    named = {f"{NEWEST[profile]}-{name}.jri": (profile, name) for profile in NEWEST for name in MODELLED}
    named |= {f"{SWIFT}-{name}.jri": ("swift", name) for name in MODELLED | SWIFT_ONLY}
    named |= {f"transformed-{name}.jri": ("swift" if name == "mosaic" else "default", name) for name in TRANSFORMED}
    return named | {f"plain-{name}.jri": (name if name == "reference" else "default", name) for name in PLAIN}


def write(profile, name):
    array, axes = ARRAYS[name]
    return encode(array, profile, axes)


if __name__ == "__main__":
    PINNED.mkdir(exist_ok=True)
    for file, (profile, name) in current().items():
        if not (PINNED / file).exists():  # a pinned file is never rewritten
            (PINNED / file).write_bytes(write(profile, name))
