"""Choosing bins: fine beside the noise, so that they hide nothing from the model, yet few enough for it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jirei.codec.prepare.levels import from_keys
from jirei.codec.transforms.bins import MANTISSAS, MOST_FILLS, Bins, Integers, signed, split_floats, split_integers
from jirei.codec.transforms.decimals import MOST_PLACES, split_decimals
from jirei.codec.transforms.estimates import bands, residuals
from jirei.codec.transforms.lattices import split_differences
from jirei.codec.transforms.plans import Plan, cheapest, plain, through
from jirei.codec.transforms.transform import Keys

MOST_BINS = 2**15  # for all but the outliers
LOOKED_AT = 2**13  # samples
FILL_SHARE = 0.004
# In bits a sample, fitted on real arrays: what twice as many bins cost the model, and what bins cost that are not even.
PER_DOUBLING, BEND = 0.02, 0.4
WORTH_DIFFERENCES = 0.2
ORDERS = ((1, 1), (2, 2), (3, 3), (0, 2), (2, 0))


def _planes(keys: Keys) -> Keys:
    return bands(np.moveaxis(keys, 3, 0).reshape(-1, *keys.shape[1:3]), LOOKED_AT)


def _fills(keys: Keys) -> Keys:
    values, counts = np.unique(keys.ravel()[:: keys.size // 2**15 | 1], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: min(MOST_FILLS, len(values) - 1)]
    return np.sort(values[commonest[counts[commonest] > 4 + FILL_SHARE * counts.sum()]])


def _noise(errors: np.ndarray) -> np.ndarray:
    """The logarithm of their size around each sample."""
    sizes = np.abs(errors)
    return np.asarray(np.log2(np.mean([np.roll(sizes, by, (1, 2)) for by in ((0, 0), (0, 1), (1, 0), (0, -1))], 0)))


def _best_bins(values: Integers, noise: np.ndarray, like: Bins, most: float) -> tuple[Bins, float]:
    """And the bits a sample that they lose. `noise` is in the terms of exponents as they are stored."""
    exponents = np.where(values < 0, ~values, values) >> like.mantissa
    ends = np.sort(values)[[len(values) // 2000, -1 - len(values) // 2000]]
    pairs, counts = np.unique(
        exponents * 2**13 + np.clip(np.rint(noise), -99, 2**12).astype(int) + 99, return_counts=True
    )
    exponent, rough = np.divmod(pairs, 2**13)
    best, choice = (np.inf, 0.0), like
    steps: Any = np.arange(max(exponents.max() - 60, 1), exponents.max() + 2)[:, None]  # of the even bins
    for kept in range(like.mantissa - like.zeros + 1):
        ratios = np.maximum(steps, exponent - kept) - (rough - 99)
        loss = np.logaddexp2(0, 2.0 * ratios - 3) @ counts / 2 / counts.sum()
        low, high = like._replace(threshold=steps + kept, kept=kept).of(ends)[0].T
        costs = (
            loss + PER_DOUBLING * np.log2(high - low + 1.0) + BEND * ((exponent > steps + kept) @ counts) / counts.sum()
        )
        costs[high - low > most] = np.inf
        if costs[at := int(costs.argmin())] < best[0]:
            best, choice = (costs[at], loss[at]), like._replace(threshold=int(steps[at, 0]) + kept, kept=kept)
    return choice, best[1]


def _with_differences(keys: Keys) -> Plan:
    return cheapest(through(keys, split_differences(keys, *orders), plain) for orders in ORDERS)


def _places(values: np.ndarray) -> int | None:
    """The fewest decimals that nearly all these floats have, if that says something of them."""
    values = np.unique(values[np.abs(values) < 2**30])
    exact, spacing = values.astype(np.float64), np.spacing(np.abs(values))
    for places in range(MOST_PLACES + 1) if len(values) else ():
        if np.median(spacing) * 10.0**places > 1 / 8:
            break
        if np.mean(np.abs(np.round(exact, places) - exact) <= 1.5 * spacing) > 0.95:
            return places
    return None


def _as_integers(keys: Keys) -> Plan:
    return cheapest(integer_plans(keys)) if math.isinf((alone := plain(keys)).bits) else alone


def float_plans(keys: Keys) -> Iterator[Plan]:
    """The last is for fields so smooth that even the finest bins that the model takes would be too coarse."""
    kind, fills, seen = np.dtype(f"f{keys.itemsize}"), _fills(keys), _planes(keys)
    used = int(np.bitwise_or.reduce(from_keys(keys, kind).view(keys.dtype), None, where=~np.isin(keys, fills)))
    mantissa, bias = MANTISSAS[keys.itemsize], np.finfo(kind).maxexp - 1
    like = Bins(mantissa, 1, 0, ((used | 1 << mantissa) & -(used | 1 << mantissa)).bit_length() - 1)
    if keys.itemsize > 2 and (places := _places(from_keys(seen, kind))) is not None:
        yield through(keys, split_decimals(keys, places), _as_integers)
    if min(seen.shape[1:]) < 4:
        return
    with np.errstate(all="ignore"):
        values = np.where(np.isin(seen, fills), np.nan, from_keys(seen, kind).astype(np.float64))
        errors = [each[:, 1:, 1:] for each in residuals(values)[1:]]
        errors.append(np.diff(np.diff(values, 2, 1), 2, 2))
        noises = [_noise(each) + bias for each in errors]
    if not (known := np.isfinite(noises).all(0)).any():
        return
    noise, sample = min((each[known] for each in noises), key=np.mean), signed(seen[:, 2:, 2:][known])
    bins, loss = _best_bins(sample, noise, like, MOST_BINS)
    yield through(keys, split_floats(keys, bins, fills), plain)
    if loss > WORTH_DIFFERENCES:
        yield through(keys, split_floats(keys, _best_bins(sample, noise, like, np.inf)[0], fills), _with_differences)


def integer_plans(keys: Keys) -> Iterator[Plan]:
    seen = _planes(keys).astype(np.float64)
    low, high = np.quantile(seen, [0.0005, 0.9995])
    needed = int((high - low) / MOST_BINS).bit_length()
    harmless = max(min(int(np.median(np.abs(each))).bit_length() for each in residuals(seen)) - 4, 0)
    yield through(keys, split_integers(keys, max(needed, harmless)), plain)
    if needed > harmless + 1:
        yield through(keys, split_integers(keys, harmless), _with_differences)
