"""Sum excursions by their number of declined resets, which leaps do not track.

A reset is *declined* if it is allowed but not made. The optimizer reweights these sums to other
values of p_r. `excursion_table` gives their layout.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined, kernel, lean_kernel
from dsr_dask._compile.simd import FLOAT_LANES
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.kernels.interface import draw_step_words, ending_at, key_at, step
from dsr_dask._simulation.kernels.line_steps import LineSteps
from dsr_dask._simulation.registry import walker_simulator_of
from dsr_dask._simulation.renewal.joining import DONE, LEFT_TABLE, PAUSED, UNPRICED
from dsr_dask._simulation.renewal.packing import ALIVE, MISS
from dsr_dask._simulation.renewal.prices import (
    FIRST_COST,
    FIRST_RESET_ROW,
    FOUND_ROW,
    MISSED_ROW,
    TIME_LANE,
    Prices,
    fill_row,
    unpriced,
)
from dsr_dask._simulation.renewal.walker_simulator import left_table
from dsr_dask._simulation.renewal.workspace import prices_for
from dsr_dask._simulation.simulator import OverBudget
from dsr_dask._simulation.single_steps import excursion_table as columns
from dsr_dask._simulation.single_steps import strides as striding
from dsr_dask._simulation.single_steps.strides import CHUNK, CHUNKS, Strides

_WORDS = 4096
_STEPS_PER_CALL = 2**23
# Slots of the state, which lets a kernel pause: five for the current excursion, then the ended
# excursions, their steps, the next bit of a stride, and the bins in use.
_X, _MEMORY, _LENGTH, _DECLINED, _OPENS, _ENDED, _STEPS, _BIT, _BINS, _SLOTS = range(10)


class _Sums(NamedTuple):
    """Holds the table that is being filled, and what is to go in it."""

    table: np.ndarray
    state: np.ndarray
    prices: Prices
    # The index of the beta whose cost is multiplied by the time, and the excursions to simulate.
    priced: int
    wanted: int


@inlined
def _add(
    sums: np.ndarray, prices: Prices, priced: int, row: int, length: int, declined: int
) -> None:
    """Add one excursion, whose prices are in that row, to the sums of its bin and ending."""
    delay = prices.table[0, row, TIME_LANE]
    time = length + delay
    sums[columns.COUNT] += 1
    sums[columns.DECLINED] += declined
    sums[columns.LENGTH] += time
    sums[columns.LENGTH_SQUARED] += time * time
    sums[columns.DELAY] += delay
    for k in range(prices.lanes if row != FOUND_ROW else 0):
        cost = prices.table[(FIRST_COST + k) // FLOAT_LANES, row, (FIRST_COST + k) % FLOAT_LANES]
        sums[columns.COSTS + 2 * k] += cost
        sums[columns.COSTS + 2 * k + 1] += cost * cost
        if k == priced:
            sums[columns.LENGTH_TIMES_COST] += time * cost


@inlined
def _end(space: Any, sums: _Sums, excursion: tuple[int, int, int, int]) -> bool:
    """Add an ended excursion to the table, and return False if its reset has no price."""
    x, reset, length, declined = excursion
    table, state, prices, priced, _ = sums
    octave = 0
    while declined >> octave >= 2 * columns.BINS_PER_OCTAVE:
        octave += 1
    bin_ = min(octave * columns.BINS_PER_OCTAVE + (declined >> octave), columns.BINS - 1)
    key, row = key_at(space, x), MISSED_ROW if ending_at(space, x) == MISS else FOUND_ROW
    row = FIRST_RESET_ROW + min(key, prices.keys) if reset else row
    if reset and key >= prices.keys and not fill_row(prices, row, key):
        return False
    entry = table[u64(bin_), u64(reset + columns.OPENING * state[_OPENS])]
    _add(entry, prices, priced, u64(row), length, declined)
    state[_STEPS] += length
    state[_ENDED] += 1
    state[_BINS] = max(state[_BINS], bin_ + 1)
    if space.start != space.reset_site:
        state[_OPENS] = not (reset and ending_at(space, space.reset_site) == ALIVE)
    return True


@kernel
def _run_excursions(space: Any, sums: _Sums, rng: np.ndarray) -> int:
    """Work towards the wanted excursions, one search after the other, and say why it stopped."""
    state, words = sums.state, np.empty(_WORDS, np.uint64)
    x, memory, length, declined = state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED]
    for _ in range(2 * _STEPS_PER_CALL // _WORDS):
        draw_step_words(space, rng, words, _WORDS)
        for i in range(_WORDS // 2):
            pair = words[u64(2 * i)], words[u64(2 * i + 1)]
            x, memory, allowed, reset = step(space, x, memory, pair)
            if memory < 0:
                return LEFT_TABLE
            length, declined = length + 1, declined + allowed - reset
            if not reset and ending_at(space, x) == ALIVE:
                continue
            if not _end(space, sums, (x, reset, length, declined)):
                return UNPRICED
            x = space.start if state[_OPENS] else space.reset_site
            memory = length = declined = 0
            if state[_ENDED] == sums.wanted:
                state[_LENGTH] = 0
                return DONE
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    return PAUSED


@lean_kernel
def _run_in_strides(walk: LineSteps, strides: Strides, sums: _Sums, rng: np.ndarray) -> int:
    """Do what `_run_excursions` does, with the same result, but eight steps at a time."""
    state, at, target = sums.state, sums.state[_BIT], walk.target
    x, memory, length, declined = state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED]
    for _ in range(2 * _STEPS_PER_CALL // strides.words.size):
        striding.draw_bits(strides, rng)
        while at < CHUNK * CHUNKS:
            steps, x, memory, allowed, reset = striding.stride(strides, at, x, memory, target)
            at, length, declined = at + steps, length + steps, declined + allowed - reset
            if memory >= 0:
                continue
            if not _end(walk, sums, (x, reset, length, declined)):
                return UNPRICED
            x, memory, length, declined = walk.start if state[_OPENS] else walk.reset_site, 0, 0, 0
            if state[_ENDED] == sums.wanted:
                state[_LENGTH] = 0
                return DONE
        at -= CHUNK * CHUNKS
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    state[_BIT] = at
    return PAUSED


def tally_excursions(
    walker: Walker, costs: Costs, priced: int, rng: np.ndarray, count: int, max_steps: int
) -> tuple[int, np.ndarray]:
    """Simulate ``count`` excursions. Return their steps, and their table up to its last used bin.

    ``priced`` is the index of the beta whose cost is also summed in a product with the time. Raises
    `OverBudget` after ``max_steps``.
    """
    space = walker_simulator_of(walker).step_kernel(walker)
    state, stop = np.zeros(_SLOTS, np.int64), PAUSED
    # The first chunk of bits is the last of those before, and there were none.
    state[_X], state[_OPENS], state[_BIT] = space.start, walker.starts_away, CHUNK
    run = partial(_run_excursions, space)
    if strides := striding.strides_of(space):
        run = partial(_run_in_strides, space, strides)
    table = np.zeros(columns.table_shape(len(costs.betas), walker.starts_away))
    sums = _Sums(table, state, prices_for(walker, costs), priced, count)
    while stop != DONE:
        halt_if_asked()
        stop = run(sums, rng)
        if stop in (LEFT_TABLE, UNPRICED):
            raise left_table(walker) if stop == LEFT_TABLE else unpriced(costs.at(walker))
        if state[_STEPS] + state[_LENGTH] > max_steps:
            raise OverBudget
    return int(state[_STEPS]), table[: state[_BINS]].copy()
