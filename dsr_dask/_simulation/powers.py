"""|x|^beta from correctly rounded operations alone, since ``pow`` differs between CPUs."""

import math

import numpy as np

from dsr_dask._jit import helper, kernel

TABULATED_DISTANCES = 1024
# The kernel sums the time and this many costs as one vector.
BETAS_PER_GROUP = 3


@helper
def power(distance: int, beta: float) -> float:
    if distance == 0:
        return 1.0 if beta == 0 else 0.0
    result, square = 1.0, float(distance)
    whole = int(min(beta, 2048.0))
    while whole:
        if whole & 1:
            result *= square
        square *= square
        whole >>= 1
    root, fraction = float(distance), beta - np.floor(beta)
    while fraction > 0 and root > 1:
        root = math.sqrt(root)
        fraction *= 2
        if fraction >= 1:
            result *= root
            fraction -= 1
    return result


@helper
def fill_row(table: np.ndarray, row: int, distance: int, betas: np.ndarray) -> None:
    for k in range(betas.size):
        table[k // BETAS_PER_GROUP, row, 1 + k % BETAS_PER_GROUP] = power(distance, betas[k])


@kernel
def _fill(table: np.ndarray, betas: np.ndarray) -> None:
    for distance in range(TABULATED_DISTANCES):
        fill_row(table, 1 + distance, distance, betas)


def power_table(betas: np.ndarray, spare_rows: int) -> np.ndarray:
    """``table[group, 1 + distance]`` is (0, three costs). Row 0, for no reset, is all zeros."""
    groups = max(1, -(-betas.size // BETAS_PER_GROUP))
    table = np.zeros((groups, 1 + TABULATED_DISTANCES + spare_rows, 1 + BETAS_PER_GROUP))
    _fill(table, betas)
    return table
