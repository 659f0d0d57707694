"""A faster kernel for the commonest model: free motion on the infinite line, from the origin.

Its excursions are all alike, and each is one exact step. So a block of them is drawn in loops that
vectorise, and then joined into searches.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.casts import i64
from dsr_dask._simulation.real_space.brownian_bridge import Noise, fraction_from
from dsr_dask._simulation.real_space.resets import TIME, ResetPrices, add_reset
from dsr_dask._simulation.rng.elementary import uniform
from dsr_dask._simulation.rng.xoshiro import fill_words
from dsr_dask._simulation.rng.ziggurat import fill_variates, signed

_BLOCK = 512


def is_free(process: Brownian) -> bool:
    """Say whether `advance_freely` can simulate the process."""
    is_open = process.d == 1 and not (process.force or process.has_walls or process.starts_away)
    is_timed = not (process.is_never_reset or process.waiting_time) and process.always_allows_resets
    return is_open and is_timed and abs(process.x_T) > process.radius


class FreeMotion(NamedTuple):
    """The motion, mirrored so that the target is on the right, and room for a block."""

    gap: float
    drift: float
    diffusion: float
    # The period, or the mean time to a reset.
    wait: float
    is_poissonian: bool
    # By excursion: its duration, and where it would end if there were no target.
    times: np.ndarray
    ends: np.ndarray
    # The excursions that find the target, and random numbers.
    finds: np.ndarray
    variates: np.ndarray
    words: np.ndarray

    @classmethod
    def of(cls, process: Brownian) -> "FreeMotion":
        """Return the motion of a process that `is_free`."""
        gap, drift = abs(process.x_T) - process.radius, np.sign(process.x_T) * process.drift
        wait = 1 / process.rate if process.rate else process.period
        room = (np.empty(_BLOCK, kind) for kind in (float, float, np.uint64, float, np.uint64))
        return cls._make(
            [*map(float, (gap, drift, process.diffusion, wait)), bool(process.rate), *room]
        )


@helper
def _draw_block(motion: FreeMotion, noise: Noise) -> int:
    """Draw a block of excursions as `step_on_line` would, and return how many find the target."""
    gap, drift, diffusion, wait, is_poissonian, times, ends, finds, variates, words = motion
    if is_poissonian:
        fill_variates(noise.exponential, noise.rng, words, times, _BLOCK)
    fill_variates(noise.normal, noise.rng, words, ends, _BLOCK)
    for i in range(_BLOCK):
        time = wait * times[i] if is_poissonian else wait
        times[i] = time
        ends[i] = drift * time + math.sqrt(2 * diffusion * time) * signed(ends[i], words[i])
    fill_variates(noise.exponential, noise.rng, words, variates, _BLOCK)
    count = 0
    for i in range(_BLOCK):
        # Adding the comparison saves a branch that could not be predicted.
        finds[count] = i
        count += gap * (gap - ends[i]) <= diffusion * times[i] * variates[i]
    fill_variates(noise.normal, noise.rng, words, variates, count)
    fill_words(noise.rng, words, count)
    for k in range(count):
        after, area = gap - ends[finds[k]], diffusion * times[finds[k]]
        variates[k] = fraction_from(variates[k], uniform(words[k]), gap, after, area)
    for k in range(count):
        times[finds[k]] *= variates[k]
    return count


@lean_kernel
def advance_freely(
    motion: FreeMotion,
    noise: Noise,
    prices: ResetPrices,
    values: np.ndarray,
    search: int,
    most_steps: int,
) -> tuple[int, int]:
    """Go on with ``values[search]`` and the rest. Return the search reached, and the steps."""
    steps = 0
    while steps < most_steps:
        count, first = _draw_block(motion, noise), 0
        for k in range(count + 1):
            find, time = i64(motion.finds[k]) if k < count else _BLOCK, 0.0
            for i in range(first, find):
                time += motion.times[i]
                add_reset(prices, values, search, abs(motion.ends[i]))
            values[search, TIME] += time + motion.times[find] if k < count else time
            search, first = search + (k < count), find + 1
            if search == len(values):
                return search, steps + first
        steps += _BLOCK
    return search, steps
