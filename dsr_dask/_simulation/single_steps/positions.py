"""Walkers without a target, moved side by side and counted where they stop."""

from typing import Any

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._compile.simd import WORD_LANES
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.stopping_times import WALKERS_PER_BATCH, Stops
from dsr_dask._simulation.kernels.interface import step
from dsr_dask._simulation.registry import walker_simulator_of
from dsr_dask._simulation.renewal.walker_simulator import left_table
from dsr_dask._simulation.rng.streams import stream
from dsr_dask._simulation.rng.xoshiro import fill_words

_STEPS_PER_CALL = 4096


@kernel
def _random_words(rng: np.ndarray, count: int) -> np.ndarray:
    words = np.empty(count + WORD_LANES, np.uint64)
    fill_words(rng, words, count)
    return words[:count]


@kernel
def _wander(
    space: Any, first: int, last: int, rng: np.ndarray, walkers: np.ndarray, words: np.ndarray
) -> bool:
    """Take steps ``first`` to ``last``. The rows are site, memory and stop, latest stop first."""
    sites, memories, stops = walkers[0], walkers[1], walkers[2]
    count, home = len(stops), space.home
    for time in range(first, last):
        while stops[count - 1] <= time:
            count -= 1
        fill_words(rng, words, 2 * count)
        entries = 0
        for i in range(count):
            coins = words[np.uint64(2 * i)], words[np.uint64(2 * i + 1)]
            x, memory, _, reset = step(space, sites[i], memories[i], coins)
            sites[i], memories[i] = ((x ^ home) & (reset - 1)) ^ home, memory & (reset - 1)
            entries |= memory
        if entries < 0:
            return False
    return True


def final_positions(
    cell: Walker, seed: int, batch: int, count: int, stops: Stops
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of sites, and how many of this batch's ``count`` walkers stopped on each."""

    def draw(size: int) -> np.ndarray:
        return (_random_words(stream(seed, cell, "stops", batch), size) >> 11) * 2.0**-53

    simulator, walkers = walker_simulator_of(cell), np.zeros((3, count), np.int64)
    walkers[2] = stops.t + stops.delays(batch, count, draw)
    space, rng = (
        simulator.step_kernel(cell, with_target=False),
        stream(seed, cell, "stationary", batch),
    )
    walkers[0] = space.home
    words, end = np.empty(2 * WALKERS_PER_BATCH, np.uint64), int(walkers[2, 0])
    for first in range(0, end, _STEPS_PER_CALL):
        halt_if_asked()
        if not _wander(space, first, min(first + _STEPS_PER_CALL, end), rng, walkers, words):
            raise left_table(cell)
    sites, counts = np.unique(walkers[0], return_counts=True)
    return simulator.coordinates(space, sites), counts
