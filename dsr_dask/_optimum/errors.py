"""The errors of the values at the optimum, which include the error of p_r* itself.

For a p_r to be the true optimum, the true slope and cost must meet conditions there. Meeting them
takes some of the 1.96 errors that the estimates may be off by, and moves each correlated quantity.
The rest is left for the quantity itself. Its 95% interval is all that it reaches in this way, over
all p_r (a profile likelihood). Where the curves are straight, this is the delta method. It needs
no curvature, and still holds near an edge and where a limit on the cost only just binds.
"""

from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.curve import COSTS, OBJECTIVE, Curve, Influence, Sums
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.locate import Location
from dsr_dask._simulation.single_steps import excursion_table as columns

# Shares of an arm of the interval of p_r*. What is left over changes fastest near the arm's end.
_ALONG_AN_ARM = np.array([0.15, 0.3, 0.44, 0.57, 0.69, 0.79, 0.87, 0.93, 0.97, 0.995])
_ROUNDING = 1e-9


class _Quantity(NamedTuple):
    """For each bin, the sums of a quantity, and of its products with the time and priced cost."""

    sums: Sums
    times_time: np.ndarray
    times_priced: np.ndarray


class _Belief(NamedTuple):
    """A normal law at each p_r, for a quantity (first) and margins that must not be negative."""

    mean: np.ndarray
    covariance: np.ndarray
    # How many errors, squared, the truth may yet be from the mean.
    room: np.ndarray

    def given_zero(self, margin: int) -> "_Belief":
        column = self.covariance[:, margin]
        gain = column / column[margin]
        mean = self.mean - gain * self.mean[margin]
        mean[margin] = np.inf  # It is met, whatever the rounding.
        return _Belief(
            mean,
            self.covariance - gain[:, None] * column,
            self.room - self.mean[margin] ** 2 / column[margin],
        )

    def extremes(self) -> np.ndarray:
        """The quantity's lowest and highest value. NaN where a margin or the room forbids it."""
        variance = self.covariance[0, 0]
        step = np.where(variance > 0, self.covariance[0] * np.sqrt(self.room / variance), 0)
        ends = np.array([self.mean - step, self.mean + step])
        return np.where((ends[:, 1:] >= 0).all(1) & (self.room >= 0), ends[:, 0], np.nan)


def errors_at_optimum(curve: Curve, goal: Goal, found: Location, values: np.ndarray) -> np.ndarray:
    """For the objective, the time and each cost: the arm of its interval, divided by z."""
    quantities, errors = _quantities(curve, goal), curve.estimate_all(found.p_r).se
    if found.stretches:
        arms = _arms(curve, goal, found, quantities, values)
        errors = np.where(np.isnan(arms), errors, arms / found.z)
    if found.at_cost_limit and 0 < found.p_r < 1:
        # That cost can be known exactly, but the p_r where it meets its limit is interpolated.
        k = COSTS + goal.priced
        errors[k] = max(errors[k], abs(values[k] - goal.max_cost) + _ROUNDING * goal.max_cost)
    return np.pad(errors, (0, len(values) - len(errors)))


def _arms(
    curve: Curve, goal: Goal, found: Location, quantities: list[_Quantity], values: np.ndarray
) -> np.ndarray:
    """The root mean square of each interval's two arms. The longer one would cover too often."""
    p_r = np.unique(
        [
            np.r_[bottom, end, bottom + (end - bottom) * _ALONG_AN_ARM]
            for low, bottom, high in found.stretches
            for end in (low, high)
        ]
    )
    at_edge = (p_r == 0) | (p_r == 1)
    margins, room = _margins(curve, goal, p_r), np.full(len(p_r), found.z**2)

    def with_margins(influence: Influence, quantity: _Quantity) -> list[np.ndarray]:
        times_objective = goal.objective(quantity.times_time, quantity.times_priced)
        return [
            curve.covariance_shares(influence, margin, products).sum(1)
            for margin, products in zip(
                margins, (times_objective, quantity.times_priced), strict=False
            )
        ]

    covariance = np.empty((1 + len(margins), 1 + len(margins), len(p_r)))
    for k, quantity in enumerate([quantities[0], quantities[COSTS + goal.priced]][: len(margins)]):
        covariance[1 + k, 1:] = with_margins(margins[k], quantity)
    if goal.constrained:  # An estimate that is over the limit has used errors that do not count.
        at = np.searchsorted(p_r, found.p_r)
        room += np.nan_to_num(min(margins[1].estimate[at], 0) ** 2 / covariance[2, 2, at])

    arms = np.empty(len(quantities))
    for k, quantity in enumerate(quantities):
        own, _ = curve.influences(k, p_r)
        covariance[0, 0] = curve.covariance_shares(own, own, quantity.sums.second).sum(1)
        covariance[0, 1:] = covariance[1:, 0] = with_margins(own, quantity)
        belief = _Belief(np.array([of.estimate for of in (own, *margins)]), covariance, room)
        offsets = (_extremes_if_optimal(belief, at_edge) - values[k]).ravel()
        arms[k] = np.hypot(np.fmin.reduce(offsets), np.fmax.reduce(offsets)) / np.sqrt(2)
    return arms


def _margins(curve: Curve, goal: Goal, p_r: np.ndarray) -> list[Influence]:
    """The objective's rise in the direction that is open, and what is left of the cost's limit."""

    def times(of: Influence, sign: np.ndarray, plus: float = 0) -> Influence:
        per_unit, fixed = sign[:, None] * of.per_unit, sign[:, None] * of.fixed
        return Influence(sign * of.estimate + plus, per_unit, fixed, of.sums)

    _, slope = curve.influences(OBJECTIVE, p_r)
    inwards = np.where(p_r == 1, -1, 1)
    if not goal.constrained:
        return [times(slope, inwards)]
    cost, cost_slope = curve.influences(COSTS + goal.priced, p_r)
    cheaper = np.where(cost_slope.estimate >= 0, -1, 1)
    return [
        times(slope, np.where((p_r == 0) | (p_r == 1), inwards, cheaper)),
        times(cost, -np.ones_like(p_r), goal.max_cost),
    ]


def _extremes_if_optimal(belief: _Belief, at_edge: np.ndarray) -> np.ndarray:
    """At an optimum no margin is negative, and one at least is zero unless p_r is 0 or 1."""
    extremes = [np.where(at_edge, belief.extremes(), np.nan)]
    margins = range(1, len(belief.mean))
    for zero in (chosen for size in margins for chosen in combinations(margins, size)):
        extremes.append(reduce(_Belief.given_zero, zero, belief).extremes())
    return np.array(extremes)


def _quantities(curve: Curve, goal: Goal) -> list[_Quantity]:
    """The objective, the time and each cost."""
    count, time_by_priced = curve.bins[:, columns.COUNT], curve.bins[:, columns.LENGTH_TIMES_COST]
    time, priced = curve.time, curve.costs[goal.priced]

    def spread(sums: Sums) -> np.ndarray:
        deviations = sums.second - sums.first**2 / count
        return np.sqrt(np.where(deviations > _ROUNDING * sums.second, deviations, 0))

    def cost(k: int, sums: Sums) -> _Quantity:
        """The table has the products of the priced cost alone.

        All costs grow with one distance, so within a bin each is nearly linear in the priced one.
        """
        gain = 1 if k == goal.priced else np.where(spread(priced), spread(sums) / spread(priced), 0)
        offset = (sums.first - gain * priced.first) / count
        return _Quantity(
            sums,
            offset * time.first + gain * time_by_priced,
            offset * priced.first + gain * priced.second,
        )

    objective_by_time = goal.objective(time.second, time_by_priced)
    objective_by_priced = goal.objective(time_by_priced, priced.second)
    return [
        _Quantity(curve.objective, objective_by_time, objective_by_priced),
        _Quantity(time, time.second, time_by_priced),
        *(cost(k, sums) for k, sums in enumerate(curve.costs)),
    ]
