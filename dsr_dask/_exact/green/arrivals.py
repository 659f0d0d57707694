"""The first arrivals at each target of an infinite lattice.

In generating functions over time, first arrivals = visits x returns^-1, where the returns are a
matrix over the rule's states. An exponential tilt keeps the digits of far targets.
"""

import itertools
import math

import numpy as np

from dsr_dask._exact.excursions import Request
from dsr_dask._exact.green import fourier
from dsr_dask._exact.green.free_walker import FreeWalker, free_walker
from dsr_dask._exact.green.periodic_grid import NOISE, TOLERANCE, grid_for
from dsr_dask._exact.markov import decay_rates
from dsr_dask._model.processes.on_sites import SiteWalker

# For an exact and for a rough answer, the passes to try in turn: the decay lengths on each side of
# the grid, and the fraction of the decay towards the target that a tilt undoes.
_PASSES = ((20, 0), (27, 0.5), (45, 0.75)), ((4.5, 0), (7, 0), (12, 0.5), (28, 0.75))
_TARGETS_AT_ONCE = 512


def first_arrivals(
    walker: SiteWalker, offsets: np.ndarray, lenient: np.ndarray, request: Request
) -> np.ndarray:
    """Return E[t^k; first arrival] / k! as [target, k, memory], or NaN where it is in doubt.

    For the ``lenient`` targets, a small absolute error is enough.
    """
    free, table, p_r = free_walker(walker), walker.jump_table, walker.p_r
    found = np.full((len(offsets), 1 + request.time_order, free.states), np.nan)
    decays = np.kron(np.eye(walker.d), [[-1], [1]]) / decay_rates.decay_lengths(table, p_r)[:, None]
    found[lenient & (_most_visits(decays, offsets) < NOISE)] = 0
    # Targets in about one direction get the same tilt.
    ways = np.round(offsets / np.abs(offsets).max(1, keepdims=True).clip(1))
    for depth, fraction in _PASSES[request.rough]:
        groups = ways if fraction else np.zeros_like(ways)
        for way in np.unique(groups[np.isnan(found[:, 0, 0])], axis=0):
            todo = np.isnan(found[:, 0, 0]) & (groups == way).all(1)
            tilt = decay_rates.steepest_tilt(table, p_r, way) if way.any() else way
            depths = np.where(way != 0, depth * max(math.hypot(*way), 1.0), depth)
            if grid := grid_for(walker, depths, found.shape[1], 0, request.rough):
                shape, bounds = grid[0], (np.vstack([decays, tilt]), fraction * tilt)
                found[todo] = _one_pass(free, shape, bounds, offsets[todo], lenient[todo], request)
    return found


def _most_visits(decays: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Bound the visits to each offset up to a factor, by Chernoff's inequality."""
    return np.exp(-(offsets @ decays.T).max(-1))


def _one_pass(
    free: FreeWalker,
    shape: tuple[int, ...],
    bounds: tuple[np.ndarray, np.ndarray],
    offsets: np.ndarray,
    lenient: np.ndarray,
    request: Request,
) -> np.ndarray:
    """Return the first arrivals from one grid, or NaN where its error bound is too large.

    ``bounds`` holds the tilts that bound the visits, and the tilt to apply.
    """
    (decays, tilt), orders, tolerance = bounds, 1 + request.time_order, TOLERANCE[request.rough]
    found = np.full((len(offsets), orders, free.states), np.nan)
    # The grid is periodic, so a target's nearest copies add to it.
    shifts = np.array([way for way in itertools.product((-1, 0, 1), repeat=len(shape)) if any(way)])
    shifts, untilt = shifts * shape, np.exp(-offsets @ tilt)
    error = (_most_visits(decays, offsets[:, None] + shifts) * np.exp(shifts @ tilt)).sum(1)
    error = error * (0.4 ** (len(shape) - 1) if request.rough else 1) + NOISE * untilt
    error[(np.abs(offsets) >= shape).any(1)] = np.inf
    may_do = error < tolerance * _most_visits(decays, offsets)
    todo = np.flatnonzero(may_do | (lenient & (error < 1e-4)))
    for part in np.array_split(todo, 1 + len(todo) // _TARGETS_AT_ONCE) if len(todo) else ():
        returns, visits, _ = fourier.on_grid(free, shape, offsets[part], orders, 0, tilt)
        visits *= untilt[part, None, None]
        first, inverse = np.zeros_like(visits), np.linalg.inv(returns[0])
        for k in range(orders):
            later = np.einsum("tjm,jmn->tn", first[:, :k], returns[k:0:-1])
            first[:, k] = np.einsum("tm,mn->tn", visits[:, k] - later, inverse)
        hit = first[:, 0].sum(1)
        allowed = tolerance * np.maximum(hit, np.where(lenient[part], 1e-4, 0))
        sure = error[part] * returns[0].sum(1).max() <= allowed
        first[lenient[part] & (hit < 1e3 * error[part]) & (hit < 1e-13)] = 0
        found[part[sure]] = first[sure]
    return found
