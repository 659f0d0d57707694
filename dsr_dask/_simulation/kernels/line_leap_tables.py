"""List the outcomes of a leap on the infinite line, with their exact probabilities.

A leap runs from a state until the walker is reset, finds the target, or has made ``horizon`` steps.
Its distribution is propagated one step at a time, in dense arrays.

`leap_tables.list_outcomes` does this in the other spaces. The two cannot be merged, since the order
of the outcomes fixes the released results of a seed.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.kernels.line_steps import LineSteps
from dsr_dask._simulation.renewal.packing import (
    ALIVE,
    ENDING_BITS,
    HIT,
    MEMORY_MASK,
    OFF,
    RESET,
    outcome,
)


class LineLeapScratch(NamedTuple):
    """Holds a leap's outcomes, and the arrays for finding them, whose floats are left at zero."""

    codes: np.ndarray
    probabilities: np.ndarray
    # Two generations of states, each | jumps to the right | state: 16 |, with probabilities.
    states: np.ndarray
    mass: np.ndarray
    ended: np.ndarray

    @classmethod
    def allocate(cls, horizon: int, n_states: int) -> "LineLeapScratch":
        """Return arrays for leaps of up to ``horizon`` steps, under a rule with so many states."""
        states, columns = 2 * (horizon + 1) * n_states, 2 * (horizon + 1) * (2 * horizon + n_states)
        return cls(
            np.empty(columns, np.int64),
            np.empty(columns),
            np.empty(states + 1, np.int64),
            np.zeros(states),
            np.zeros(3 * (horizon + 1)),
        )


@helper
def list_outcomes(
    walk: LineSteps,
    scratch: LineLeapScratch,
    p_r: float,
    target: int,
    place: int,
    horizon: int,
    enough: float,
) -> int:
    """List the outcomes of one leap from ``place`` in ``scratch``, and return their number.

    The horizon, which is at most 127, is cut short once the probability of going on is under
    ``enough``.
    """
    table, x, memory = walk.table, place >> ENDING_BITS, place & MEMORY_MASK
    codes, probabilities, states, mass, ended = scratch
    edge, n_states = table.shape[0] // 2, table.shape[1]
    now, later, live, count = 0, (horizon + 1) * n_states, 1, 0
    states[0], mass[memory] = memory, 1.0
    for steps in range(1, horizon + 1):
        reached, going = 0, 0.0
        for i in range(live):
            state = states[u64(now + i)]
            earlier, memory = state >> ENDING_BITS, state & MEMORY_MASK
            here = u64(now + earlier * n_states + memory)
            weight, mass[here] = mass[here], 0.0
            for side in range(2):
                probability, rights = weight * (walk.right if side else walk.left), earlier + side
                site = x + 2 * rights - steps
                at = u64(max(-edge, min(site, edge)) + edge), u64(memory), u64(side)
                entry = table[at]
                if entry < 0:
                    ended[u64(3 * rights + OFF)] += probability
                    continue
                if entry & 1:
                    reset = p_r * walk.grades[at] if walk.grades.size else p_r
                    ended[u64(3 * rights + RESET)] += probability * reset
                    probability *= 1 - reset
                if site == target:
                    ended[u64(3 * rights + HIT)] += probability
                elif probability > 0:
                    there = u64(later + rights * n_states + (entry >> 1))
                    states[u64(later + reached)] = (rights << ENDING_BITS) + (entry >> 1)
                    reached += mass[there] == 0
                    mass[there] += probability
                    going += probability
        for rights in range(steps + 1):
            for ending in range(3):
                slot = u64(3 * rights + ending)
                codes[u64(count)] = outcome(steps, 2 * rights - steps, ending)
                probabilities[u64(count)] = ended[slot]
                count += ended[slot] > 0
                ended[slot] = 0.0
        now, later, live = later, now, reached
        if going < enough and steps % 2 == 0:
            horizon = steps
            break
    for i in range(live):
        rights, memory = states[now + i] >> ENDING_BITS, states[now + i] & MEMORY_MASK
        here = u64(now + rights * n_states + memory)
        codes[count] = outcome(horizon, 2 * rights - horizon, ALIVE + memory)
        probabilities[count], mass[here] = mass[here], 0.0
        count += 1
    return count
