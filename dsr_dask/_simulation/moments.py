"""Central moments that merge without cancellation or overflow (Pébay, SAND2008-6212).

A row of moments holds the mean and the sums of the 2nd, 3rd and 4th powers about it.
"""

import numpy as np

from dsr_dask._jit import helper, kernel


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


@helper
def absorb(moments: np.ndarray, count: int, values: np.ndarray, added: int) -> None:
    """Add ``values[:, :added]`` to the moments of ``count`` earlier values."""
    for quantity in range(moments.shape[0]):
        # Four sums in a fixed order hide the latency of addition, the same on every CPU.
        a = b = c = d = 0.0
        for quad in range(added // 4):
            a += values[quantity, 4 * quad]
            b += values[quantity, 4 * quad + 1]
            c += values[quantity, 4 * quad + 2]
            d += values[quantity, 4 * quad + 3]
        for i in range(added - added % 4, added):
            a += values[quantity, i]
        mean = ((a + b) + (c + d)) / added
        m2 = m3 = m4 = 0.0
        for i in range(added):
            gap = values[quantity, i] - mean
            square = gap * gap
            m2 += square
            m3 += square * gap
            m4 += square * square
        merge_row(moments[quantity], count, added, mean, m2, m3, m4)


@kernel
def merge_moments(moments: np.ndarray, count: int, others: np.ndarray, added: int) -> None:
    for quantity in range(moments.shape[0]):
        row = others[quantity]
        merge_row(moments[quantity], count, added, row[0], row[1], row[2], row[3])
