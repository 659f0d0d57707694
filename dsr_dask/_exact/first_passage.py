"""The distribution of the first-passage time, by following all the probability step by step."""

import numpy as np

from dsr_dask._exact.jets import TINY
from dsr_dask._halt import halt_if_asked
from dsr_dask._jit import kernel
from dsr_dask._model.cell import Cell

_UPDATES_PER_CALL = 2**24


@kernel
def _evolve(
    table: np.ndarray,
    chances: np.ndarray,
    p_r: float,
    mass: np.ndarray,
    origin: int,
    lowest: int,
    highest: int,
    first: int,
    pmf: np.ndarray,
    survival: np.ndarray,
) -> tuple[int, int, int]:
    """``mass[t % 2, origin + x, memory]`` is 0 outside ``lowest..highest``; the last row hits."""
    edge, memories, target = table.shape[0] // 2, table.shape[1], mass.shape[1] - 1
    t, updates = first, 0
    while t < pmf.size and lowest > 0 and updates < _UPDATES_PER_CALL:
        old, new = mass[(t - 1) % 2], mass[t % 2]
        reset = alive = 0.0
        low = high = origin
        for row in range(lowest, highest + 1):
            for memory in range(memories):
                weight, old[row, memory] = old[row, memory], 0.0
                for side in range(2 if weight > TINY else 0):
                    landing, moved = row + 2 * side - 1, weight * chances[side]
                    entry = table[max(-edge, min(landing - origin, edge)) + edge, memory, side]
                    if entry & 1:
                        reset += moved * p_r
                        moved *= 1 - p_r
                    if landing == target:
                        pmf[t] += moved
                    else:
                        new[landing, entry >> 1] += moved
                        alive += moved
                        low, high = min(low, landing), max(high, landing)
        new[origin, 0] += reset
        survival[t] = alive + reset
        updates += (highest - lowest + 1) * memories
        t, lowest, highest = t + 1, low, high
    return t, lowest, highest


def first_passage_law(cell: Cell, t_max: int) -> tuple[np.ndarray, np.ndarray]:
    """P(T = t) and P(T > t). The lattice grows to the left as far as any probability does."""
    pmf, survival = np.zeros((2, t_max + 1))
    if cell.distance == 0:
        pmf[0] = 1
        return pmf, survival
    survival[0] = 1
    walk = cell.walk
    setting = walk.machine.table, np.array([walk.left, walk.right]), cell.p_r
    mass = np.zeros((2, min(cell.distance, t_max + 1) + 1, walk.machine.memories))
    mass[0, 0, 0] = 1
    t, origin, lowest, highest = 1, 0, 0, 0
    while t <= t_max:
        halt_if_asked()
        if lowest == 0:
            more = origin + 64
            mass = np.pad(mass, ((0, 0), (more, 0), (0, 0)))
            origin, lowest, highest = origin + more, more, highest + more
        t, lowest, highest = _evolve(*setting, mass, origin, lowest, highest, t, pmf, survival)
    return pmf, survival
