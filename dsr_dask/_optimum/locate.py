"""Where the optimum is on a reweighted curve, and which p_r the data cannot rule out."""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.curve import Curve
from dsr_dask._optimum.goal import Goal

Z_95 = 1.959964
# Many rounds each get a chance to mistake an interior optimum for the edge, so stopping there
# also needs this much stricter interval to be narrow.
_Z_STRICT = 4.0
# Bins that pool different numbers of declined resets shift the optimum by less than this.
_BINNING_BIAS = 3e-4
_FEWEST_HITS = 30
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


def _push(curve: Curve, goal: Goal, p_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The evidence, in standard errors, that the optimum lies to the right; and if cost decides."""
    downhill = np.nan_to_num(curve.downhill(curve.objective, p_r))
    if not goal.constrained:
        return downhill, np.zeros(p_r.shape, bool)
    cost = curve.estimate(curve.costs[goal.priced], p_r)
    too_dear = np.nan_to_num((cost.value - goal.max_cost) / cost.se, posinf=1e9, neginf=-1e9)
    cheaper = np.where(cost.slope >= 0, -1, 1)
    return cheaper * np.maximum(cheaper * downhill, too_dear), too_dear > cheaper * downhill


def _trusted_nodes(curve: Curve, lowest_sampled: float, zero_is_finite: bool) -> np.ndarray:
    """Reweighting far below the sampled p_r would miss the long excursions that matter there."""
    down_to_zero = (
        zero_is_finite and lowest_sampled * curve.chances_that_matter(lowest_sampled) < 0.25
    )
    lowest = lowest_sampled * (0.01 if down_to_zero else 0.7)
    spread = np.geomspace(lowest, 1, round(-_NODES_PER_DECADE * math.log10(lowest)) + 2)
    nodes = np.unique([*([0.0] if down_to_zero else []), *spread, *np.linspace(0.55, 0.95, 9)])
    trusted = curve.effective_hits(nodes) >= _FEWEST_HITS
    start = int(np.argmax(trusted))
    return nodes[start : start + int(np.argmin([*trusted[start:], False]))]


class _Stretch(NamedTuple):
    low: float
    high: float
    # Its start, bottom and end as the data have them: within the nodes, and not widened.
    seen: tuple[float, float, float]


class _Signposts(NamedTuple):
    curve: Curve
    goal: Goal
    nodes: np.ndarray
    push: np.ndarray

    def follow(self, start: int, way: int, level: float) -> float | None:
        """From a node in one direction until the push is at ``level``; None past the last node."""
        at = start
        while 0 <= at < len(self.nodes) and way * (self.push[at] - level) > 0:
            at += way
        if not 0 <= at < len(self.nodes):
            return None
        if at == start:
            return float(self.nodes[at])
        near, far = self.nodes[at - way], self.nodes[at]
        for _ in range(2):
            fine = np.linspace(near, far, 7)
            margin = way * (_push(self.curve, self.goal, fine)[0] - level)
            k = max(int(np.argmax(np.r_[margin[:-1] <= 0, True])), 1)
            near, far = fine[k - 1], fine[k]
        share = np.clip(np.nan_to_num(margin[k - 1] / (margin[k - 1] - margin[k])), 0, 1)
        return float(near + share * (far - near))

    def around(self, p_r: float, z: float) -> _Stretch:
        """The stretch about ``p_r`` where the push is under ``z`` standard errors."""
        posts, at = self, int(np.searchsorted(self.nodes, p_r))
        if self.nodes[at] != p_r:
            nodes, push = np.insert(self.nodes, at, p_r), np.insert(self.push, at, 0)
            posts = self._replace(nodes=nodes, push=push)
        low, high = posts.follow(at, -1, z), posts.follow(at, 1, -z)
        return _Stretch(
            (low or 0.0) * (1 - _BINNING_BIAS),
            1.0 if high is None else min(high * (1 + _BINNING_BIAS), 1),
            (self.nodes[0] if low is None else low, p_r, self.nodes[-1] if high is None else high),
        )


def _dips(posts: _Signposts) -> np.ndarray:
    """The most promising points towards which the push leads from both sides, or an end."""
    curve, goal, nodes, push = posts
    value, se, _, _ = curve.estimate(curve.objective, nodes)
    rightwards = np.r_[True, push > 0, False]
    turns = np.flatnonzero(rightwards[:-1] & ~rightwards[1:])
    near = np.clip(turns, 1, len(nodes) - 1)
    excess = _excess_cost(curve, goal, nodes) > 0
    order = np.lexsort(((value + 2 * se)[near], excess[near] & excess[near - 1]))
    return np.array(
        [
            nodes[0]
            if turn == 0
            else nodes[-1]
            if turn == len(nodes)
            else posts.follow(turn - 1, 1, 0)
            for turn in turns[order[:_MOST_DIPS]]
        ]
    )


def _excess_cost(curve: Curve, goal: Goal, p_r: np.ndarray) -> np.ndarray:
    """By how much the cost is surely over its limit."""
    if not goal.constrained:
        return np.zeros(len(p_r))
    cost = curve.estimate(curve.costs[goal.priced], p_r)
    return np.maximum(cost.value - Z_95 * cost.se - goal.max_cost, 0)


def at_only(curve: Curve, goal: Goal, p_r: float) -> Location | None:
    """For a problem in which no other point is in the running."""
    at = np.array([p_r], float)
    if curve.effective_hits(at)[0] < _FEWEST_HITS or _excess_cost(curve, goal, at)[0]:
        return None
    return Location(p_r, True, p_r, p_r, precision=0)


def locate(
    curve: Curve, goal: Goal, lowest_sampled: float, zero_is_finite: bool
) -> Location | None:
    """None while there are too few hits or resets to say anything."""
    if curve.with_a_chance < _FEWEST_WITH_A_CHANCE:
        return None
    nodes = _trusted_nodes(curve, lowest_sampled, zero_is_finite)
    if len(nodes) < 2:
        return None
    posts = _Signposts(curve, goal, nodes, _push(curve, goal, nodes)[0])
    dips = _dips(posts)
    value, se, _, _ = curve.estimate(curve.objective, dips)
    excess = _excess_cost(curve, goal, dips)
    best = int(np.lexsort((value + 2 * se, excess))[0])
    p_r = float(dips[best])
    if zero_is_finite and goal.uses_cost and nodes[0] > 0:
        # Under a drift the cost rises and falls again, and can hide a better dip nearer to 0.
        time = curve.estimate(curve.time, nodes[:1])
        too_slow_below = time.slope < 0 and time.value - 2 * time.se > value[best]
        if excess[best] or not too_slow_below:
            return Location(float(nodes[0]), False, 0, 1)
    if excess[best]:
        return Location(p_r, False, 0, 1)

    low, high, seen = posts.around(p_r, Z_95)
    rival, rivals_seen = None, []
    # Any other dip that is as low within error stays in the interval.
    as_low = (value - value[best] < Z_95 * np.hypot(se, se[best])) & (excess == 0)
    for other in dips[as_low & ((dips < low) | (dips > high))].tolist():
        other_low, other_high, other_seen = posts.around(other, Z_95)
        rivals_seen.append(other_seen)
        low, high, rival = min(low, other_low), max(high, other_high), other
    strict_low, strict_high, strict_seen = posts.around(p_r, _Z_STRICT)
    arm = max(p_r - low, high - p_r, (p_r - strict_low) / 2.5, (strict_high - p_r) / 2.5)
    scale = p_r or min(1 / curve.chances_that_matter(lowest_sampled), 1)
    at_cost_limit = bool(_push(curve, goal, np.array([p_r]))[1][0])
    bracketed = p_r in (0, 1) or nodes[0] < p_r < nodes[-1]
    # Every cost is 0 at p_r = 0. To call that exact takes the stricter evidence.
    seen, z = (strict_seen, _Z_STRICT) if p_r == 0 else (seen, Z_95)
    return Location(
        p_r, bracketed, low, high, arm / scale, scale, at_cost_limit, rival, (seen, *rivals_seen), z
    )
