"""Rules that are only partly tabulated, where the graph cannot prove that a mean is finite."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from dsr_dask._exact.finiteness.on_line import outlasts, possible_sides, search
from dsr_dask._model.processes.on_line import UnboundedWalker, Walk
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.line_table import OFF_TABLE

State = tuple[int, int]


def refuse_if_never_reset(walker: UnboundedWalker, with_target: bool = True) -> None:
    """Refuse a walker that escapes its tabulated resets, since a sample would look finite."""
    rule = walker.rule
    if not rule.gap or walker.p_r == 0 or (with_target and walker.x_0 == walker.x_T):
        return
    courses: list[tuple[Walk, int, int | None]]
    if with_target:
        courses = [walker.course(start) for start in {walker.x_0, 0} - {walker.x_T}]
    else:
        courses = [(Walk.facing(rule, walker.p, side), 0, None) for side in (1, -1)]
    if any(gets_away(*course, walker.p_r == 1) for course in courses):
        raise undecided(walker)


def undecided(walker: Walker) -> ValueError:
    """Return the error for a walker whose mean may be infinite beyond its rule's table."""
    return ValueError(
        f"protocol {walker.rule.name!r} lets the walker get away from all resets as far as it is "
        f"tabulated, so the mean may be infinite. That cannot be decided, since {walker.rule.gap}"
    )


def gets_away(walk: Walk, start: int, target: int | None, certain_reset: bool) -> bool:
    """Say whether the walker can move left without resets for as far as the rule is tabulated."""
    if walk.right > walk.left:
        return False
    if timer := walk.rule.timer:
        falls_silent = not timer.allowed[len(timer.allowed) // 4 :].any()
        return falls_silent and outlasts(timer, certain_reset)
    free, edge = _free_states(walk), walk.rule.edge

    def is_free(x: int, memory: int) -> bool:
        return (max(x, -edge - 1), memory) in free

    return bool(free) and search(walk, certain_reset, start, target, is_free, rank=int) is not False


@lru_cache(maxsize=256)
def _free_states(walk: Walk) -> frozenset[State]:
    """Return the states on the left, well short of the gap, that lead to no reset on that side."""
    table, edge = walk.rule.table, walk.rule.edge
    known, sides = np.argwhere(table != OFF_TABLE), possible_sides(walk)
    # Where the rule has settled, one site stands for all beyond the edge, and the gap is in memory.
    settled = known[0, 0] == 0
    site = -edge - 1 if settled else min((int(known[0, 0]) - edge) // 4, -1)
    sources: dict[State, list[State]] = defaultdict(list)
    may_reset = []
    for zone, memory, side in known[known[:, 0] <= max(site + edge, 0)].tolist():
        landing = site if settled else zone - edge
        x, entry = site if settled else landing + 1 - 2 * side, table.item(zone, memory, side)
        if side in sides and x <= site:
            sources[landing, entry // 2].append((x, memory))
            if entry % 2:
                may_reset.append((x, memory))
    if settled:  # States are numbered in the order in which a walker can get to them.
        early = {state for state in sources if state[1] < walk.rule.n_states // 4}
    else:
        early = _leading_to((state for state in sources if state[0] == 2 * site), sources)
    return frozenset(state for state in early - _leading_to(may_reset, sources) if state[0] == site)


def _leading_to(goals: Iterable[State], sources: dict[State, list[State]]) -> set[State]:
    """Return the states from which a goal can be reached. ``sources`` lists each one's
    predecessors.
    """
    found = set(goals)
    frontier = list(found)
    while frontier:
        for state in sources.get(frontier.pop(), ()):
            if state not in found:
                found.add(state)
                frontier.append(state)
    return found
