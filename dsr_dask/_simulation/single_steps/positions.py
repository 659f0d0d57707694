"""Sample the stationary distribution: move walkers with no target, and count where they stop."""

from typing import Any

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._compile.simd import WORD_LANES
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.stopping_times import WALKERS_PER_BATCH, Stops
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.kernels.interface import step
from dsr_dask._simulation.registry import walker_simulator_of
from dsr_dask._simulation.renewal.walker_simulator import left_table
from dsr_dask._simulation.rng.streams import stream
from dsr_dask._simulation.rng.xoshiro import fill_words

_STEPS_PER_CALL = 4096
_SITE, _MEMORY, _STOP = range(3)


@kernel
def _random_words(rng: np.ndarray, count: int) -> np.ndarray:
    words = np.empty(count + WORD_LANES, np.uint64)
    fill_words(rng, words, count)
    return words[:count]


@kernel
def _walk(
    space: Any, first: int, last: int, rng: np.ndarray, walkers: np.ndarray, words: np.ndarray
) -> bool:
    """Take steps ``first`` to ``last``, and return False if a walker leaves the rule's table.

    Each column of ``walkers`` is one walker. Those that stop latest come first.
    """
    sites, states, stops = walkers[_SITE], walkers[_MEMORY], walkers[_STOP]
    count, reset_site = len(stops), space.reset_site
    for time in range(first, last):
        while stops[count - 1] <= time:
            count -= 1
        fill_words(rng, words, 2 * count)
        entries = 0
        for i in range(count):
            pair = words[u64(2 * i)], words[u64(2 * i + 1)]
            x, memory, _, reset = step(space, sites[i], states[i], pair)
            # Masks send a walker that is reset to the reset site and state 0, without a branch.
            sites[i] = ((x ^ reset_site) & (reset - 1)) ^ reset_site
            states[i] = memory & (reset - 1)
            entries |= memory
        if entries < 0:
            return False
    return True


def final_positions(
    walker: Walker, seed: int, batch: int, count: int, stops: Stops
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates of sites, and how many of a batch's walkers stopped on each."""

    def draw(size: int) -> np.ndarray:
        return (_random_words(stream(seed, walker, "stops", batch), size) >> 11) * 2.0**-53

    simulator = walker_simulator_of(walker)
    space = simulator.step_kernel(walker, with_target=False)
    rng = stream(seed, walker, "stationary", batch)
    words = np.empty(2 * WALKERS_PER_BATCH, np.uint64)
    walkers = np.zeros((3, count), np.int64)
    walkers[_SITE], walkers[_STOP] = space.reset_site, stops.t + stops.delays(batch, count, draw)
    end = int(walkers[_STOP].max())
    for first in range(0, end, _STEPS_PER_CALL):
        halt_if_asked()
        if not _walk(space, first, min(first + _STEPS_PER_CALL, end), rng, walkers, words):
            raise left_table(walker)
    sites, counts = np.unique(walkers[_SITE], return_counts=True)
    return simulator.coordinates(space, sites), counts
