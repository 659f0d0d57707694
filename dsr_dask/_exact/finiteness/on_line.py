"""Which means are infinite on the infinite line, by searching the graph of site and memory.

Every walk here is mirrored so that its target is on the right. ``certain_reset`` says that p_r is
1.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dsr_dask._exact.solver import Fate
from dsr_dask._model.processes.on_line import Course, LineWalker, Walk
from dsr_dask._model.rules.line_table import LEFT, OFF_TABLE, RIGHT, Timer

_PERIOD_STATES = 100_000
_SEARCHED_STATES = 2_000_000


def fate(walker: LineWalker) -> Fate:
    """Say whether the mean number of steps is finite and, if not, why.

    A search is one excursion from the start and, if that is reset, more from the origin.
    """
    first, certain = walker.course(walker.x_0), walker.p_r == 1
    if first.distance == 0:
        return Fate.FINITE
    if walker.p_r == 0:
        return Fate.FINITE if first.walk.right > first.walk.left else Fate.NEVER_RESET
    if walker.starts_away:
        if can_get_lost(first.walk, certain, first.start, first.target):
            return Fate.LOST
        if not can_be_reset(first):
            return Fate.FINITE
    return _fate_from(walker.course(0), certain)


@lru_cache(maxsize=65_536)
def _fate_from(course: Course, certain_reset: bool) -> Fate:
    """Return the fate of a search whose excursions all take this course."""
    walk, start, target = course
    if start == target:
        return Fate.FINITE
    if can_get_lost(walk, certain_reset, start, target):
        return Fate.LOST
    if walk.right == 0:
        return Fate.UNREACHABLE
    if not certain_reset:
        return Fate.FINITE
    if timer := walk.rule.timer:
        found: bool | None = course.distance < _first_age(timer.allowed == 1)
    else:
        found = search(walk, True, start, target, lambda x, _: x == target, rank=lambda x: -x)
    return Fate.UNREACHABLE if found is False else Fate.FINITE


def _first_age(chosen: np.ndarray) -> float:
    return int(chosen.argmax()) + 1 if chosen.any() else math.inf


def outlasts(timer: Timer, certain_reset: bool) -> bool:
    """Say whether a walker can decline every reset that the timer offers."""
    return not (certain_reset and (timer.allowed == 1).any())


@lru_cache(maxsize=65_536)
def can_be_reset(course: Course) -> bool:
    """Say whether an excursion that cannot get lost can end in a reset."""
    walk, start, target = course
    if timer := walk.rule.timer:
        age = _first_age(timer.allowed > 0)
        return age <= course.distance or (walk.left > 0 and (age < math.inf or not timer.cycle))
    rule, sides = walk.rule, possible_sides(walk)

    def may_reset(x: int, memory: int) -> bool:
        return x < target and any(rule.at(x + 2 * side - 1)[memory, side] % 2 for side in sides)

    return may_reset(start, 0) or search(walk, False, start, target, may_reset, abs) is not False


@lru_cache(maxsize=65_536)
def can_get_lost(walk: Walk, certain_reset: bool, start: int, target: int | None) -> bool:
    """Say whether the walker can escape to the left for an infinite mean time."""
    if timer := walk.rule.timer:
        falls_silent = timer.cycle and not timer.allowed[-timer.cycle :].any()
        return bool(falls_silent) and walk.left >= walk.right and outlasts(timer, certain_reset)
    safe = never_reset_states(walk)
    if not safe.any():
        return False

    def is_lost(x: int, memory: int) -> bool:
        return x < -walk.rule.edge and x != target and bool(safe[memory])

    return bool(search(walk, certain_reset, start, target, is_lost, rank=abs))


@lru_cache(maxsize=4096)
def never_reset_states(walk: Walk) -> np.ndarray:
    """Mark the states that are never reset far on the left, if no drift leads back from there."""
    entries = walk.rule.table[0][:, possible_sides(walk)]
    safe = (entries % 2 == 0).all(axis=1) & (walk.left >= walk.right)
    while not np.array_equal(safe, staying := safe & safe[entries // 2].all(axis=1)):
        safe = staying
    return safe


def possible_sides(walk: Walk) -> list[int]:
    """List the sides to which the walker can jump."""
    return [side for side, prob in ((LEFT, walk.left), (RIGHT, walk.right)) if prob > 0]


def search(
    walk: Walk,
    certain_reset: bool,
    start: int,
    target: int | None,
    is_goal: Callable[[int, int], bool],
    rank: Callable[[int], int],
) -> bool | None:
    """Say whether one excursion can reach a goal state; None if a gap or a limit leaves that open.

    This is a best-first search over (site, memory), which takes the sites of lowest ``rank`` first.
    """
    rule, sides = walk.rule, possible_sides(walk)
    # A path that goes deeper repeats a pair of states on its way out and back, and the part
    # between the repeats can be cut out.
    depth = max(rule.edge, abs(start)) + rule.n_states**2 + 2
    ceiling = depth if target is None else target
    seen, frontier = {(start, 0)}, [(0, start, 0)]
    while frontier:
        _, x, memory = heapq.heappop(frontier)
        for side in sides:
            landing = x + 2 * side - 1
            entry = rule.table.item(zone := rule.zone(landing), memory, side)
            if entry == OFF_TABLE or len(seen) > _SEARCHED_STATES + 2 * abs(ceiling - start):
                return None
            state = landing, entry // 2
            if state in seen or (certain_reset and rule.allowed.item(zone, memory, side) == 1):
                continue
            if is_goal(*state):
                return True
            if -depth <= landing < ceiling:
                seen.add(state)
                heapq.heappush(frontier, (rank(landing), *state))
    return False


def period(walk: Walk, certain_reset: bool) -> int:
    """Return the greatest common divisor of the lengths of the excursions, without a target."""
    rule = walk.rule
    depth, queue, divisor = {(0, 0): 0}, deque([(0, 0)]), 0
    while queue and divisor != 1 and len(depth) < _PERIOD_STATES:
        x, memory = state = queue.popleft()
        for side in possible_sides(walk):
            landing = x + 2 * side - 1
            at = rule.zone(landing), memory, side
            entry = rule.table.item(at)
            if entry % 2:
                divisor = math.gcd(divisor, depth[state] + 1)
            if entry == OFF_TABLE or (certain_reset and rule.allowed.item(at) == 1):
                continue
            if (after := (landing, entry // 2)) not in depth:
                depth[after] = depth[state] + 1
                queue.append(after)
            divisor = math.gcd(divisor, depth[state] + 1 - depth[after])
    return divisor or 1
