"""Which means are infinite, derived from the protocol's graph rather than from its name."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dsr_dask._exact.solver import Fate
from dsr_dask._model.processes.on_line import Course, LineWalker, Walk
from dsr_dask._model.rules.line_table import LEFT, OFF_TABLE, RIGHT, LineTable, Timer

_PERIOD_STATES = 100_000
_SEARCHED_STATES = 2_000_000


def fate(cell: LineWalker) -> Fate:
    """A search is one excursion from the start and, if that is reset, more from the origin."""
    first, certain = cell.course(cell.x_0), cell.p_r == 1
    if first.distance == 0:
        return Fate.FINITE
    if cell.p_r == 0:
        return Fate.FINITE if first.walk.right > first.walk.left else Fate.NEVER_RESET
    if cell.starts_away:
        if can_get_lost(first.walk, certain, first.start, first.target):
            return Fate.LOST
        if not can_be_reset(first):
            return Fate.FINITE
    return _fate_from(cell.course(0), certain)


@lru_cache(maxsize=65_536)
def _fate_from(course: Course, certain_reset: bool) -> Fate:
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
        found: bool | None = course.distance < _first_age(timer.chances == 1)
    else:
        found = search(walk, True, start, target, lambda x, _: x == target, rank=lambda x: -x)
    return Fate.UNREACHABLE if found is False else Fate.FINITE


def _first_age(chosen: np.ndarray) -> float:
    return int(chosen.argmax()) + 1 if chosen.any() else math.inf


def outlasts(timer: Timer, certain_reset: bool) -> bool:
    """Whether a walker can decline every reset that the timer offers."""
    return not (certain_reset and (timer.chances == 1).any())


@lru_cache(maxsize=65_536)
def can_be_reset(course: Course) -> bool:
    """For an excursion that cannot get lost."""
    walk, start, target = course
    if timer := walk.rule.timer:
        age = _first_age(timer.chances > 0)
        return age <= course.distance or (walk.left > 0 and (age < math.inf or not timer.cycle))
    machine, sides = walk.rule, possible_sides(walk)

    def may_reset(x: int, memory: int) -> bool:
        return x < target and any(machine.at(x + 2 * side - 1)[memory, side] % 2 for side in sides)

    def rank(x: int) -> int:  # Towards the sites where the rule varies.
        return abs(x)

    found = may_reset(start, 0) or search(walk, False, start, target, may_reset, rank)
    return found is not False


@lru_cache(maxsize=65_536)
def can_get_lost(walk: Walk, certain_reset: bool, start: int, target: int | None) -> bool:
    """Whether the walker can escape to the left for an infinite mean time."""
    if timer := walk.rule.timer:
        falls_silent = timer.cycle and not timer.chances[-timer.cycle :].any()
        return bool(falls_silent) and walk.left >= walk.right and outlasts(timer, certain_reset)
    safe = safe_memories(walk)
    if not safe.any():
        return False

    def is_lost(x: int, memory: int) -> bool:
        return x < -walk.rule.edge and x != target and bool(safe[memory])

    return bool(search(walk, certain_reset, start, target, is_lost, rank=abs))


@lru_cache(maxsize=4096)
def safe_memories(walk: Walk) -> np.ndarray:
    """Memories that are never reset far on the left, where no drift brings the walker back."""
    entries = walk.rule.table[0][:, possible_sides(walk)]
    safe = (entries % 2 == 0).all(axis=1) & (walk.left >= walk.right)
    while not np.array_equal(safe, staying := safe & safe[entries // 2].all(axis=1)):
        safe = staying
    return safe


def possible_sides(walk: Walk) -> list[int]:
    return [side for side, chance in ((LEFT, walk.left), (RIGHT, walk.right)) if chance > 0]


def search(
    walk: Walk,
    certain_reset: bool,
    start: int,
    target: int | None,
    is_goal: Callable[[int, int], bool],
    rank: Callable[[int], int],
) -> bool | None:
    """Whether one excursion can reach a goal state; None if a gap or a limit leaves that open."""
    machine, sides = walk.rule, possible_sides(walk)
    # A path that goes deeper repeats a pair of memories on its way out and back, and the part
    # between the repeats can be cut out.
    depth = max(machine.edge, abs(start)) + machine.memories**2 + 2
    ceiling = depth if target is None else target
    seen, frontier = {(start, 0)}, [(0, start, 0)]
    while frontier:
        _, x, memory = heapq.heappop(frontier)
        for side in sides:
            landing = x + 2 * side - 1
            entry = machine.table.item(zone := machine.zone(landing), memory, side)
            if entry == OFF_TABLE or len(seen) > _SEARCHED_STATES + 2 * abs(ceiling - start):
                return None
            state = landing, entry // 2
            if state in seen or (certain_reset and machine.chances.item(zone, memory, side) == 1):
                continue
            if is_goal(*state):
                return True
            if -depth <= landing < ceiling:
                seen.add(state)
                heapq.heappush(frontier, (rank(landing), *state))
    return False


def has_stationary_law(machine: LineTable, p: float, p_r: float) -> bool:
    walks = (Walk.facing(machine, p, side) for side in (1, -1))
    return p_r > 0 and not any(can_get_lost(walk, p_r == 1, 0, None) for walk in walks)


def period(walk: Walk, certain_reset: bool) -> int:
    """The greatest common divisor of the lengths of the excursions, without a target."""
    machine = walk.rule
    depth, queue, divisor = {(0, 0): 0}, deque([(0, 0)]), 0
    while queue and divisor != 1 and len(depth) < _PERIOD_STATES:
        x, memory = state = queue.popleft()
        for side in possible_sides(walk):
            landing = x + 2 * side - 1
            at = machine.zone(landing), memory, side
            entry = machine.table.item(at)
            if entry % 2:
                divisor = math.gcd(divisor, depth[state] + 1)
            if entry == OFF_TABLE or (certain_reset and machine.chances.item(at) == 1):
                continue
            if (after := (landing, entry // 2)) not in depth:
                depth[after] = depth[state] + 1
                queue.append(after)
            divisor = math.gcd(divisor, depth[state] + 1 - depth[after])
    return divisor or 1
