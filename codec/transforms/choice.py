"""Which transform, if any, a tile is tried with."""

import numpy as np

from jirei.codec import models
from jirei.codec.prepare.levels import Numbered
from jirei.codec.transforms import bins, decimals, lattices
from jirei.codec.transforms.choose_bins import float_plans, integer_plans
from jirei.codec.transforms.choose_lattices import SIDE, has_comb, is_mosaic, lattice_plans
from jirei.codec.transforms.plans import Plan, cheapest, plain
from jirei.codec.transforms.transform import Join, Keys

JOINS: dict[int, Join] = {
    models.FLOAT_BINS: bins.join_floats,
    models.INTEGER_BINS: bins.join_integers,
    models.DECIMALS: decimals.join_decimals,
    models.DIFFERENCES: lattices.join_differences,
    models.MOSAIC: lattices.join_mosaic,
    models.HAAR: lattices.join_haar,
    models.CLUSTERS: lattices.join_clusters,
    models.PIECES: lattices.join_pieces,
}
DEEPEST = 12  # transforms inside one another
SAMPLES_PER_LEVEL = 32  # from which floats are coded as they are
DOUBT = 0.06  # of an estimate


def choose(keys: Keys, numbered: Numbered | None, is_float: bool, is_hasty: bool) -> tuple[Plan | None, bool]:
    """A plan, and whether to try the plain tile as well. `numbered` has its channels in their levels, if they fit."""
    is_large, channel = min(keys.shape[1:3]) >= SIDE, keys[..., 0].size
    if is_float and (not numbered or SAMPLES_PER_LEVEL * max(each.top for each in numbered[0]) > channel):
        plans = list(float_plans(keys))
    elif not numbered:
        plans = list(integer_plans(keys))
    elif not is_large:
        plans = []
    elif not is_hasty:
        plans = list(lattice_plans(keys)) if has_comb(numbered[1][0]) else []
    elif keys.shape[3] == 1 and is_mosaic(numbered[1][0]):  # the models that learn do better with it as it is
        return Plan(0, keys, split := lattices.split_mosaic(keys), [Plan(0, split.parts[0])]), False
    else:
        plans = []
    if not plans:
        return None, True
    best, usual = cheapest(plans), plain(keys).bits if numbered else np.inf
    if best.split is None or best.bits > (1 + DOUBT * (1 if is_float and not is_hasty else -1)) * usual:
        return None, True
    return best, not is_hasty and bool(usual < (1 + 4 * DOUBT) * best.bits)
