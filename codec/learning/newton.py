"""One Newton step from zero on equation 13, for each region:

    J(Ω) = Σ code length + PENALTY × Σ (parameter / STEP)²

The outer products of the pixels' analytic gradients (equation 14) stand for the Hessian.
"""

import numpy as np

from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.memory import Floats

STEP = np.array([0.375, 0.125, 0.0625, 0.125], np.float32)  # each parameter is a whole number of these, -8 to 7
PENALTY = 0.05  # λp, in nats


@kernel
def newton_steps(sums: Floats, least: float, steps: Floats, system: Floats) -> int:
    """Fill in each region's parameters, in STEPs, or zeros if they promise to save under `least` nats.

    Returns how many regions have any. `system` is room for the equations: four rows of the Hessian and the gradient.
    """
    count = 0
    for region in range(len(sums)):
        for i in range(4):
            for j in range(4):
                entry = sums[region, 5 + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] * STEP[i] * STEP[j]
                system[5 * i + j] = entry * 1.001 + 2 * PENALTY if i == j else entry
            system[5 * i + 4] = sums[region, 1 + i] * STEP[i]
        for i in range(4):  # Gauss–Jordan; the matrix is positive definite, so needs no pivoting
            for row in range(4):
                ratio = system[5 * row + i] / system[6 * i] if row != i else 0.0
                for j in range(5):
                    system[5 * row + j] -= ratio * system[5 * i + j]
        promise = 0.0
        for i in range(4):
            steps[region, i] = -system[5 * i + 4] / system[6 * i]
            promise -= 0.5 * steps[region, i] * sums[region, 1 + i] * STEP[i]
        if promise > least:
            count += 1
        else:
            for i in range(4):
                steps[region, i] = 0
    return count
