"""Alias tables that move a walker many time steps with one random word.

A leap runs from a state until the walker is reset, finds the target, or has made ``horizon``
steps. Every outcome with its exact probability is listed by following the protocol one step
at a time, and Walker's alias method then draws one in constant time.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._simulation.kernels.interface import (
    draw_coins,
    ending_at,
    happens,
    key_at,
    plain_coins,
    provides,
    step,
)
from dsr_dask._simulation.renewal.packing import (
    ALIVE,
    COLUMN_BITS,
    COLUMNS_MASK,
    ENDING_BITS,
    HIT,
    MEMORY_MASK,
    OFF,
    RESET,
    outcome,
)

_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.


class Law(NamedTuple):
    """The dynamics of one cell's excursions from one start, with the target on the right."""

    table: np.ndarray
    # Empty unless the rule returns chances.
    grades: np.ndarray
    right: float
    left: float
    p_r: float
    start: int
    target: int
    home: int = 0


def law_of(cell: LineWalker, x: int = 0) -> Law:
    (machine, right, left), start, target = cell.course(x)
    return Law(
        machine.table, machine.grades, float(right), float(left), float(cell.p_r), start, target
    )


provides(draw_coins, Law)(plain_coins)


@provides(step, Law)
def _step(law: Law, x: int, memory: int, coins: tuple[int, int]) -> tuple[int, int, int, int]:
    side, coin = happens(coins[0], law.right), coins[1]
    x += 2 * side - 1
    edge = law.table.shape[0] // 2
    zone = (abs(x + edge) - abs(x - edge)) // 2 + edge if edge else 0  # x, clipped
    at = _Index(zone), _Index(memory), _Index(side)
    entry = law.table[at]
    if law.grades.size:  # One word serves both coins, since the second counts only after the first.
        return x, entry >> 1, happens(coin, law.grades[at]), happens(coin, law.grades[at] * law.p_r)
    return x, entry >> 1, entry & 1, entry & happens(coin, law.p_r)


@provides(ending_at, Law)
def _ending(law: Law, x: int) -> int:
    return HIT if x == law.target else ALIVE


@provides(key_at, Law)
def _key(law: Law, x: int) -> int:
    return abs(x)


class Lists(NamedTuple):
    """The outcomes of a leap, and scratch for finding them, whose floats are kept at zero."""

    codes: np.ndarray
    chances: np.ndarray
    # Two generations of states, each | jumps to the right | memory: 16 |, and their chances.
    states: np.ndarray
    mass: np.ndarray
    ended: np.ndarray

    @classmethod
    def for_leaps(cls, horizon: int, memories: int) -> "Lists":
        states, columns = 2 * (horizon + 1) * memories, 2 * (horizon + 1) * (2 * horizon + memories)
        return cls(
            np.empty(columns, np.int64),
            np.empty(columns),
            np.empty(states + 1, np.int64),
            np.zeros(states),
            np.zeros(3 * (horizon + 1)),
        )


@helper
def list_outcomes(
    law: Law, lists: Lists, p_r: float, target: int, place: int, horizon: int, enough: float
) -> int:
    """List the outcomes of one leap from ``place``, and count them.

    The horizon (at most 127) is drawn in once the chance of going on is under ``enough``.
    """
    table, x, memory = law.table, place >> ENDING_BITS, place & MEMORY_MASK
    codes, chances, states, mass, ended = lists
    edge, memories = table.shape[0] // 2, table.shape[1]
    now, later, live, count = 0, (horizon + 1) * memories, 1, 0
    states[0], mass[memory] = memory, 1.0
    for steps in range(1, horizon + 1):
        born, going = 0, 0.0
        for i in range(live):
            state = states[_Index(now + i)]
            earlier, memory = state >> ENDING_BITS, state & MEMORY_MASK
            here = _Index(now + earlier * memories + memory)
            weight, mass[here] = mass[here], 0.0
            for side in range(2):
                chance, rights = weight * (law.right if side else law.left), earlier + side
                site = x + 2 * rights - steps
                at = _Index(max(-edge, min(site, edge)) + edge), _Index(memory), _Index(side)
                entry = table[at]
                if entry < 0:
                    ended[_Index(3 * rights + OFF)] += chance
                    continue
                if entry & 1:
                    reset = p_r * law.grades[at] if law.grades.size else p_r
                    ended[_Index(3 * rights + RESET)] += chance * reset
                    chance *= 1 - reset
                if site == target:
                    ended[_Index(3 * rights + HIT)] += chance
                elif chance > 0:
                    there = _Index(later + rights * memories + (entry >> 1))
                    states[_Index(later + born)] = (rights << ENDING_BITS) + (entry >> 1)
                    born += mass[there] == 0
                    mass[there] += chance
                    going += chance
        for rights in range(steps + 1):
            for ending in range(3):
                slot = _Index(3 * rights + ending)
                codes[_Index(count)] = outcome(steps, 2 * rights - steps, ending)
                chances[_Index(count)] = ended[slot]
                count += ended[slot] > 0
                ended[slot] = 0.0
        now, later, live = later, now, born
        if going < enough and steps % 2 == 0:
            horizon = steps
            break
    for i in range(live):
        rights, memory = states[now + i] >> ENDING_BITS, states[now + i] & MEMORY_MASK
        here = _Index(now + rights * memories + memory)
        codes[count] = outcome(horizon, 2 * rights - horizon, ALIVE + memory)
        chances[count], mass[here] = mass[here], 0.0
        count += 1
    return count


@inlined
def _write_column(
    arena: np.ndarray,
    halves: np.ndarray,
    start: int,
    bits: int,
    column: int,
    share: float,
    codes: np.ndarray,
    donor: int,
) -> None:
    steps, at = _Index(1) << _Index(64 - bits), start + 2 * column
    threshold = min(_Index(share * steps + 0.5), steps - _Index(1))
    arena[_Index(at)] = threshold << _Index(bits)
    halves[_Index(2 * at + 2)], halves[_Index(2 * at + 3)] = codes[donor], codes[column]


@allocating_helper
def build_alias(
    codes: np.ndarray,
    chances: np.ndarray,
    count: int,
    arena: np.ndarray,
    halves: np.ndarray,
    start: int,
) -> int:
    """Write 2^bits columns at ``arena[start]`` by Vose's method, and return ``bits``.

    A column is two words: a threshold, and the outcomes above and below it (``halves`` views
    the arena as int32). The low bits of a random word pick the column and the others meet the
    threshold, so each chance is resolved to 2^-64.
    """
    bits = 1
    while 1 << bits < count:
        bits += 1
    columns = 1 << bits
    # Underfull columns stack up from the front and overfull ones from the back.
    stack = np.empty(columns, np.uint32)
    small, large = 0, columns
    for column in range(count, columns):
        codes[column], chances[column] = codes[0], 0.0
    for column in range(columns):
        chances[column] *= columns
        stack[_Index(small)] = stack[_Index(large - 1)] = column
        small += chances[column] < 1
        large -= not chances[column] < 1
    while small > 0 and large < columns:
        donor = stack[_Index(large)]
        spare = chances[donor]
        while small > 0 and spare >= 1:
            small -= 1
            column = stack[_Index(small)]
            _write_column(arena, halves, start, bits, column, chances[column], codes, donor)
            spare -= 1 - chances[column]
        if spare < 1:
            chances[donor], stack[_Index(small)] = spare, donor
            small, large = small + 1, large + 1
    # What is left is full, but for rounding.
    for k in range(small + columns - large):
        column = stack[k if k < small else k - small + large]
        _write_column(arena, halves, start, bits, column, 0.0, codes, column)
    return bits


@helper
def draw(arena: np.ndarray, halves: np.ndarray, entry: int, word: int) -> int:
    two = _Index(2)
    column = _Index(entry >> COLUMN_BITS) + two * (word & _Index((1 << (entry & COLUMNS_MASK)) - 1))
    # An index rather than a choice, which LLVM would turn into an unpredictable branch.
    return halves[two * column + two + _Index(word < arena[column])]
