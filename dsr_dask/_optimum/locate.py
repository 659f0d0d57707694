"""Where the optimum is on a reweighted curve, and which p_r the data cannot rule out."""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._optimum.curve import TIME, Z_95, Bearings, Bracket, Curve
from dsr_dask._optimum.goal import Goal, Region

# Many rounds each get a chance to mistake an interior optimum for the edge, so stopping there
# also needs this much stricter interval to be narrow.
Z_STRICT = 4.0
# Bins that pool different numbers of declined resets shift the optimum by less than this.
_BINNING_BIAS = 3e-4
FEWEST_HITS = 30
_FEWEST_WITH_A_CHANCE = 100
_NODES_PER_DECADE = 12
_MOST_DIPS = 3


class Location(NamedTuple):
    # The best point that the data speak of. It is no estimate unless `bracketed`.
    p_r: float
    bracketed: bool
    low: float
    high: float
    # The interval's longer arm relative to p_r; at p_r = 0, relative to `scale`.
    precision: float = math.inf
    scale: float = 1
    at_cost_limit: bool = False
    # Another dip that may be as low.
    rival: float | None = None
    # The start, bottom and end of each dip that `z` errors leave open. Empty if p_r* is certain.
    stretches: tuple[tuple[float, float, float], ...] = ()
    z: float = Z_95


@lru_cache(256)
def _nodes(lowest_sampled: float, down_to_zero: bool) -> np.ndarray:
    lowest = lowest_sampled * (0.01 if down_to_zero else 0.7)
    spread = np.geomspace(lowest, 1, round(-_NODES_PER_DECADE * math.log10(lowest)) + 2)
    return np.unique([*([0.0] if down_to_zero else []), *spread, *np.linspace(0.55, 0.95, 9)])


class _Stretch(NamedTuple):
    low: float
    high: float
    # Its start, bottom and end as the data have them: within the nodes, and not widened.
    seen: tuple[float, float, float]


class _Signposts(NamedTuple):
    curve: Curve
    nodes: list[float]
    push: list[float]

    def follow(self, start: int, way: int, level: float) -> Bracket | float | None:
        """From a node in one direction until the push is at ``level``; None past the last node."""
        _, nodes, push = self
        for at in range(start, len(nodes) if way > 0 else -1, way):
            if way * (push[at] - level) <= 0:
                return nodes[at] if at == start else Bracket(nodes[at - way], nodes[at], way, level)
        return None

    def narrowed(self, ends: list[Bracket | float | None]) -> list[Any]:
        """With each bracket's crossing in its place."""
        found = iter(self.curve.crossings([end for end in ends if isinstance(end, Bracket)]))
        return [next(found) if isinstance(end, Bracket) else end for end in ends]

    def around(self, p_r: float, *levels: float) -> list[_Stretch]:
        """For each level, the stretch about ``p_r`` where the push is under so many errors."""
        posts, at = self, bisect_left(self.nodes, p_r)
        curve, nodes, push = self
        if nodes[at] != p_r:
            posts = _Signposts(curve, [*nodes[:at], p_r, *nodes[at:]], [*push[:at], 0, *push[at:]])
        ends = self.narrowed([posts.follow(at, way, -way * z) for z in levels for way in (-1, 1)])
        return [
            _Stretch(
                (low or 0.0) * (1 - _BINNING_BIAS),
                1.0 if high is None else min(high * (1 + _BINNING_BIAS), 1),
                (nodes[0] if low is None else low, p_r, nodes[-1] if high is None else high),
            )
            for low, high in zip(ends[::2], ends[1::2], strict=True)
        ]


def _dips(posts: _Signposts, seen: Bearings, first: int) -> np.ndarray:
    """The most promising points towards which the push leads from both sides, or an end.

    The posts' nodes are those of ``seen`` from ``first`` on.
    """
    nodes, rightwards = posts.nodes, [True, *(push > 0 for push in posts.push), False]
    turns = [k for k in range(len(nodes) + 1) if rightwards[k] and not rightwards[k + 1]]
    if len(turns) > 1:
        near, excess = first + np.clip(turns, 1, len(nodes) - 1), seen.excess > 0
        at_worst = seen.objective.value + 2 * seen.objective.se
        order = np.lexsort((at_worst[near], excess[near] & excess[near - 1]))
        turns = [turns[k] for k in order[:_MOST_DIPS]]
    ends = {0: nodes[0], len(nodes): nodes[-1]}
    dips = [ends[k] if k in ends else posts.follow(k - 1, 1, 0) for k in turns]
    return np.array(posts.narrowed(dips))


def at_only(curve: Curve, p_r: float) -> Location | None:
    """For a problem in which no other point is in the running."""
    seen = curve.bearings(np.array([p_r], float))
    if seen.effective_hits[0] < FEWEST_HITS or seen.excess[0]:
        return None
    return Location(p_r, True, p_r, p_r, precision=0)


def reaches_zero(curve: Curve, p_r: float) -> bool:
    """Say whether a sample at ``p_r`` has the long excursions that matter at p_r = 0."""
    return p_r * curve.chances_that_matter(p_r) < 0.25


def locate(
    curve: Curve, goal: Goal, lowest_sampled: float, zero_is_finite: bool, region: Region
) -> Location | None:
    """Find the best dip in the region. Return None while there are too few hits or resets."""
    if curve.with_a_chance < _FEWEST_WITH_A_CHANCE:
        return None
    all_nodes = _nodes(lowest_sampled, zero_is_finite and reaches_zero(curve, lowest_sampled))
    all_nodes = all_nodes[(region.low <= all_nodes) & (all_nodes <= region.high)]
    at_nodes = curve.bearings(all_nodes)
    trusted = [*(at_nodes.effective_hits >= FEWEST_HITS).tolist(), False]
    first = trusted.index(max(trusted))
    usable = slice(first, trusted.index(False, first))
    nodes = all_nodes[usable].tolist()
    if len(nodes) < 2:
        return None
    posts = _Signposts(curve, nodes, at_nodes.push[usable].tolist())
    dips = _dips(posts, at_nodes, first)
    _, cost_decides, (value, se, _, _), excess, _ = curve.bearings(dips)
    best = int(np.lexsort((value + 2 * se, excess))[0]) if len(dips) > 1 else 0
    p_r = float(dips[best])
    if zero_is_finite and goal.uses_cost and nodes[0] > 0:
        # Under a drift the cost rises and falls again, and can hide a better dip nearer to 0.
        time = curve.estimate(TIME, np.array(nodes[:1]))
        too_slow_below = time.slope < 0 and time.value - 2 * time.se > value[best]
        if excess[best] or not too_slow_below:
            return Location(nodes[0], False, 0, 1)
    if excess[best]:
        return Location(p_r, False, 0, 1)

    (low, high, seen), (strict_low, strict_high, strict_seen) = posts.around(p_r, Z_95, Z_STRICT)
    rival, rivals_seen = None, []
    # Any other dip that is as low within error stays in the interval.
    outside = [(k, other) for k, other in enumerate(dips.tolist()) if not low <= other <= high]
    for k, other in outside:
        if excess[k] or not value[k] - value[best] < Z_95 * np.hypot(se[k], se[best]):
            continue
        other_low, other_high, other_seen = posts.around(other, Z_95)[0]
        rivals_seen.append(other_seen)
        low, high, rival = min(low, other_low), max(high, other_high), other
    arm = max(p_r - low, high - p_r, (p_r - strict_low) / 2.5, (strict_high - p_r) / 2.5)
    scale = p_r or min(1 / curve.chances_that_matter(lowest_sampled), 1)
    at_cost_limit = bool(cost_decides[best])
    bracketed = p_r in (0, 1) or nodes[0] < p_r < nodes[-1]
    # Every cost is 0 at p_r = 0. To call that exact takes the stricter evidence.
    seen, z = (strict_seen, Z_STRICT) if p_r == 0 else (seen, Z_95)
    return Location(
        p_r, bracketed, low, high, arm / scale, scale, at_cost_limit, rival, (seen, *rivals_seen), z
    )
