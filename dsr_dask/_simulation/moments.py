"""Central moments that merge without cancellation or overflow (Pébay, SAND2008-6212).

A row of moments holds the mean and the sums of the 2nd, 3rd and 4th powers about it.
"""

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, kernel
from dsr_dask._compile.simd import FLOAT_LANES, load, spread, store


@helper
def merge_row(
    row: np.ndarray, count: int, added: int, mean: float, m2: float, m3: float, m4: float
) -> None:
    if count == 0:
        row[0], row[1], row[2], row[3] = mean, m2, m3, m4
        return
    a, b = count / (count + added), added / (count + added)
    gap = mean - row[0]
    spread = gap * gap * count * b
    row[3] += (
        m4
        + spread * gap * gap * (a * a - a * b + b * b)
        + 6 * gap * gap * (a * a * m2 + b * b * row[1])
        + 4 * gap * (a * m3 - b * row[2])
    )
    row[2] += m3 + spread * gap * (a - b) + 3 * gap * (a * m2 - b * row[1])
    row[1] += m2 + spread
    row[0] += gap * b


@allocating_helper
def absorb(moments: np.ndarray, count: int, values: np.ndarray, added: int) -> None:
    """Add ``values[group, :added]`` to the moments of ``count`` earlier trajectories."""
    sums = np.empty((4, FLOAT_LANES))
    for group in range(values.shape[0]):
        first = group * values.shape[1]
        total = m2 = m3 = m4 = spread(0.0)
        for i in range(first, first + added):
            total = total + load(values, i)
        store(sums, 0, total)
        for lane in range(FLOAT_LANES):
            sums[0, lane] /= added
        mean = load(sums, 0)
        for i in range(first, first + added):
            gap = load(values, i) - mean
            square = gap * gap
            m2, m3, m4 = m2 + square, m3 + square * gap, m4 + square * square
        store(sums, 1, m2)
        store(sums, 2, m3)
        store(sums, 3, m4)
        # Every group repeats the time in its first lane.
        for lane in range(min(group, 1), FLOAT_LANES):
            quantity = group * (FLOAT_LANES - 1) + lane
            if quantity < moments.shape[0]:
                row = moments[quantity]
                merge_row(
                    row, count, added, sums[0, lane], sums[1, lane], sums[2, lane], sums[3, lane]
                )


@kernel
def merge_moments(
    moments: np.ndarray, n: np.ndarray, owner: np.ndarray, others: np.ndarray, added: np.ndarray
) -> None:
    """Add batches, one after the other, each to the moments and the n of its owner."""
    for batch in range(added.size):
        cell = owner[batch]
        for k in range(moments.shape[1] if added[batch] else 0):
            row = others[batch, k]
            merge_row(moments[cell, k], n[cell], added[batch], row[0], row[1], row[2], row[3])
        n[cell] += added[batch]
