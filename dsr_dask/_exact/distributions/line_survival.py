"""The length of an excursion on the infinite line without a target, by the master equation.

Only the pairs of site and memory that have any probability are kept, so the rule may be large.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.on_line import LineWalker

_UPDATES_PER_CALL = 2**22
_LONGEST = 2**22
# So small because a rare excursion can be long enough to hold most of the stationary distribution.
_OVER, _FLOOR = 1e-20, 1e-26
_SITE, _MEMORY, _PROB = range(3)


class _Excursion(NamedTuple):
    """What stays the same while an excursion is followed. `run` explains the last three."""

    table: np.ndarray
    p: float
    # The probability of a reset at each entry of the rule's table.
    resets: np.ndarray
    hop: int
    floor: float
    weights: np.ndarray


@helper
def _land(
    table: np.ndarray, resets: np.ndarray, x: int, memory: int, side: int
) -> tuple[int, float]:
    """Return the memory after a jump to ``x`` (negative off the table), and P(reset) there."""
    edge = table.shape[0] // 2
    at = max(-edge, min(x, edge)) + edge, memory, side
    return table[at] >> 1, resets[at]


@kernel
def _follow(
    setting: _Excursion, states: np.ndarray, age: int, survival: np.ndarray, visits: np.ndarray
) -> tuple[np.ndarray, int, int, float]:
    """Go on from ``age``, and return the new states and age, the updates, and the mass off the
    table.

    ``states`` has a row for each site and memory with any probability, in the order of the sites.
    Each step merges the rows that arrive from the left with those that arrive from the right.
    """
    table, p, resets, hop, floor, weights = setting
    count, updates, lost = len(states), 0, 0.0
    after, row_of = np.empty((0, 3)), np.full(table.shape[1], -1)
    read = np.zeros(2, np.int64)
    while count and age < survival.size and updates < _UPDATES_PER_CALL:
        alive = 0.0
        for i in range(count):
            alive += states[i, _PROB]
            for k in range(len(weights)):
                column = int(states[i, _SITE]) + visits.shape[1] // 2
                visits[k, column] += weights[k, age] * states[i, _PROB]
        survival[age] = alive
        if len(after) < 2 * count:
            after = np.empty((4 * count, 3))
        written = read[0] = read[1] = 0
        for x in range(int(states[0, _SITE]) - hop, int(states[count - 1, _SITE]) + hop + 1, 2):
            first = written
            for side in range(2):
                i = read[side]
                while i < count and states[i, _SITE] == x - hop * (2 * side - 1):
                    memory, reset = _land(table, resets, x, int(states[i, _MEMORY]), side)
                    prob = states[i, _PROB] * (p if side else 1 - p)
                    i += 1
                    if memory < 0:
                        lost += prob
                    elif prob * (1 - reset) > floor:
                        if row_of[memory] < 0:
                            row_of[memory] = written
                            after[written, _SITE], after[written, _MEMORY] = x, memory
                            after[written, _PROB] = 0.0
                            written += 1
                        after[row_of[memory], _PROB] += prob * (1 - reset)
                read[side] = i
            for i in range(first, written):
                row_of[int(after[i, _MEMORY])] = -1
        updates += count + 1
        states, after, count, age = after, states, written * (alive > _OVER), age + 1
    return states[:count].copy(), age, updates, lost


def run(
    walker: LineWalker, hop: int, floor: float, weights: np.ndarray, budget: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return an excursion's survival by age, its weighted visits, and the mass that left the table.

    ``hop`` is 1, or 0 to treat all sites as one. Probabilities up to ``floor`` are dropped. Each
    row of ``weights``, over the ages, gives a row of visits, over the sites.
    """
    ages = weights.shape[1]
    states, survival = np.array([[0.0, 0.0, 1.0]]), np.zeros(ages)
    visits, age, lost = np.zeros((len(weights), 2 * ages + 1)), 0, 0.0
    setting = _Excursion(
        walker.rule.table, walker.p, walker.p_r * walker.rule.allowed, hop, floor, weights
    )
    while len(states) and age < ages and budget > 0:
        halt_if_asked()
        states, age, updates, gone = _follow(setting, states, age, survival, visits)
        budget, lost = budget - updates, lost + gone
    return survival[: age + (len(states) == 0)], visits, lost


def survival_of(walker: LineWalker, budget: float) -> tuple[np.ndarray, float]:
    """Return what `Distributions.excursion_survival` does, for the infinite line."""
    hop = int(walker.rule.edge > 0)
    survival, _, lost = run(walker, hop, _FLOOR, np.empty((0, _LONGEST)), budget)
    return survival, lost
