"""The standard errors of the values at the optimum, which include the error of p_r* itself.

For a p_r to be the true optimum, the true slope and cost must meet conditions there. Meeting them
takes some of the 1.96 standard errors that the estimates may be off by, and moves each correlated
quantity. The rest is left for the quantity itself. Its 95% interval is all that it reaches in this
way, over all p_r (a profile likelihood). Where the curves are straight, this is the delta method.
It needs no curvature, and still holds near an edge and where a limit on the cost only just binds.
"""

from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsr_dask._model.quantities import named
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.reweighting.curve import Curve, Influence, Sums
from dsr_dask._optimum.reweighting.locate import Location
from dsr_dask._results.columns import at_optimum
from dsr_dask._simulation.single_steps import excursion_table as columns

# Fractions of an arm of the interval of p_r*. They crowd near its end, where most changes.
_ALONG_AN_ARM = np.array([0.15, 0.3, 0.44, 0.57, 0.69, 0.79, 0.87, 0.93, 0.97, 0.995])
_ROUNDING = 1e-9


class _Quantity(NamedTuple):
    """For each bin, the sums of a quantity, and of its products with the time and priced cost."""

    sums: Sums
    times_time: np.ndarray
    times_priced: np.ndarray


class _Gaussian(NamedTuple):
    """A normal distribution at each p_r, of a quantity (first) and of the `_margins`."""

    mean: np.ndarray
    covariance: np.ndarray
    # How many standard errors, squared, the truth may yet be from the mean.
    room: np.ndarray

    def given_zero(self, margin: int) -> "_Gaussian":
        """Condition the distribution on one margin being zero, which uses up some room."""
        column = self.covariance[:, margin]
        gain = column / column[margin]
        mean = self.mean - gain * self.mean[margin]
        mean[margin] = np.inf  # It is met, whatever the rounding.
        return _Gaussian(
            mean,
            self.covariance - gain[:, None] * column,
            self.room - self.mean[margin] ** 2 / column[margin],
        )

    def extremes(self) -> np.ndarray:
        """Return the quantity's lowest and highest value; NaN if the margins forbid it."""
        variance = self.covariance[0, 0]
        step = np.where(variance > 0, self.covariance[0] * np.sqrt(self.room / variance), 0)
        ends = np.array([self.mean - step, self.mean + step])
        return np.where((ends[:, 1:] >= 0).all(1) & (self.room >= 0), ends[:, 0], np.nan)


def errors_at_optimum(curve: Curve, goal: Goal, found: Location, values: np.ndarray) -> np.ndarray:
    """Return the standard error of each of a record's ``values``: its interval's arm over z."""
    errors = curve.estimate_all(found.p_r).se
    if found.dips:
        arms = _arms(curve, goal, found, values)
        errors = np.where(np.isnan(arms), errors, arms / found.z)
    errors = np.pad(errors, (0, len(values) - len(errors)))
    if found.at_cost_limit and 0 < found.p_r < 1:
        # That cost can be known exactly, but the p_r where it meets its limit is interpolated.
        cost, cost_se = (named(at_optimum(of).quantities).cost for of in (values, errors))
        least = abs(cost[goal.priced] - goal.max_cost) + _ROUNDING * goal.max_cost
        cost_se[goal.priced] = max(cost_se[goal.priced], least)
    return errors


def _arms(curve: Curve, goal: Goal, found: Location, values: np.ndarray) -> np.ndarray:
    """Return the root mean square of the two arms of each value's profile-likelihood interval.

    The longer arm alone would cover the truth too often.
    """
    arms_of_p_r = [(bottom, end) for low, bottom, high in found.dips for end in (low, high)]
    p_r = np.unique([np.r_[a, b, a + (b - a) * _ALONG_AN_ARM] for a, b in arms_of_p_r])
    objective, _, *costs = quantities = _quantities(curve, goal)
    at_edge = (p_r == 0) | (p_r == 1)
    margins, room = _margins(curve, goal, p_r), np.full(len(p_r), found.z**2)

    def with_margins(influence: Influence, quantity: _Quantity) -> list[np.ndarray]:
        times_objective = goal.objective(quantity.times_time, quantity.times_priced)
        pairs = zip(margins, (times_objective, quantity.times_priced), strict=False)
        return [curve.covariance_by_bin(influence, *pair).sum(1) for pair in pairs]

    # Row and column 0 are for one quantity at a time, and the others for the margins.
    covariance = np.empty((1 + len(margins), 1 + len(margins), len(p_r)))
    for k, quantity in enumerate([objective, costs[goal.priced]][: len(margins)]):
        covariance[1 + k, 1:] = with_margins(margins[k], quantity)
    if goal.constrained:  # An estimate that is already over the limit is not charged for that.
        at = np.searchsorted(p_r, found.p_r)
        room += np.nan_to_num(min(margins[1].estimate[at], 0) ** 2 / covariance[2, 2, at])

    arms = np.empty(len(quantities))
    for k, quantity in enumerate(quantities):
        own, _ = curve.influences(quantity.sums, p_r)
        covariance[0, 0] = curve.covariance_by_bin(own, own, quantity.sums.second).sum(1)
        covariance[0, 1:] = covariance[1:, 0] = with_margins(own, quantity)
        gaussian = _Gaussian(np.array([of.estimate for of in (own, *margins)]), covariance, room)
        offsets = (_extremes_if_optimal(gaussian, at_edge) - values[k]).ravel()
        arms[k] = np.hypot(np.fmin.reduce(offsets), np.fmax.reduce(offsets)) / np.sqrt(2)
    return arms


def _margins(curve: Curve, goal: Goal, p_r: np.ndarray) -> list[Influence]:
    """Return what must not be negative at an optimum.

    That is the objective's rise in the direction in which p_r may move, and, if the cost has a
    limit, what is left of it.
    """

    def times(of: Influence, sign: np.ndarray, plus: float = 0) -> Influence:
        per_unit, fixed = sign[:, None] * of.per_unit, sign[:, None] * of.fixed
        return Influence(sign * of.estimate + plus, per_unit, fixed, of.sums)

    _, slope = curve.influences(curve.objective, p_r)
    inwards = np.where(p_r == 1, -1, 1)
    if not goal.constrained:
        return [times(slope, inwards)]
    cost, cost_slope = curve.influences(curve.priced_cost, p_r)
    cheaper = np.where(cost_slope.estimate >= 0, -1, 1)
    return [
        times(slope, np.where((p_r == 0) | (p_r == 1), inwards, cheaper)),
        times(cost, -np.ones_like(p_r), goal.max_cost),
    ]


def _extremes_if_optimal(gaussian: _Gaussian, at_edge: np.ndarray) -> np.ndarray:
    """Return the quantity's extremes for each way in which a p_r can be the optimum.

    At an optimum no margin is negative, and one at least is zero unless p_r is 0 or 1.
    """
    extremes = [np.where(at_edge, gaussian.extremes(), np.nan)]
    margins = range(1, len(gaussian.mean))
    for zero in (chosen for size in margins for chosen in combinations(margins, size)):
        extremes.append(reduce(_Gaussian.given_zero, zero, gaussian).extremes())
    return np.array(extremes)


def _quantities(curve: Curve, goal: Goal) -> list[_Quantity]:
    """Return the sums and products of the objective, the time and each cost, in that order."""
    count, time_by_priced = curve.bins[:, columns.COUNT], curve.bins[:, columns.LENGTH_TIMES_COST]
    time, priced = curve.time, curve.priced_cost

    def scatter(sums: Sums) -> np.ndarray:
        deviations = sums.second - sums.first**2 / count
        return np.sqrt(np.where(deviations > _ROUNDING * sums.second, deviations, 0))

    of_priced = scatter(priced)

    def cost(sums: Sums) -> _Quantity:
        """Infer a cost's products from those of the priced cost, which alone the table has.

        All costs grow with one distance, so within a bin each is nearly linear in the priced one.
        """
        gain = 1 if sums is priced else np.where(of_priced, scatter(sums) / of_priced, 0)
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
        *map(cost, curve.costs),
    ]
