"""The first arrivals at each target of an open lattice."""

import itertools
import math

import numpy as np

from dsr_dask._exact.excursions import Request
from dsr_dask._exact.green import fourier
from dsr_dask._exact.green.free_walker import free_walker
from dsr_dask._exact.green.periodic_grid import NOISE, TOLERANCE, grid_for
from dsr_dask._exact.markov import decay_rates
from dsr_dask._model.processes.on_sites import SiteWalker

# For an exact and for a rough answer, the passes to try in turn: the decay lengths on each side of
# the grid, and the share of the decay towards the target that a tilt undoes.
_PASSES = ((20, 0), (27, 0.5), (45, 0.75)), ((4.5, 0), (7, 0), (12, 0.5), (28, 0.75))
_TARGETS_AT_ONCE = 512


def first_arrivals(
    cell: SiteWalker, offsets: np.ndarray, lenient: np.ndarray, request: Request
) -> np.ndarray:
    """[target, k, memory], or NaN where they are not sure. ``lenient`` ones may be next to 0."""
    found = np.full((len(offsets), 1 + request.time_order, free_walker(cell).memories), np.nan)
    lengths = decay_rates.decay_lengths(cell.jump_table, cell.p_r)
    decays = np.kron(np.eye(cell.d), [[-1], [1]]) / lengths[:, None]
    found[lenient & (_most_visits(decays, offsets) < NOISE)] = 0
    # Targets in about one direction share a tilt.
    ways = np.round(offsets / np.abs(offsets).max(1, keepdims=True).clip(1))
    for depth, share in _PASSES[request.rough]:
        for way in np.unique(ways[np.isnan(found[:, 0, 0])] * bool(share), axis=0):
            todo = np.isnan(found[:, 0, 0]) & (ways * bool(share) == way).all(1)
            steepest = (
                decay_rates.steepest_tilt(cell.jump_table, cell.p_r, way) if way.any() else way
            )
            depths = np.where(way != 0, depth * max(math.hypot(*way), 1.0), depth)
            if grid := grid_for(cell, depths, found.shape[1], 0, request.rough):
                bounds = np.vstack([decays, steepest]), share * steepest
                found[todo] = _one_pass(
                    cell, grid[0], bounds, offsets[todo], lenient[todo], request
                )
    return found


def _most_visits(decays: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Chernoff's bound, but for a factor."""
    return np.exp(-(offsets @ decays.T).max(-1))


def _one_pass(
    cell: SiteWalker,
    shape: tuple[int, ...],
    bounds: tuple[np.ndarray, np.ndarray],
    offsets: np.ndarray,
    lenient: np.ndarray,
    request: Request,
) -> np.ndarray:
    (decays, tilt), orders, tolerance = bounds, 1 + request.time_order, TOLERANCE[request.rough]
    found = np.full((len(offsets), orders, free_walker(cell).memories), np.nan)
    # The grid is periodic, so a target's nearest copies add to it.
    shifts = np.array([way for way in itertools.product((-1, 0, 1), repeat=cell.d) if any(way)])
    shifts, untilt = shifts * shape, np.exp(-offsets @ tilt)
    error = (_most_visits(decays, offsets[:, None] + shifts) * np.exp(shifts @ tilt)).sum(1)
    error = error * (0.4 ** (cell.d - 1) if request.rough else 1) + NOISE * untilt
    error[(np.abs(offsets) >= shape).any(1)] = np.inf
    todo = np.flatnonzero(
        (error < tolerance * _most_visits(decays, offsets)) | (lenient & (error < 1e-4))
    )
    for part in np.array_split(todo, 1 + len(todo) // _TARGETS_AT_ONCE) if len(todo) else ():
        returns, visits, _ = fourier.on_grid(
            free_walker(cell), shape, offsets[part], orders, 0, tilt
        )
        visits *= untilt[part, None, None]
        first, inverse = np.zeros_like(visits), np.linalg.inv(returns[0])
        for k in range(orders):
            later = np.einsum("tjm,jmn->tn", first[:, :k], returns[k:0:-1])
            first[:, k] = np.einsum("tm,mn->tn", visits[:, k] - later, inverse)
        hit = first[:, 0].sum(1)
        allowed = tolerance * np.maximum(hit, 1e-4 * lenient[part])
        sure = error[part] * returns[0].sum(1).max() <= allowed
        first[lenient[part] & (hit < 1e3 * error[part]) & (hit < 1e-13)] = 0
        found[part[sure]] = first[sure]
    return found
