"""Kernels that account for every step, for what leaps do not track: the declined resets."""

from functools import partial
from typing import Any

import numpy as np

from dsr_dask._compile.jit import inlined, kernel, lean_kernel
from dsr_dask._compile.simd import FLOAT_LANES
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.kernels.interface import draw_coins, ending_at, key_at, step
from dsr_dask._simulation.kernels.line_leaps import Law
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
from dsr_dask._simulation.renewal.walker_simulator import left_table, prices_for
from dsr_dask._simulation.simulator import OverBudget
from dsr_dask._simulation.single_steps import excursion_table as columns
from dsr_dask._simulation.single_steps.strides import (
    CHUNK,
    CHUNKS,
    WORDS,
    Strides,
    draw_bits,
    stride,
    strides_of,
)

_WORDS = 4096
_STEPS_PER_CALL = 2**23
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_X, _MEMORY, _LENGTH, _DECLINED, _OPENS, _ENDED, _STEPS, _BIT, _BINS = range(9)


@inlined
def _add(
    sums: np.ndarray, prices: Prices, priced: int, row: int, length: int, declined: int
) -> None:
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
def _end(
    space: Any,
    prices: Prices,
    priced: int,
    state: np.ndarray,
    table: np.ndarray,
    excursion: tuple[int, int, int, int],
) -> bool:
    """Tally an excursion, unless its reset has no price."""
    x, reset, length, declined = excursion
    octave = 0
    while declined >> octave >= 2 * columns.BINS_PER_OCTAVE:
        octave += 1
    bin_ = min(octave * columns.BINS_PER_OCTAVE + (declined >> octave), columns.BINS - 1)
    key, row = key_at(space, x), MISSED_ROW if ending_at(space, x) == MISS else FOUND_ROW
    row = FIRST_RESET_ROW + min(key, prices.keys) if reset else row
    if reset and key >= prices.keys and not fill_row(prices, row, key):
        return False
    sums = table[_Index(bin_), _Index(reset + columns.OPENING * state[_OPENS])]
    _add(sums, prices, priced, _Index(row), length, declined)
    state[_STEPS] += length
    state[_ENDED] += 1
    state[_BINS] = max(state[_BINS], bin_ + 1)
    if space.start != space.home:
        state[_OPENS] = not (reset and ending_at(space, space.home) == ALIVE)
    return True


@kernel
def _run_excursions(
    space: Any,
    prices: Prices,
    priced: int,
    count: int,
    rng: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
) -> int:
    """Work towards ``count`` excursions, one search after the other, and say why it stopped."""
    words = np.empty(_WORDS, np.uint64)
    x, memory, length, declined = state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED]
    for _ in range(2 * _STEPS_PER_CALL // _WORDS):
        draw_coins(space, rng, words, _WORDS)
        for i in range(_WORDS // 2):
            x, memory, allowed, reset = step(
                space, x, memory, (words[np.uint64(2 * i)], words[np.uint64(2 * i + 1)])
            )
            if memory < 0:
                return LEFT_TABLE
            length, declined = length + 1, declined + allowed - reset
            if not reset and ending_at(space, x) == ALIVE:
                continue
            if not _end(space, prices, priced, state, table, (x, reset, length, declined)):
                return UNPRICED
            x, memory, length, declined = space.start if state[_OPENS] else space.home, 0, 0, 0
            if state[_ENDED] == count:
                state[_LENGTH] = 0
                return DONE
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    return PAUSED


@lean_kernel
def _run_in_strides(
    law: Law,
    strides: Strides,
    words: np.ndarray,
    bits: np.ndarray,
    prices: Prices,
    priced: int,
    count: int,
    rng: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
) -> int:
    """The same, with the same result."""
    at = state[_BIT]
    x, memory, length, declined = state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED]
    for _ in range(2 * _STEPS_PER_CALL // WORDS):
        draw_bits(strides, rng, words, bits)
        while at < CHUNK * CHUNKS:
            steps, x, memory, allowed, reset = stride(strides, bits, at, x, memory, law.target)
            at, length, declined = at + steps, length + steps, declined + allowed - reset
            if memory >= 0:
                continue
            if not _end(law, prices, priced, state, table, (x, reset, length, declined)):
                return UNPRICED
            x, memory, length, declined = law.start if state[_OPENS] else law.home, 0, 0, 0
            if state[_ENDED] == count:
                state[_LENGTH] = 0
                return DONE
        at -= CHUNK * CHUNKS
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    state[_BIT] = at
    return PAUSED


def tally_excursions(
    cell: Walker, costs: Costs, priced: int, rng: np.ndarray, count: int, max_steps: int
) -> tuple[int, np.ndarray]:
    """The steps taken, and the excursion table up to its last used bin."""
    space, state, stop = walker_simulator_of(cell).step_kernel(cell), np.zeros(9, np.int64), PAUSED
    # The first chunk of bits is the last of those before, and there were none.
    state[_X], state[_OPENS], state[_BIT] = space.start, cell.starts_away, CHUNK
    run = partial(_run_excursions, space)
    if strides := strides_of(space):
        words, bits = np.empty(WORDS, np.uint64), np.zeros((CHUNKS, 2), np.int64)
        run = partial(_run_in_strides, space, strides, words, bits)
    table = np.zeros(columns.table_shape(len(costs.betas), cell.starts_away))
    while stop != DONE:
        halt_if_asked()
        stop = run(prices_for(cell, costs), priced, count, rng, state, table)
        if stop in (LEFT_TABLE, UNPRICED):
            raise left_table(cell) if stop == LEFT_TABLE else unpriced(costs.at(cell))
        if state[_STEPS] + state[_LENGTH] > max_steps:
            raise OverBudget
    return int(state[_STEPS]), table[: state[_BINS]].copy()
