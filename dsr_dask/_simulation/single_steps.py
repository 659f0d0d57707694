"""Kernels that go one step at a time, for what leaps do not track."""

from typing import Any

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._jit import helper, kernel
from dsr_dask._model.cell import Cell
from dsr_dask._model.costs import Costs
from dsr_dask._simulation import excursion_table as columns
from dsr_dask._simulation.leaps import Law, law_of
from dsr_dask._simulation.prices import (
    BETAS_PER_GROUP,
    TABULATED_DISTANCES,
    TIME_LANE,
    Prices,
    fill_row,
    unpriced,
)
from dsr_dask._simulation.random import fill_words
from dsr_dask._simulation.renewal import DONE, LEFT_TABLE, PAUSED, UNPRICED
from dsr_dask._simulation.sampler import OverBudget, left_table, prices_for

_WORDS = 4096
_STEPS_PER_CALL = 2**23
_X, _MEMORY, _LENGTH, _DECLINED, _OPENS, _ENDED, _STEPS = range(7)
_Index: Any = np.uint64
_Int: Any = np.int64


@helper
def _happens(word: int, chance: float) -> int:
    """1 with the given chance, from a sign bit: LLVM would turn a comparison into a branch."""
    one = _Index(1)
    return _Int(((word >> one) - _Index(chance * 2.0**63)) >> _Index(63))


@helper
def step(law: Law, x: int, memory: int, words: np.ndarray, i: int) -> tuple[int, int, int, int]:
    """The site after the jump, the table's entry there, and 1 if a reset is allowed, and made."""
    side = _happens(words[_Index(2 * i)], law.right)
    x += 2 * side - 1
    edge = law.table.shape[0] // 2
    zone = (abs(x + edge) - abs(x - edge)) // 2 + edge if edge else 0  # x, clipped
    at, coin = (_Index(zone), _Index(memory), _Index(side)), words[_Index(2 * i + 1)]
    entry = law.table[at]
    if law.grades.size:  # One word serves both coins, since the second counts only after the first.
        return x, entry, _happens(coin, law.grades[at]), _happens(coin, law.grades[at] * law.p_r)
    return x, entry, entry & 1, entry & _happens(coin, law.p_r)


@helper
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
    for k in range(prices.betas.size if row else 0):
        cost = prices.table[k // BETAS_PER_GROUP, row, 1 + k % BETAS_PER_GROUP]
        sums[columns.COSTS + 2 * k] += cost
        sums[columns.COSTS + 2 * k + 1] += cost * cost
        if k == priced:
            sums[columns.LENGTH_TIMES_COST] += time * cost


@kernel
def _run_excursions(
    law: Law,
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
        fill_words(rng, words, _WORDS)
        for i in range(_WORDS // 2):
            x, entry, allowed, reset = step(law, x, memory, words, i)
            if entry < 0:
                return LEFT_TABLE
            memory, length, declined = entry >> 1, length + 1, declined + allowed - reset
            if not reset and x != law.target:
                continue
            octave = 0
            while declined >> octave >= 2 * columns.BINS_PER_OCTAVE:
                octave += 1
            bin_ = min(octave * columns.BINS_PER_OCTAVE + (declined >> octave), columns.BINS - 1)
            row = reset * (1 + min(abs(x), TABULATED_DISTANCES))
            if row > TABULATED_DISTANCES and not fill_row(prices, row, abs(x)):
                return UNPRICED
            sums = table[bin_, reset + columns.OPENING * state[_OPENS]]
            _add(sums, prices, priced, row, length, declined)
            state[_STEPS] += length
            state[_ENDED] += 1
            state[_OPENS] = law.start != 0 and not (reset and law.target)
            x, memory, length, declined = law.start * state[_OPENS], 0, 0, 0
            if state[_ENDED] == count:
                state[_LENGTH] = 0
                return DONE
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    return PAUSED


def tally_excursions(
    cell: Cell, costs: Costs, priced: int, rng: np.ndarray, count: int, max_steps: int
) -> tuple[int, np.ndarray]:
    """The steps taken, and the excursion table up to its last used bin."""
    # Single steps need no mirror, but the reset site's sets which way each random word leads.
    law = law_of(cell)._replace(start=cell.x_0 if cell.x_T >= 0 else -cell.x_0)
    state, stop = np.zeros(7, np.int64), PAUSED
    state[_X], state[_OPENS] = law.start, law.start != 0
    table = np.zeros(columns.table_shape(len(costs.betas), law.start != 0))
    while stop != DONE:
        halt_if_asked()
        stop = _run_excursions(law, prices_for(cell, costs), priced, count, rng, state, table)
        if stop in (LEFT_TABLE, UNPRICED):
            raise left_table(cell) if stop == LEFT_TABLE else unpriced(costs)
        if state[_STEPS] + state[_LENGTH] > max_steps:
            raise OverBudget
    used = np.flatnonzero(table[..., columns.COUNT].any(axis=1))[-1] + 1
    return int(state[_STEPS]), table[:used].copy()
