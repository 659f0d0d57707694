"""Where one excursion with continuous jumps can get to, zone by zone of its rule's table.

The course is turned so that the target is on the right. Far on the left, where the walker may
stray, the rule is that of zone 0.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.finiteness.on_line import possible_sides
from dsr_dask._model.processes.on_line import Course
from dsr_dask._model.rules.line_table import LEFT, OFF_TABLE, RIGHT

_MOST_VISITS = 40_000


class Reach(NamedTuple):
    """What one excursion may do."""

    ends: bool
    is_reset: bool
    # Whether that may be far on the left, or far beyond the target by the jump that passes it.
    is_reset_afar: bool
    # The states of the rule that it may have far on the left.
    far: np.ndarray


@lru_cache(maxsize=1024)
def reach(course: Course, longest: float, certain_reset: bool, target_wins: bool) -> Reach:
    """Find what an excursion may do, by growing each state's range of positions in each zone.

    The ranges grow until none changes. ``longest`` bounds a jump, and ``target_wins`` says that the
    jump which passes the target allows no reset.
    """
    walk, start, target = course
    rule, sides = walk.rule, possible_sides(walk)
    # With no edge, one zone would do. Three keep the far sides apart.
    edge = max(rule.edge, 1)
    shape = 2 * edge + 1, *rule.table.shape[1:]
    table, probs = np.broadcast_to(rule.table, shape), np.broadcast_to(rule.allowed, shape)
    sites = np.arange(-edge, edge + 1.0)
    floors, ceilings = np.where(sites > 0, sites, sites - 1), np.where(sites < 0, sites, sites + 1)
    floors[0], ceilings[-1] = -math.inf, math.inf
    ranges = {0: np.full((2, len(sites)), [[math.inf], [-math.inf]])}
    ranges[0][:, max(-edge, min(int(start), edge)) + edge] = start
    ends = is_reset = afar = False
    queue, visits = {0: None}, 0
    while queue and (visits := visits + 1) < _MOST_VISITS:
        memory = next(iter(queue))
        del queue[memory]
        for side in sides:
            low, high = _landings(ranges[memory][0], ranges[memory][1], side, longest)
            low, high = np.maximum(low, floors), np.minimum(high, ceilings)
            entries, prob = table[:, memory, side], probs[:, memory, side]
            lands = (low < high) & (entries != OFF_TABLE)
            passes, stays = lands & (high > target), lands & (low < target)
            kept = ~(certain_reset & (prob == 1))
            ends |= (passes & (kept | target_wins)).any()
            is_reset |= ((stays if target_wins else lands) & (prob > 0)).any()
            afar |= lands[0] and prob[0] > 0 and side == LEFT
            afar |= passes[-1] and prob[-1] > 0 and not target_wins
            for after in np.unique(entries[stays & kept] // 2).tolist():
                here = stays & kept & (entries // 2 == after)
                old = ranges.setdefault(after, np.full((2, len(sites)), [[math.inf], [-math.inf]]))
                new = old.copy()
                new[0, here] = np.minimum(old[0], low)[here]
                # Once the target is within reach, how near it one can get is of no account.
                top = ceilings if ends or not certain_reset else high
                new[1, here] = np.maximum(old[1], np.minimum(top, target))[here]
                if (new != old).any():
                    ranges[after], queue[after] = new, None
    far = np.zeros(rule.n_states, bool)
    far[[memory for memory, (low, _) in ranges.items() if low[0] < math.inf]] = LEFT in sides
    # What is left undecided counts for a finite mean, which a pilot run then tests.
    return Reach(bool(ends or queue), bool(is_reset or queue), bool(afar), far)


def _landings(
    low: np.ndarray, high: np.ndarray, side: int, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bound, for each zone, where a jump from it or from the zones behind it leads."""
    with np.errstate(invalid="ignore"):
        if side == RIGHT:
            return np.minimum.accumulate(low), np.maximum.accumulate(high) + longest
        lowest = np.minimum.accumulate(low[::-1])[::-1] - longest
        # Far on the left, all positions are alike.
        lowest[0] = -math.inf if lowest[0] < -(len(low) // 2) else lowest[0]
        return lowest, np.maximum.accumulate(high[::-1])[::-1]
