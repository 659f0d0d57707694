"""Central moments that merge without cancellation or overflow (Pébay, SAND2008-6212).

A row of moments holds the mean and the sums of the 2nd, 3rd and 4th powers about it.
"""

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._compile.simd import FLOAT_LANES, broadcast, load, store

MEAN, SQUARES, CUBES, FOURTH_POWERS = range(4)
# So many searches stay in the CPU's cache between the two passes over them.
_BLOCK = 2048


@helper
def _merge(row: np.ndarray, count: int, other: np.ndarray, added: int) -> None:
    """Add the moments of ``added`` further values to those of ``count`` values."""
    mean, m2, m3, m4 = other[MEAN], other[SQUARES], other[CUBES], other[FOURTH_POWERS]
    if count == 0:
        row[MEAN], row[SQUARES], row[CUBES], row[FOURTH_POWERS] = mean, m2, m3, m4
        return
    a, b = count / (count + added), added / (count + added)
    gap = mean - row[MEAN]
    between = gap * gap * count * b
    row[FOURTH_POWERS] += (
        m4
        + between * gap * gap * (a * a - a * b + b * b)
        + 6 * gap * gap * (a * a * m2 + b * b * row[SQUARES])
        + 4 * gap * (a * m3 - b * row[CUBES])
    )
    row[CUBES] += m3 + between * gap * (a - b) + 3 * gap * (a * m2 - b * row[SQUARES])
    row[SQUARES] += m2 + between
    row[MEAN] += gap * b


@helper
def _two_passes(values: np.ndarray, first: int, stop: int, vector: int, sums: np.ndarray) -> None:
    """Write the moments of one vector's columns, over those rows, to ``sums[moment, lane]``."""
    width = values.shape[1] // FLOAT_LANES
    total = m2 = m3 = m4 = broadcast(0.0)
    for row in range(first, stop):
        total = total + load(values, row * width + vector)
    store(sums, MEAN, total)
    for lane in range(FLOAT_LANES):
        sums[MEAN, lane] /= stop - first
    mean = load(sums, MEAN)
    for row in range(first, stop):
        gap = load(values, row * width + vector) - mean
        square = gap * gap
        m2, m3, m4 = m2 + square, m3 + square * gap, m4 + square * square
    store(sums, SQUARES, m2)
    store(sums, CUBES, m3)
    store(sums, FOURTH_POWERS, m4)


@kernel
def add_rows(
    moments: np.ndarray, n: np.ndarray, values: np.ndarray, counts: np.ndarray, slots: np.ndarray
) -> None:
    """Add the next ``counts[k]`` rows of ``values`` to ``moments[k]`` and ``n[k]``, for each k.

    Column c goes to ``moments[k, slots[c]]``, unless that slot is negative.
    """
    sums, first = np.empty((4, FLOAT_LANES)), 0
    for k in range(counts.size):
        end = first + counts[k]
        while first < end:
            stop = min(first + _BLOCK, end)
            for column in range(slots.size):
                vector, lane = divmod(column, FLOAT_LANES)
                if lane == 0:
                    _two_passes(values, first, stop, vector, sums)
                if slots[column] >= 0:
                    _merge(moments[k, slots[column]], n[k], sums[:, lane], stop - first)
            n[k] += stop - first
            first = stop


@kernel
def merge_moments(
    moments: np.ndarray, n: np.ndarray, owner: np.ndarray, others: np.ndarray, added: np.ndarray
) -> None:
    """Add batches, one after the other, each to the moments and the n of its owner."""
    for batch in range(added.size):
        if added[batch] > 0:
            cell = owner[batch]
            for k in range(moments.shape[1]):
                _merge(moments[cell, k], n[cell], others[batch, k], added[batch])
            n[cell] += added[batch]
