"""One excursion without a target, by following its probability step by step until the reset."""

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.walker import Walker

_UPDATES_PER_CALL = 2**22
_LONGEST = 2**22
# So small because a rare excursion can be long enough to hold most of the stationary law.
_OVER, _FAINT = 1e-20, 1e-26
_SITE, _MEMORY, _CHANCE = range(3)


@helper
def _land(
    table: np.ndarray, resets: np.ndarray, x: int, memory: int, side: int
) -> tuple[int, float]:
    """The memory after a jump to ``x``, negative off the table, and the chance of a reset there."""
    edge = table.shape[0] // 2
    at = max(-edge, min(x, edge)) + edge, memory, side
    return table[at] >> 1, resets[at]


@kernel
def _follow(
    table: np.ndarray,
    p: float,
    resets: np.ndarray,
    hop: int,
    faint: float,
    states: np.ndarray,
    age: int,
    survival: np.ndarray,
    weights: np.ndarray,
    visits: np.ndarray,
) -> tuple[np.ndarray, int, int, float]:
    """Go on from ``age``: the new states and age, the updates made, and what left the table.

    ``states`` has a row for each site and memory with any chance, in the order of the sites.
    ``hop`` is 1, or 0 to treat all sites as one. Each row of ``weights``, over the ages, adds up
    the chances in a row of ``visits``, over the sites.
    """
    count, updates, lost = len(states), 0, 0.0
    after, row_of = np.empty((0, 3)), np.full(table.shape[1], -1)
    read = np.zeros(2, np.int64)
    while count and age < survival.size and updates < _UPDATES_PER_CALL:
        alive = 0.0
        for i in range(count):
            alive += states[i, _CHANCE]
            for k in range(len(weights)):
                column = int(states[i, _SITE]) + visits.shape[1] // 2
                visits[k, column] += weights[k, age] * states[i, _CHANCE]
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
                    chance = states[i, _CHANCE] * (p if side else 1 - p)
                    i += 1
                    if memory < 0:
                        lost += chance
                    elif chance * (1 - reset) > faint:
                        if row_of[memory] < 0:
                            row_of[memory] = written
                            after[written, _SITE], after[written, _MEMORY] = x, memory
                            after[written, _CHANCE] = 0.0
                            written += 1
                        after[row_of[memory], _CHANCE] += chance * (1 - reset)
                read[side] = i
            for i in range(first, written):
                row_of[int(after[i, _MEMORY])] = -1
        updates += count + 1
        states, after, count, age = after, states, written * (alive > _OVER), age + 1
    return states[:count].copy(), age, updates, lost


def _run(
    cell: Walker, hop: int, faint: float, weights: np.ndarray, budget: float
) -> tuple[np.ndarray, np.ndarray, float]:
    ages = weights.shape[1]
    states, survival = np.array([[0.0, 0.0, 1.0]]), np.zeros(ages)
    visits, age, lost = np.zeros((len(weights), 2 * ages + 1)), 0, 0.0
    setting = cell.rule.table, cell.p, cell.p_r * cell.rule.chances, hop, faint
    while len(states) and age < ages and budget > 0:
        halt_if_asked()
        states, age, updates, gone = _follow(*setting, states, age, survival, weights, visits)
        budget, lost = budget - updates, lost + gone
    return survival[: age + (len(states) == 0)], visits, lost


def survival_of(cell: Walker, budget: float) -> tuple[np.ndarray, float]:
    """P(length > a) for a = 0, 1, ..., and the chance of leaving the rule's table.

    It ends with 0, unless ``budget`` updates of a state were too few to get there.
    """
    hop = int(cell.rule.edge > 0)
    survival, _, lost = _run(cell, hop, _FAINT, np.empty((0, _LONGEST)), budget)
    return survival, lost


def weighted_visits(
    cell: Walker, weights: np.ndarray, faint: float, budget: float
) -> np.ndarray | None:
    """For each row of weights over the ages, the weighted visits to each site; None if too dear."""
    survival, visits, _ = _run(cell, 1, faint, weights, budget)
    return visits if len(survival) == weights.shape[1] or survival[-1] == 0 else None
