"""Which means are infinite, derived from the protocol's graph rather than from its name."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from enum import Enum
from functools import lru_cache

import numpy as np

from dsr_dask._model.cell import Walk
from dsr_dask._model.machine import LEFT, OFF_TABLE, RIGHT, Machine

_PERIOD_STATES = 100_000


class Fate(Enum):
    """The value is the mean cost, where the fate alone decides it."""

    FINITE = None
    NEVER_RESET = 0.0
    # Reset for ever without reaching the target.
    UNREACHABLE = float("inf")
    # Can wander off to where the rule never resets it.
    LOST = float("nan")


def fate(walk: Walk, p_r: float, distance: int) -> Fate:
    if distance == 0:
        return Fate.FINITE
    if p_r == 0:
        return Fate.FINITE if walk.right > walk.left else Fate.NEVER_RESET
    return _fate_with_resets(walk, p_r == 1, distance)


@lru_cache(maxsize=65_536)
def _fate_with_resets(walk: Walk, certain_reset: bool, distance: int) -> Fate:
    if can_get_lost(walk, certain_reset, distance):
        return Fate.LOST
    if walk.right == 0:
        return Fate.UNREACHABLE
    if not certain_reset:
        return Fate.FINITE
    found = search(walk, True, distance, lambda x, _: x == distance, rank=lambda x: -x)
    return Fate.UNREACHABLE if found is False else Fate.FINITE


def can_get_lost(walk: Walk, certain_reset: bool, distance: int | None) -> bool:
    """Whether the walker can escape to the left for an infinite mean time."""
    safe = safe_memories(walk)
    if not safe.any():
        return False

    def is_lost(x: int, memory: int) -> bool:
        return x < -walk.machine.edge and bool(safe[memory])

    return bool(search(walk, certain_reset, distance, is_lost, rank=abs))


@lru_cache(maxsize=4096)
def safe_memories(walk: Walk) -> np.ndarray:
    """Memories that are never reset far on the left, where no drift brings the walker back."""
    entries = walk.machine.table[0][:, possible_sides(walk)]
    safe = (entries % 2 == 0).all(axis=1) & (walk.left >= walk.right)
    while not np.array_equal(safe, staying := safe & safe[entries // 2].all(axis=1)):
        safe = staying
    return safe


def possible_sides(walk: Walk) -> list[int]:
    return [side for side, chance in ((LEFT, walk.left), (RIGHT, walk.right)) if chance > 0]


def search(
    walk: Walk,
    certain_reset: bool,
    distance: int | None,
    is_goal: Callable[[int, int], bool],
    rank: Callable[[int], int],
) -> bool | None:
    """Whether one excursion can reach a goal state; None if the table has a gap on the way."""
    machine, sides = walk.machine, possible_sides(walk)
    # A path that goes deeper repeats a pair of memories on its way out and back, and the part
    # between the repeats can be cut out.
    depth = machine.edge + machine.memories**2 + 2
    ceiling = depth if distance is None else distance
    seen, frontier = {(0, 0)}, [(0, 0, 0)]
    while frontier:
        _, x, memory = heapq.heappop(frontier)
        for side in sides:
            landing = x + 2 * side - 1
            entry = int(machine.at(landing)[memory, side])
            if entry == OFF_TABLE:
                return None
            state = landing, entry // 2
            if (certain_reset and entry % 2) or state in seen:
                continue
            if is_goal(*state):
                return True
            if -depth <= landing < ceiling:
                seen.add(state)
                heapq.heappush(frontier, (rank(landing), *state))
    return False


def has_stationary_law(machine: Machine, p: float, p_r: float) -> bool:
    walks = (Walk.facing(machine, p, side) for side in (1, -1))
    return p_r > 0 and not any(can_get_lost(walk, p_r == 1, None) for walk in walks)


def period(walk: Walk, certain_reset: bool) -> int:
    """The greatest common divisor of the lengths of the excursions, without a target."""
    depth, queue, divisor = {(0, 0): 0}, deque([(0, 0)]), 0
    while queue and divisor != 1 and len(depth) < _PERIOD_STATES:
        x, memory = state = queue.popleft()
        for side in possible_sides(walk):
            landing = x + 2 * side - 1
            entry = int(walk.machine.at(landing)[memory, side])
            if entry % 2:
                divisor = math.gcd(divisor, depth[state] + 1)
            if entry == OFF_TABLE or (certain_reset and entry % 2):
                continue
            if (after := (landing, entry // 2)) not in depth:
                depth[after] = depth[state] + 1
                queue.append(after)
            divisor = math.gcd(divisor, depth[state] + 1 - depth[after])
    return divisor or 1
