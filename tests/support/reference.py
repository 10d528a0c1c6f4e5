"""Synthetic planes for the reference profile, and its equations in plain float64 NumPy."""

import numpy as np

TAPS = np.array([(dy, dx) for dy in range(-3, 1) for dx in range(-3, 4) if (dy, dx) < (0, 0) and abs(dx) - dy <= 3])
WEIGHTS = np.exp(-(np.abs(TAPS).sum(axis=1) ** 2) / (2 * 1.25**2))
WEIGHTS /= WEIGHTS.sum()


def scene(height, width):
    """Ramps, a grainy half, and patches of black and white, in integers that no library version changes."""
    y, x = np.mgrid[:height, :width].astype(np.int64)
    grain = ((y * 7919 + x * 104729 + 1) ** 2 >> 7) % 23
    values = 9 * x + 5 * y - 40 + np.where(y > height // 2, grain, grain // 8) + 90 * ((x // 7 + y // 9) % 2)
    return np.clip(values, 0, 255).astype(np.uint8)


def extended(array, y, x, unknown):
    """array[y, x] by the margin rules of docs/internals/reference-profile.md."""
    if y < 0:
        return array[0, x - 3] if x >= 3 else unknown
    if x < 0:
        return array[y - 1, 0] if y > 0 else unknown
    return array[y, min(x, array.shape[1] - 1)]


def template(array, y, x, unknown):
    return np.array([extended(array, y + dy, x + dx, unknown) for dy, dx in TAPS], float)


def all_candidates(samples, options):
    """For each position in raster order, the costs and estimates of its whole causal window, best first."""
    places = np.array(list(np.ndindex(samples.shape)))
    templates = np.array([template(samples, y, x, 128) for y, x in places])
    means = templates @ WEIGHTS
    templates -= means[:, None]
    for k, place in enumerate(places):
        apart = np.abs(places[:k] - place)
        costs = np.sqrt((templates[:k] - templates[k]) ** 2 @ WEIGHTS) + options.distance_weight * apart.sum(axis=1)
        estimates = samples.ravel()[:k] - means[:k] + means[k]
        inside = np.flatnonzero(apart.max(axis=1) <= options.window)
        order = inside[np.argsort(costs[inside])]
        yield costs[order], estimates[order]


def mixture(costs, estimates, a, u):
    """P(0) … P(255)."""
    costs, estimates = np.asarray(costs, float), np.asarray(estimates, float)
    sharpness = a[0] * np.exp(-a[2] * costs) * np.exp(-a[3] * u)
    bells = np.exp(-((sharpness * (np.arange(256)[:, None] - estimates)) ** 2))
    return bells @ (np.exp(-a[1] * costs) * sharpness) + 2.0**-20


def code_lengths(samples, found, a, fixed_u=None):
    """L and u of each position, given each one's (costs, estimates) in raster order."""
    lengths, u = np.zeros(samples.shape), np.zeros(samples.shape)
    for place, (costs, estimates) in zip(np.ndindex(samples.shape), found, strict=True):
        u[place] = template(lengths, *place, 8) @ WEIGHTS if fixed_u is None else fixed_u[place]
        weights = mixture(costs, estimates, a, u[place])
        lengths[place] = np.log2(weights.sum() / weights[samples[place]])
    return lengths, u
