"""The continuous clock: it turns the jumps of a search into its time.

The wait for an excursion's first jump is exponential with mean 1. After a jump that allows a reset
with the probability w, the stay is exponential with mean 1 - w p_r. No reset is allowed where the
search ends, so the stay there has mean 1, and stands for the first wait.

If each w is 0 or 1, a kernel only counts the ones, and two gamma variables give a search's time.
Otherwise every stay is drawn. On the discrete clock, ``clock`` is None and all this compiles away.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, ExcursionBlock
from dsr_dask._simulation.renewal.packing import HIT
from dsr_dask._simulation.renewal.prices import TIME_LANE
from dsr_dask._simulation.rng.elementary import log, uniform
from dsr_dask._simulation.rng.xoshiro import fill_words, next_word
from dsr_dask._simulation.rng.ziggurat import SPARE_BIT, fill_variates, layers, variate

_PLAIN, _SHORT, _JUMPS, _NORMALS = range(4)


class Clock(NamedTuple):
    """Holds what the continuous clock needs to know of a block of excursions."""

    p_r: float
    graded: bool
    # For each excursion of the block: its count of allowed resets or, if graded, its stays' sum.
    sums: np.ndarray
    layers: np.ndarray
    scratch: np.ndarray


def clock_of(walker: Walker) -> Clock | None:
    """Return a new clock for the walker, or None if its time is discrete."""
    if not walker.in_continuous_time:
        return None
    graded = bool((walker.rule.allowed % 1).any())
    return Clock(
        float(walker.p_r), graded, np.zeros(MAX_BLOCK), layers(True), np.empty((4, MAX_BLOCK))
    )


@inlined
def is_continuous(clock: Clock | None) -> bool:
    """Say whether time is continuous. The answer is known at compile time."""
    return clock is not None


@inlined
def draws_each_stay(clock: Clock | None) -> bool:
    """Say whether the rule returns probabilities, so that stays cannot just be counted."""
    if clock is None:
        return False
    return clock.graded


@inlined
def begin(clock: Clock | None, size: int) -> None:
    """Clear the sums for a new block of ``size`` excursions."""
    if clock is not None:
        for i in range(size):
            clock.sums[i] = 0.0


@inlined
def stay(clock: Clock | None, rng: np.ndarray, excursion: int, allowed: float) -> None:
    """Account for the stays after jumps whose probabilities to allow a reset sum to ``allowed``.

    If `draws_each_stay`, it must be called for every single jump.
    """
    if clock is not None:
        if clock.graded:
            allowed = (allowed * clock.p_r - 1) * log(uniform(next_word(rng)))
        clock.sums[u64(excursion)] += allowed


@helper
def _to_gammas(clock: Clock, rng: np.ndarray, words: np.ndarray, sums: np.ndarray, n: int) -> None:
    """Replace each count by a sum of so many exponentials.

    The method is Marsaglia and Tsang's (ACM TOMS 26, 363, 2000). The first pass accepts nearly all
    by a bound on their test that needs no logarithm, and marks the others as negative.
    """
    normals = clock.scratch[_NORMALS]
    fill_variates(clock.layers, rng, words, normals, n)
    for i in range(n):
        normals[i] = _signed(normals[i], words[i])
    fill_words(rng, words, n)
    for i in range(n):
        d = max(sums[i], 1.0) - 1 / 3
        t = normals[i] / math.sqrt(9 * d)
        is_sure = (1 - uniform(words[i])) * min(1 + t, 1.0) > 0.75 * d * (t * t) * (t * t)
        gamma = d * (1 + t) * (1 + t) * (1 + t) if is_sure else -d
        sums[i] = gamma if sums[i] > 0 else 0.0
    for i in range(n):
        d, normal, word = -sums[i], normals[i], words[i]
        while d > 0:
            root = 1 + normal / math.sqrt(9 * d)
            cube = root * root * root
            if root > 0 and log(uniform(word)) < normal * normal / 2 + d * (1 - cube + log(cube)):
                sums[i] = d * cube
                break
            word = next_word(rng)
            normal, word = _signed(variate(clock.layers, rng, word), word), next_word(rng)


@inlined
def _signed(size: float, word: int) -> float:
    return math.copysign(size, 0.5 - ((word >> u64(SPARE_BIT)) & u64(1)))


@helper
def retime(
    clock: Clock, rng: np.ndarray, block: ExcursionBlock, size: int, times: np.ndarray, apart: bool
) -> None:
    """Replace the number of jumps by the sum of the stays, in the time of each row of ``times``.

    A row is a search or, if ``apart``, an excursion.
    """
    plain, short, jumps = clock.scratch[_PLAIN], clock.scratch[_SHORT], clock.scratch[_JUMPS]
    row, steps, resets, total, goes_on = 0, 0, 0, 0.0, 0
    for i in range(size):
        # A hot loop: multiplying by ``goes_on`` restarts the sums without a branch.
        ends, at = block.places[i] & HIT, u64(row)
        steps, resets = steps * goes_on + block.lengths[i], resets * goes_on + 1 - ends
        total = total * goes_on + clock.sums[i]
        jumps[at], plain[at], short[at] = steps, resets, total
        goes_on = 1 - (ends | apart)
        row += 1 - goes_on
    rows, mean_short = row + goes_on, 1.0
    if not clock.graded:
        for row in range(rows):
            plain[row] += jumps[row] - short[row]
        _to_gammas(clock, rng, block.words, short, rows)
        mean_short = 1 - clock.p_r
    _to_gammas(clock, rng, block.words, plain, rows)
    for row in range(rows):
        stays = plain[row] + mean_short * short[row]
        times[row, TIME_LANE] = times[row, TIME_LANE] - jumps[row] + stays
