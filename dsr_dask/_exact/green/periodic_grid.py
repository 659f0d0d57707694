"""How large a periodic grid must be to stand for the infinite lattice, and how large it may be."""

import math

import numpy as np

from dsr_dask._exact.green import fourier
from dsr_dask._exact.green.free_walker import free_walker
from dsr_dask._exact.markov import decay_rates
from dsr_dask._model.processes.on_sites import SiteWalker

# For an exact and for a rough answer: the relative error, and the most nanoseconds.
TOLERANCE, _BUDGET = (2e-9, 0.03), (1e10, 3e8)
# What rounding leaves in a sum over the grid.
NOISE = 3e-17
_MOST_VALUES = 6 * 10**7


def grid_for(
    walker: SiteWalker, depths: np.ndarray | float, orders: int, reset_orders: int, rough: bool
) -> tuple[tuple[int, ...], np.ndarray] | None:
    """Return a grid's shape and how far it reaches below 0 on each axis; None if it is too large.

    It reaches ``depths`` decay lengths to each side.
    """
    from scipy.fft import next_fast_len

    size = free_walker(walker).states
    lengths = decay_rates.decay_lengths(walker.jump_table, walker.p_r).reshape(-1, 2)
    # A rule may allow no reset until its memory has filled.
    reach = np.reshape(depths, (-1, 1)) * lengths + 1 + (0 if rough else size / walker.space.jumps)
    if reach.max() > 1e5:
        return None
    shape = tuple(math.ceil(total) for total in reach.sum(1))
    shape = tuple(next_fast_len(length, real=True) for length in shape) if reset_orders else shape
    too_slow = fourier.work(shape, size, orders, reset_orders) > _BUDGET[rough]
    if too_slow or math.prod(shape) * size * reset_orders > _MOST_VALUES:
        return None
    return shape, (reach[:, 0] / reach.sum(1) * shape).astype(int)
