"""|x|^beta from correctly rounded operations alone, since ``pow`` differs between CPUs."""

import math
from functools import lru_cache

import numpy as np

from dsr_dask._jit import helper, kernel

TABULATED_DISTANCES = 2048
# The kernel sums this many costs in one pass.
BETAS_PER_PASS = 3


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


@kernel
def _fill(table: np.ndarray, betas: np.ndarray) -> None:
    for distance in range(table.shape[0]):
        for column in range(betas.size):
            table[distance, column] = power(distance, betas[column])


@lru_cache(maxsize=16)
def power_table(betas: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The betas, padded to whole passes, and ``table[distance, beta]``."""
    padded = np.array(betas + (0.0,) * (-len(betas) % BETAS_PER_PASS))
    table = np.empty((TABULATED_DISTANCES, padded.size))
    _fill(table, padded)
    return padded, table
