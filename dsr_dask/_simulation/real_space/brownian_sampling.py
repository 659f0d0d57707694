"""Sample a user's force so finely that straight lines between the nodes stand for it.

The nodes start on a fixed mesh. A cell is split until the force is straight across it, so a jump
ends up in a cell too narrow to matter. A feature that lies wholly between two nodes of the mesh,
which are a thousandth of the problem's length apart, can go unseen.
"""

import math
from collections.abc import Callable

import numpy as np

from dsr_dask._halt import halt_if_asked

_CELLS_PER_LENGTH, _CELLS_PER_OCTAVE = 1024, 256
# A cell is straight if it errs by this fraction of the force, or by this much of potential / D.
_RELATIVE_ERROR, _POTENTIAL_ERROR = 1e-4, 1e-8
# Cells are split at the golden section, which no periodic force keeps step with.
_SECTION = (3 - math.sqrt(5)) / 2
_MOST_SPLITS_AT_ONCE = 2**16


def evaluated(velocity: Callable[[float], float], x: np.ndarray) -> np.ndarray:
    """Return the velocity at each position, or NaN where it has no finite value."""

    def or_nan(position: float) -> float:
        try:
            value = velocity(position)
        except (ArithmeticError, ValueError):
            return math.nan
        if isinstance(value, complex):
            return math.nan
        try:
            return float(value)
        except (TypeError, ValueError):
            raise TypeError(f"force must return one number, not {value!r}") from None

    halt_if_asked()
    found = np.fromiter(map(or_nan, x.tolist()), float, x.size)
    return np.where(np.isfinite(found), found, np.nan)


def _mesh(low: float, high: float, length: float) -> np.ndarray:
    """Return nodes that are even within two lengths of the origin, and geometric beyond."""
    octaves = math.log2(max(-low, high, 2 * length) / length)
    even = np.arange(2 * _CELLS_PER_LENGTH) / _CELLS_PER_LENGTH
    outer = 2 ** np.arange(1, octaves, 1 / _CELLS_PER_OCTAVE)
    inner = 2 ** np.arange(-24.0, -7, 1 / 8)
    nodes = length * np.concatenate([even, outer, inner, -even, -outer, -inner])
    return np.unique([low, *nodes[(low < nodes) & (nodes < high)], high])


def sampled(
    velocity: Callable[[float], float], low: float, high: float, length: float, diffusion: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes from ``low`` to ``high``, and the velocity, which is NaN where it is rough."""
    x = _mesh(low, high, length)
    f = evaluated(velocity, x)
    # The cells that have yet to be tested, each by the index of its first node.
    cells = np.arange(len(x) - 1)
    while cells.size:
        if cells.size > _MOST_SPLITS_AT_ONCE:
            cells = cells[np.argsort(abs(x[cells]), kind="stable")]
            f[cells[_MOST_SPLITS_AT_ONCE // 2 :]] = np.nan
            cells = np.sort(cells[: _MOST_SPLITS_AT_ONCE // 2])
        width, first, last = x[cells + 1] - x[cells], f[cells], f[cells + 1]
        between = x[cells] + _SECTION * width
        value = evaluated(velocity, between)
        error = abs(value - first - _SECTION * (last - first))
        size = np.maximum(length, abs(between))
        is_done = error <= _RELATIVE_ERROR * np.maximum(abs(value), diffusion / size)
        is_done |= (error * width <= _POTENTIAL_ERROR * diffusion) | (width < 1e-13 * size)
        is_done |= np.isnan(first) & np.isnan(last)
        x, f = np.insert(x, cells + 1, between), np.insert(f, cells + 1, value)
        split = (cells + np.arange(cells.size))[~is_done]
        cells = np.column_stack([split, split + 1]).ravel()
    x, distinct = np.unique(x, return_index=True)
    return x, f[distinct]
