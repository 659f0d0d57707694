"""Kernels that go one step at a time, for what leaps do not track."""

from typing import Any

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._jit import helper, kernel
from dsr_dask._model.cell import Cell
from dsr_dask._simulation import excursion_table as columns
from dsr_dask._simulation.leaps import Law
from dsr_dask._simulation.powers import TABULATED_DISTANCES, power
from dsr_dask._simulation.random import fill_words
from dsr_dask._simulation.sampler import OverBudget, law_of, left_table

_WORDS = 4096
_STEPS_PER_CALL = 2**23
_X, _MEMORY, _LENGTH, _DECLINED, _ENDED, _STEPS = range(6)
_Index: Any = np.uint64
_Int: Any = np.int64


@helper
def _happens(word: int, chance: float) -> int:
    """1 with the given chance, from a sign bit: LLVM would turn a comparison into a branch."""
    one = _Index(1)
    return _Int(((word >> one) - _Index(chance * 2.0**63)) >> _Index(63))


@helper
def _step(law: Law, x: int, memory: int, words: np.ndarray, i: int) -> tuple[int, int, int]:
    """The site after the jump, the table's entry there, and 1 if the walker is reset."""
    side = _happens(words[_Index(2 * i)], law.right)
    x += 2 * side - 1
    edge = law.table.shape[0] // 2
    zone = (abs(x + edge) - abs(x - edge)) // 2 + edge if edge else 0  # x, clipped
    entry = law.table[_Index(zone), _Index(memory), _Index(side)]
    return x, entry, entry & _happens(words[_Index(2 * i + 1)], law.p_r)


@kernel
def _run_excursions(
    law: Law,
    betas: np.ndarray,
    priced: int,
    count: int,
    rng: np.ndarray,
    state: np.ndarray,
    known_costs: np.ndarray,
    table: np.ndarray,
) -> bool:
    """Work towards ``count`` excursions. False if a walker leaves the rule's table."""
    words = np.empty(_WORDS, np.uint64)
    x, memory, length, declined = state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED]
    for _ in range(2 * _STEPS_PER_CALL // _WORDS):
        fill_words(rng, words, _WORDS)
        for i in range(_WORDS // 2):
            x, entry, reset = _step(law, x, memory, words, i)
            if entry < 0:
                return False
            memory, length, declined = entry >> 1, length + 1, declined + (entry & 1) - reset
            if not reset and x != law.target:
                continue
            octave = 0
            while declined >> octave >= 2 * columns.BINS_PER_OCTAVE:
                octave += 1
            bin_ = min(octave * columns.BINS_PER_OCTAVE + (declined >> octave), columns.BINS - 1)
            sums, distance = table[bin_, reset], abs(x)
            sums[columns.COUNT] += 1
            sums[columns.DECLINED] += declined
            sums[columns.LENGTH] += length
            sums[columns.LENGTH_SQUARED] += float(length) * length
            for k in range(betas.size if reset else 0):
                cost = known_costs[distance, k] if distance < TABULATED_DISTANCES else 0.0
                if cost == 0:
                    cost = power(distance, betas[k])
                    if distance < TABULATED_DISTANCES:
                        known_costs[distance, k] = cost
                sums[columns.COSTS + 2 * k] += cost
                sums[columns.COSTS + 2 * k + 1] += cost * cost
                if k == priced:
                    sums[columns.LENGTH_TIMES_COST] += length * cost
            state[_STEPS] += length
            state[_ENDED] += 1
            x = memory = length = declined = 0
            if state[_ENDED] == count:
                state[_LENGTH] = 0
                return True
    state[_X], state[_MEMORY], state[_LENGTH], state[_DECLINED] = x, memory, length, declined
    return True


def tally_excursions(
    cell: Cell, betas: tuple[float, ...], priced: int, rng: np.ndarray, count: int, max_steps: int
) -> tuple[int, np.ndarray]:
    """The steps taken, and the excursion table up to its last used bin."""
    state, table = np.zeros(6, np.int64), np.zeros(columns.table_shape(len(betas)))
    known_costs = np.zeros((TABULATED_DISTANCES, len(betas)))
    setting = law_of(cell), np.array(betas), priced, count, rng
    while state[_ENDED] < count:
        halt_if_asked()
        if not _run_excursions(*setting, state, known_costs, table):
            raise left_table(cell)
        if state[_STEPS] + state[_LENGTH] > max_steps:
            raise OverBudget
    used = np.flatnonzero(table[..., columns.COUNT].any(axis=1))[-1] + 1
    return int(state[_STEPS]), table[:used].copy()
