"""Find the optimum on a reweighted curve, and the p_r that the data cannot rule out.

A *dip* is a local minimum. Its bottom is where the slope changes sign, or where the cost meets its
limit. Its interval inverts the test of that condition, as in Fieller's method.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.goal import Goal, OptimumRange
from dsr_dask._optimum.reweighting.curve import Z_95, Curve, Evidence

# Each of many rounds may mistake an interior optimum for the edge, so stopping there also needs
# this much stricter interval to be narrow.
Z_STRICT = 4.0
# Bins that pool different numbers of declined resets shift the optimum by less than this.
_BINNING_BIAS = 3e-4
FEWEST_HITS = 30
_FEWEST_OFFERED = 100
_NODES_PER_DECADE = 12
_MOST_DIPS = 3


class Location(NamedTuple):
    """The best p_r on a curve, with its 95% interval from ``low`` to ``high``."""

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
    # The start, bottom and end of each dip that `z` standard errors leave open.
    # It is empty if p_r* is certain.
    dips: tuple[tuple[float, float, float], ...] = ()
    z: float = Z_95


@lru_cache(256)
def _nodes(lowest_sampled: float, down_to_zero: bool) -> np.ndarray:
    """Return the p_r at which the curve is first looked at, evenly spaced in the logarithm."""
    lowest = lowest_sampled * (0.01 if down_to_zero else 0.7)
    nodes = np.geomspace(lowest, 1, round(-_NODES_PER_DECADE * math.log10(lowest)) + 2)
    return np.unique([*([0.0] if down_to_zero else []), *nodes, *np.linspace(0.55, 0.95, 9)])


class _Interval(NamedTuple):
    """A confidence interval for the bottom of one dip."""

    low: float
    high: float
    # Its start, bottom and end as the data have them: within the nodes, and not widened.
    seen: tuple[float, float, float]


class _Profile(NamedTuple):
    """The values of `Evidence.z_right` at rising p_r, and the curve that gives those between."""

    curve: Curve
    nodes: list[float]
    z_right: list[float]

    def crossing(self, start: int, direction: int, level: float) -> float | None:
        """Go from a node in one direction to where z_right is at ``level``; None if it never is."""
        curve, nodes, z_right = self
        for at in range(start, len(nodes) if direction > 0 else -1, direction):
            if direction * (z_right[at] - level) <= 0:
                if at == start:
                    return nodes[at]
                return curve.crossing(nodes[at - direction], nodes[at], level)
        return None

    def interval(self, p_r: float, z: float) -> _Interval:
        """Return the interval around a dip's bottom in which abs(z_right) is below ``z``."""
        curve, nodes, z_right = profile = self
        at = bisect_left(nodes, p_r)
        if nodes[at] != p_r:
            z_right = [*z_right[:at], 0, *z_right[at:]]
            profile = _Profile(curve, [*nodes[:at], p_r, *nodes[at:]], z_right)
        low, high = profile.crossing(at, -1, z), profile.crossing(at, 1, -z)
        return _Interval(
            (low or 0.0) * (1 - _BINNING_BIAS),
            1.0 if high is None else min(high * (1 + _BINNING_BIAS), 1),
            (nodes[0] if low is None else low, p_r, nodes[-1] if high is None else high),
        )


def _dips(profile: _Profile, seen: Evidence, first: int) -> np.ndarray:
    """Return the most promising p_r, ends included, to which the evidence points from both sides.

    The profile's nodes are those of ``seen`` from ``first`` on.
    """
    nodes, rightwards = profile.nodes, [True, *(z > 0 for z in profile.z_right), False]
    turns = [k for k in range(len(nodes) + 1) if rightwards[k] and not rightwards[k + 1]]
    if len(turns) > 1:
        near, excess = first + np.clip(turns, 1, len(nodes) - 1), seen.excess > 0
        at_worst = seen.objective.value + 2 * seen.objective.se
        order = np.lexsort((at_worst[near], excess[near] & excess[near - 1]))
        turns = [turns[k] for k in order[:_MOST_DIPS]]
    ends = {0: nodes[0], len(nodes): nodes[-1]}
    return np.array([ends[k] if k in ends else profile.crossing(k - 1, 1, 0.0) for k in turns])


def at_only(curve: Curve, p_r: float) -> Location | None:
    """Return the location when ``p_r`` is the only candidate; None if the data cannot back it."""
    seen = curve.evidence(np.array([p_r], float))
    if seen.effective_hits[0] < FEWEST_HITS or seen.excess[0]:
        return None
    return Location(p_r, True, p_r, p_r, precision=0)


def reaches_zero(curve: Curve, p_r: float) -> bool:
    """Say whether a sample at ``p_r`` has the long excursions that matter at p_r = 0."""
    return p_r * curve.typical_offers(p_r) < 0.25


def locate(
    curve: Curve, goal: Goal, lowest_sampled: float, zero_is_finite: bool, region: OptimumRange
) -> Location | None:
    """Find the best dip in the region. Return None while there are too few hits or resets."""
    if curve.offered_a_reset < _FEWEST_OFFERED:
        return None
    all_nodes = _nodes(lowest_sampled, zero_is_finite and reaches_zero(curve, lowest_sampled))
    all_nodes = all_nodes[(region.low <= all_nodes) & (all_nodes <= region.high)]
    at_nodes = curve.evidence(all_nodes)
    # Only the first unbroken run of nodes with enough hits is used.
    trusted = [*(at_nodes.effective_hits >= FEWEST_HITS).tolist(), False]
    first = trusted.index(max(trusted))
    usable = slice(first, trusted.index(False, first))
    nodes = all_nodes[usable].tolist()
    if len(nodes) < 2:
        return None
    profile = _Profile(curve, nodes, at_nodes.z_right[usable].tolist())
    dips = _dips(profile, at_nodes, first)
    _, cost_decides, (value, se, _, _), excess, _ = curve.evidence(dips)
    best = int(np.lexsort((value + 2 * se, excess))[0]) if len(dips) > 1 else 0
    p_r = float(dips[best])
    if zero_is_finite and goal.uses_cost and nodes[0] > 0:
        # Under a drift the cost rises and falls again, and can hide a better dip nearer to 0.
        time = curve.estimate(curve.time, np.array(nodes[:1]))
        too_slow_below = time.slope < 0 and time.value - 2 * time.se > value[best]
        if excess[best] or not too_slow_below:
            return Location(nodes[0], False, 0, 1)
    if excess[best]:
        return Location(p_r, False, 0, 1)

    (low, high, seen), strict = profile.interval(p_r, Z_95), profile.interval(p_r, Z_STRICT)
    rival, rivals_seen = None, []
    # Any other dip that is as low within error stays in the interval.
    outside = [(k, other) for k, other in enumerate(dips.tolist()) if not low <= other <= high]
    for k, other in outside:
        if excess[k] or not value[k] - value[best] < Z_95 * np.hypot(se[k], se[best]):
            continue
        other_low, other_high, other_seen = profile.interval(other, Z_95)
        rivals_seen.append(other_seen)
        low, high, rival = min(low, other_low), max(high, other_high), other
    arm = max(p_r - low, high - p_r, (p_r - strict.low) / 2.5, (strict.high - p_r) / 2.5)
    scale = p_r or min(1 / curve.typical_offers(lowest_sampled), 1)
    at_cost_limit = bool(cost_decides[best])
    bracketed = p_r in (0, 1) or nodes[0] < p_r < nodes[-1]
    # Every cost is 0 at p_r = 0. To call that exact takes the stricter evidence.
    seen, z = (strict.seen, Z_STRICT) if p_r == 0 else (seen, Z_95)
    return Location(
        p_r, bracketed, low, high, arm / scale, scale, at_cost_limit, rival, (seen, *rivals_seen), z
    )
