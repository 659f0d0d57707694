"""The mean and standard deviation of the first-passage time and the costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.climb import sites
from dsr_dask._exact.jets import multiply
from dsr_dask._exact.tail_costs import MAX_EXPONENT
from dsr_dask._model.cell import Walk
from dsr_dask._model.machine import Machine
from dsr_dask._model.reach import Fate, fate
from dsr_dask._model.status import Status

_SMALLEST_P_R = 1e-250
# The variance at one site is a difference of numbers near 1. Below this it has under 9 digits.
_SMALLEST_VARIANCE_PER_SITE = 5e-7


class Solution(NamedTuple):
    """``mean`` and ``std`` run over (p_r, x_T, the time and then each cost)."""

    mean: np.ndarray
    std: np.ndarray
    status: np.ndarray


def solve_block(
    machine: Machine, p: float, p_r: np.ndarray, x_T: np.ndarray, betas: Sequence[float]
) -> Solution:
    """Every pair of p_r and x_T. A cell's bits do not depend on the others in the block."""
    mean, std = np.zeros((2, len(p_r), len(x_T), 1 + len(betas)))
    status = np.full(mean.shape[:2], Status.OK, np.uint8)
    for side in (1, -1):
        if (chosen := side * x_T > 0).any():
            with np.errstate(all="ignore"):
                solution = _one_side(Walk.facing(machine, p, side), p_r, side * x_T[chosen], betas)
            mean[:, chosen], std[:, chosen], status[:, chosen] = solution
    return Solution(mean, std, status)


def _one_side(
    walk: Walk, p_r: np.ndarray, distances: np.ndarray, betas: Sequence[float]
) -> Solution:
    mean, std = np.zeros((2, len(p_r), len(distances), 1 + len(betas)))
    infinite, infinite_cost = np.zeros(mean.shape[:2], bool), np.zeros(mean.shape[:2])
    for rows, typical in ((p_r == 0, 0), (p_r == 1, 1), ((p_r > 0) & (p_r < 1), 0.5)):
        for column, distance in enumerate(distances.tolist() if rows.any() else ()):
            if (outcome := fate(walk, typical, distance)) is not Fate.FINITE:
                infinite[rows, column], infinite_cost[rows, column] = True, outcome.value
    drift = walk.right - walk.left
    mean[p_r == 0, :, 0] = distances / drift
    std[p_r == 0, :, 0] = np.sqrt(4 * walk.right * walk.left * distances / drift**3)
    rows, columns = (p_r > 0) & ~infinite.all(axis=1), ~infinite[p_r > 0].all(axis=0)
    if rows.any():
        block = np.ix_(rows, columns)
        mean[block], std[block] = _renewal(walk, p_r[rows], distances[columns], np.array(betas))

    status = np.full(infinite.shape, Status.OK, np.uint8)
    cancelled = (std[..., 0] ** 2 < _SMALLEST_VARIANCE_PER_SITE * distances) & (walk.left > 0)
    doubtful = (
        cancelled | (p_r < _SMALLEST_P_R)[:, None] | (2 * max(betas, default=0) > MAX_EXPONENT)
    )
    status[doubtful & (p_r > 0)[:, None]] = Status.INACCURATE
    status[~(np.isfinite(mean) & np.isfinite(std)).all(axis=-1)] = Status.OVERFLOW
    status[infinite] = Status.INFINITE
    # The mean time of an inaccurate cell stays only where it is still good to 9 digits.
    for values in (mean, std):
        values[~np.isfinite(values)] = np.nan
        values[(p_r > 0) & (p_r < _SMALLEST_P_R)] = np.nan
        values[np.ix_(p_r > 0, distances > 0, 2 * np.array([0, *betas]) > MAX_EXPONENT)] = np.nan
        values[infinite] = infinite_cost[infinite, None]
        values[infinite, 0] = np.inf
    std[cancelled & ~infinite & (p_r > 0)[:, None], 0] = np.nan
    return Solution(mean, std, status)


def _renewal(
    walk: Walk, p_r: np.ndarray, distances: np.ndarray, betas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A search is a geometric number of excursions that end in a reset, then one that hits."""
    cells, size = len(p_r), walk.machine.memories
    mean, std = np.full((2, cells, len(distances), 1 + len(betas)), np.nan)
    column_of = {distance: column for column, distance in enumerate(distances.tolist())}
    # Getting to the current site without a reset: the chance, the mean time, and, given that
    # it happens, the jets by memory of the time about that mean.
    hit, elapsed = np.ones(cells), np.zeros(cells)
    arrival = np.zeros((cells, 3, 1, size))
    arrival[:, 0, 0, 0] = 1
    # E[Y; reset] and E[Y^2; reset], where Y is an excursion's length or one of its costs.
    first, second = np.zeros((2, cells, 1 + len(betas)))
    farthest = distances.max()
    for site in sites(walk, p_r, np.concatenate([betas, 2 * betas])):
        if site.x < 0:
            continue
        onward = multiply(arrival, site.climb)[:, :, 0]
        _, length, half_square = _shifted(onward[:, :, size], elapsed).T
        costs = hit[:, None] * onward[:, 0, size + 1 :]
        first += np.column_stack([hit * length, costs[:, : len(betas)]])
        second += np.column_stack([2 * hit * half_square, costs[:, len(betas) :]])
        chance, delay = onward[:, :2, :size].sum(-1).T
        delay = delay / chance
        centred = _shifted(onward[:, :, :size] / chance[:, None, None], -delay[:, None])
        hit, elapsed, arrival = hit * chance, elapsed + delay, centred[:, :, None]
        hit[hit < 1e-307] = np.nan
        if (column := column_of.get(site.x + 1)) is not None:
            failed = first / hit[:, None]
            mean[:, column] = failed
            std[:, column] = np.hypot(failed, np.sqrt(second) / np.sqrt(hit[:, None]))
            variance = np.maximum(2 * centred[:, 2].sum(-1), 0) * (walk.left > 0)
            mean[:, column, 0] += elapsed
            std[:, column, 0] = np.hypot(std[:, column, 0], np.sqrt(variance))
        if site.x + 1 == farthest or np.isnan(hit).all():
            break
    return mean, std


def _shifted(jets: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The jets of t + time, from those of t."""
    chance, first, second = jets[:, 0], jets[:, 1], jets[:, 2]
    return np.stack([chance, first + time * chance, second + time * (first + time * chance / 2)], 1)
