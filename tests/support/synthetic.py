"""Pictures for the codec's tests. Whole-number arithmetic only, so that they are the same everywhere."""

import numpy as np


def noise(shape, seed=0, levels=256):
    """Uniform on 0…levels − 1, from a hash rather than from a generator that a library may change."""
    state = np.arange(np.prod(shape, dtype=int), dtype=np.uint64) + np.uint64(seed * 1_000_003 + 1)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state *= np.uint64(multiplier)
        state ^= state >> np.uint64(31)
    return (state % np.uint64(levels)).astype(np.int64).reshape(shape)


def landscape(height, width, seed=0, grain=5):
    """Smooth hills with an edge and some grain, in 0…255."""
    field = noise((height + 24, width + 24), seed, 2048)
    for axis in (0, 1, 0, 1):
        sums = np.cumsum(field, axis)
        field = (np.delete(sums, np.s_[:6], axis) - np.delete(sums, np.s_[-6:], axis)) // 6
    y, x = np.mgrid[:height, :width]
    hills = (field[:height, :width] - 1024) // 4 + 100 + 50 * (2 * x > width + y - height // 2)
    return np.clip(hills + noise((height, width), seed + 1, grain), 0, 255).astype(np.uint8)


def photograph(height, width, seed=0):
    green = landscape(height, width, seed).astype(int)
    tints = [landscape(height, width, seed + i, 9) // 4 for i in (2, 4)]
    return np.clip(np.stack([green + tints[0] - 20, green, green - tints[1] + 20], -1), 0, 255).astype(np.uint8)


def pan(frames, height, width, step=(2, 3), seed=0):
    """A textured scene that moves by `step` a frame, under fresh grain."""
    scene = landscape(height + frames * step[0], width + frames * step[1], seed, 40) // 2
    clip = np.stack([scene[t * step[0] :, t * step[1] :][:height, :width] for t in range(frames)])
    return (clip + noise(clip.shape, seed + 7, 3)).astype(np.uint8)


def patchwork(height, width, seed=0):
    """Regions that differ in a way that nearby errors do not show: some have rare, large spikes, others even noise."""
    y, x = np.mgrid[:height, :width]
    even = 2 * noise(y.shape, seed + 1, 9) - 8
    spiky = (noise(y.shape, seed + 2, 12) == 0) * (noise(y.shape, seed + 3, 121) - 60) + noise(y.shape, seed + 4, 5)
    hills = landscape(height, width, seed, grain=1)
    return np.clip(hills + np.where((y // 64 + x // 64) % 2, even, spiky), 0, 255).astype(np.uint8)


def weave(height, width, seed=0):
    """Each pixel is one of its near neighbours again, plus grain that defeats exact recall: work for the search."""
    picture = noise((height, width), seed, 200)
    for y in range(2, height):
        for start in range(0, width, 24):
            right = (start // 24 + y // 12) % 3 - 1
            columns = np.arange(start, min(start + 24, width))
            picture[y, columns] = (
                picture[y - 1, np.clip(columns + right, 0, width - 1)] if y % 12 else picture[y, columns]
            )
    return (picture + noise((height, width), seed + 1, 3)).astype(np.uint8)


def labels(height, width, seed=0):
    """A segmentation mask: each pixel has the label of the nearest of a few points."""
    points, (y, x) = noise((2, 12, 1, 1), seed, 2**16), np.indices((height, width))
    return ((y - points[0] % height) ** 2 + (x - points[1] % width) ** 2).argmin(axis=0).astype("u1") * 17
