"""The optimal p_r from the exact solver.

A coarse scan goes down in p_r until a lower bound rules out the rest. Each *dip*, or local minimum,
of the scan is then narrowed on ever finer grids, and a polynomial is fitted to its bottom.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.excursion_solver import ExcursionSolver
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.markov import solver
from dsr_dask._exact.registry import fate, solve_block, solver_of
from dsr_dask._exact.solver import Fate, Solution
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import count, named
from dsr_dask._model.status import Status
from dsr_dask._optimum.goal import Goal, OptimumRange
from dsr_dask._results.columns import at_optimum

ACCURACY = 1e-6
# An objective that varies less than this over all p_r has no optimum worth the name.
_FLAT = 1e-6
# Costs that differ by less than the first fraction differ by rounding. A limit that leaves less
# room than the second does not fix p_r to ACCURACY.
_SAME_COST, _LEAST_ROOM = 1e-12, 1e-7
# The scan ends at the first p_r on the infinite line, and near the second in other spaces.
_SMALLEST_P_R, _SMALLEST_SLOW_P_R = 1e-40, 1e-6
# Even a cost that falls like 1 / log p_r has less than a hundred times such a change left to fall.
_LEVEL = 1e-3
_MOST_DIPS = 3
# Where the solver is slow, its rough values are good to this fraction.
_ROUGH_ERROR = 0.05
_FIRST_SCAN = np.array([0, *np.geomspace(1e-3, 0.5, 7), 0.7, 0.85, 0.95, 1])
_STEPS_DOWN = np.geomspace(1e-3, 1, 7)[:-1]
# A fit over a bracket this wide finds a flat bottom far better than comparing values does.
_FIT_WIDTH, _ROUGH_WIDTH, _LAST_WIDTH = 0.04, 1e-4, 1e-11


class Optimum(NamedTuple):
    """The solver's optimum, or the status that says why there is none."""

    status: Status
    p_r: float
    # The objective and each quantity there.
    mean: np.ndarray
    # The mean and standard deviation of the number of jumps there.
    jumps: tuple[float, float] = (np.nan, np.nan)
    hit_probability: float = np.nan
    region: OptimumRange = OptimumRange()


class _Points(NamedTuple):
    """The objective, and the cost in excess of its limit, at rising values of p_r."""

    p_r: np.ndarray
    objective: np.ndarray
    excess_cost: np.ndarray

    def joined(self, other: "_Points") -> "_Points":
        """Return the points of both, in the order of p_r."""
        order = np.argsort(np.r_[self.p_r, other.p_r])
        return _Points(*(np.r_[a, b][order] for a, b in zip(self, other, strict=True)))

    def hidden_limit(self) -> tuple[float, float] | None:
        """Return a gap in which the objective falls to the cost's limit, with no dip beside it."""
        dips, p_r = self.dips, self.p_r
        for k in np.flatnonzero(np.diff(self.excess_cost > 0)):
            inside, outside = (k + 1, k) if self.excess_cost[k] else (k, k + 1)
            is_lower = self.objective[outside] < self.objective[self.best]
            if is_lower and inside not in dips and p_r[k + 1] - p_r[k] > ACCURACY * p_r[k] > 0:
                return p_r[k], p_r[k + 1]
        return None

    def region(self, error: float) -> OptimumRange:
        """Return the range around the points that are within a relative ``error`` of the best."""
        as_low = self.objective <= self.objective[self.best] * (1 + error)
        near = np.flatnonzero(as_low & (self.excess_cost <= self.excess_cost[self.best]))
        low, high = self.p_r[max(near[0] - 1, 0)], self.p_r[min(near[-1] + 1, len(self.p_r) - 1)]
        return OptimumRange(low, min(self.p_r[self.best], 1 - ACCURACY), high)

    @property
    def best(self) -> int:
        """Return the index of the lowest feasible point, or else of the nearest to feasible."""
        return int(np.lexsort((self.objective, self.excess_cost))[0])

    @property
    def dips(self) -> list[int]:
        """Return the indices of the best few points that beat both their neighbours."""
        order = np.lexsort((self.objective, self.excess_cost))
        rank = np.r_[len(order), np.argsort(order), len(order)]
        dips = [k for k in order if rank[k + 1] < min(rank[k], rank[k + 2])]
        return [k for k in dips if self.objective[k] < np.inf][:_MOST_DIPS]

    def is_hopeless(self, at: int) -> bool:
        """Say whether the cost has levelled off around a point, well above its limit."""
        near = self.excess_cost[max(at - 1, 0) : at + 2]
        near = near[near < np.inf]
        return len(near) > 1 and bool(np.ptp(near) < _LEVEL * near.min())

    @property
    def rises_to_infinity(self) -> bool:
        """Say whether the objective is infinite at 0, and rises that way where it was solved."""
        solved = self.objective[self.objective < np.inf]
        return bool(self.objective[0] == np.inf and len(solved) > 1 and solved[0] > solved[1])

    def fitted_minimum(self) -> float:
        """Return the p_r that minimises a Chebyshev fit of degree 6 to the objective."""
        curve = np.polynomial.Chebyshev.fit(self.p_r, self.objective - self.objective.min(), 6)
        low, high = self.p_r[[0, -1]]
        turns = [r.real for r in curve.deriv().roots() if r.imag == 0 and low < r.real < high]
        return float(min([*turns, low, high], key=curve))

    def only(self, at: int) -> "_Points":
        return _Points(*(values[[at]] for values in self))


def exact_optimum(walker: Walker, goal: Goal, rough: bool = False) -> Optimum:
    """Find the global optimum. If there is one dip, ``rough`` stops at a range around it."""
    return _Minimiser(walker, goal, rough).run()


def optimum_fields(status: Status, p_r: float, mean: np.ndarray) -> dict[str, Any]:
    """Return a result of the solver as fields of a record, with `ACCURACY` as its interval."""
    low, high = np.clip(p_r * (1 + ACCURACY * np.array([-1, 1])), 0, 1)
    if status in (Status.FLAT, Status.OVER_BUDGET):
        low, high = 0, 1
    return {"status": status, "mean": mean, "p_r_opt": p_r, "p_r_low": low, "p_r_high": high}


def write_optimum(record: np.void, status: Status, p_r: float, mean: np.ndarray) -> None:
    """Write a result of the solver into a cell's record."""
    for name, value in optimum_fields(status, p_r, mean).items():
        record[name] = value


def is_discontinuous_at_zero(walker: Walker) -> bool:
    """Say whether p_r = 0 has a finite mean from the start but not from the reset site.

    The rarest resets then add a finite time, so the curve does not lead to its value at 0.
    """
    free = walker.but(p_r=0)
    return fate(free) is Fate.FINITE and fate(free.but(x_0=walker.x_r)) is not Fate.FINITE


class _Minimiser:
    """One minimisation, with what its calls of the solver have shown so far."""

    def __init__(self, walker: Walker, goal: Goal, rough: bool) -> None:
        self.walker, self.goal, self.rough = walker, goal, rough
        self.costs = goal.costs.only(goal.cost_beta) if goal.uses_cost else goal.costs.only()
        # On the infinite line any p_r can be solved. Elsewhere a small one may be slow, or fail.
        self.solves_any_p_r = isinstance(walker, LineWalker)
        self.is_slow = solver.is_slow(walker)
        # The relative error that is allowed in every value.
        self.error = _ROUGH_ERROR if rough and self.is_slow and not goal.constrained else 0
        self.costs_seen: list[float] = []
        # The p_r at which the solver could not vouch for its values.
        self.unsolved: list[float] = []
        # The p_r at which the mean time is infinite.
        self.infinite: list[float] = []

    def run(self) -> Optimum:
        """Scan all p_r, deal with curves that have no optimum, and refine the dips of the rest."""
        goal, seen = self.goal, self.costs_seen
        first = _FIRST_SCAN[(_FIRST_SCAN == 0) | (_FIRST_SCAN > 0.05)]
        points = self._evaluate(first if self.is_slow else _FIRST_SCAN)
        # A fair walk that is only reset on the far side has the cost |x_T| at beta = 1 and any p_r.
        if goal.constrained and seen and np.allclose(seen, goal.max_cost, _SAME_COST, 0):
            return exact_optimum(self.walker, goal._replace(max_cost=np.inf), self.rough)
        points, is_cut_short = self._complete_scan(points)
        best, lowest = points.best, points.objective[points.best]
        if lowest == np.inf:
            return self._without_finite_value()
        is_flat = points.objective.max() <= lowest * (1 + _FLAT) and not points.excess_cost.any()
        rivals = points.objective[points.dips[1:]]
        if self.error and (is_flat or (rivals < lowest * (1 + self.error)).any()):
            return exact_optimum(self.walker, goal)
        if is_flat:
            flat = self._result(Status.FLAT, points.p_r[best])
            # It is solved again with all the costs, and may then take in more of the space.
            is_confirmed = abs(at_optimum(flat.mean).objective - lowest) <= _FLAT * lowest
            return flat if is_confirmed else self._no_optimum(Status.INACCURATE)
        is_feasible = points.excess_cost[best] == 0
        may_be_lower = is_cut_short and is_feasible and not points.rises_to_infinity
        is_beside_unsolved = points.p_r[max(best - 1, 0)] in self.unsolved
        if may_be_lower or (is_beside_unsolved and not self.solves_any_p_r):
            if best == 0 and goal.uses_cost and self._is_quickest_without_resets():
                return self._result(Status.OK, 0.0)
            return self._no_optimum(Status.INACCURATE)
        if self.rough and is_feasible and best > 0 and (self.error or not rivals.size):
            optimum = self._result(Status.OK, points.p_r[best])
            return optimum._replace(region=points.region(self.error))
        return self._lowest_bottom(points)

    def _is_quickest_without_resets(self) -> bool:
        """Say whether p_r = 0 has the least time. It costs nothing, so it is best at any price."""
        by_time = self.goal._replace(cost_weight=0.0, max_cost=np.inf)
        return bool(exact_optimum(self.walker, by_time, self.rough).p_r == 0)

    def _solve(self, p_r: np.ndarray | float, costs: Costs, roughly: bool = False) -> Solution:
        solution = solve_block([self.walker], np.atleast_1d(p_r), costs, roughly or self.error > 0)
        return Solution(*(values[:, 0] for values in solution))

    def _evaluate(self, p_r: np.ndarray, roughly: bool = False) -> _Points:
        """Solve at each p_r. A point without a finite value counts as infinitely bad."""
        mean, _, _, status = self._solve(p_r, self.costs, roughly)
        goal, cost = self.goal, named(mean).cost.sum(1)
        objective = goal.objective(named(mean).time, cost)
        excess = np.maximum(cost - goal.max_cost, 0) if goal.constrained else np.zeros(len(p_r))
        usable = np.isfinite(objective + excess)
        self.costs_seen += cost[usable & (p_r > 0)].tolist()
        self.unsolved.extend(p_r[np.isnan(objective + excess) & (status == Status.INACCURATE)])
        self.infinite.extend(p_r[status == Status.INFINITE])
        return _Points(p_r, np.where(usable, objective, np.inf), np.where(usable, excess, np.inf))

    def _complete_scan(self, points: _Points) -> tuple[_Points, bool]:
        """Add points wherever a dip may hide, and say whether the solver gave out on the way."""
        while (may_hide_lower := self._may_hide_lower(points)) and points.p_r[1] > _SMALLEST_P_R:
            if points.p_r[1] in self.unsolved:
                break
            points = points.joined(self._next_below(points))
        while gap := points.hidden_limit():
            points = points.joined(self._evaluate(np.linspace(*gap, 8)[1:-1]))
        return points, may_hide_lower and points.p_r[1] in self.unsolved

    def _next_below(self, points: _Points) -> _Points:
        """Return the scan's next points. Where they are slow and plainly worse, rough ones do."""
        p_r = points.p_r[1] * (_STEPS_DOWN[-2:] if self.is_slow else _STEPS_DOWN)
        best = points.best
        if self.is_slow and not self.error and best > 1 and points.excess_cost[best] == 0:
            lower = self._evaluate(p_r, roughly=True)
            if lower.objective.min() > points.objective[best] * (1 + _ROUGH_ERROR):
                return lower
        return self._evaluate(p_r)

    def _may_hide_lower(self, points: _Points) -> bool:
        """Say whether the gap between p_r = 0 and the scan's lowest point could hold the optimum.

        It cannot if the curve has reached its limit at 0, or if the first excursion alone outlasts
        the best search so far: that excursion only gets longer as p_r falls. Beyond the infinite
        line, a curve that rises towards infinity at p_r = 1e-6 is taken to go on rising.
        """
        (at_zero, nearest, next_up), p_r = points.objective[:3].tolist(), float(points.p_r[1])
        best = float(points.objective[points.best])
        if p_r in self.infinite:  # Below p_r = 1, rarer resets never make an infinite mean finite.
            return False
        if at_zero == np.inf:
            if points.excess_cost[points.best] > 0:
                falls = points.best <= 1 or points.excess_cost[1] < points.excess_cost[2]
                return falls and (self.solves_any_p_r or p_r > _SMALLEST_SLOW_P_R)
            is_at_end = not self.solves_any_p_r and p_r < 2 * _SMALLEST_SLOW_P_R
            if is_at_end and points.rises_to_infinity:
                return False
        elif is_discontinuous_at_zero(self.walker):
            has_levelled = abs(nearest - next_up) < _LEVEL * (nearest - best)
            if has_levelled or p_r <= _FLAT**2:
                return False
        elif abs(nearest - at_zero) <= 1e-9 * at_zero:
            return False
        return points.best == 1 or self._first_excursion(p_r) < best

    def _first_excursion(self, p_r: float) -> float:
        """Return a lower bound on the mean length of a search's first excursion."""
        walker, method = self.walker.but(p_r=p_r), solver_of(self.walker)
        assert isinstance(method, ExcursionSolver)
        request, wanted = Request(Costs(), rough=self.is_slow), np.ones((1, 1), bool)
        with np.errstate(all="ignore"):
            found = method.excursions([walker], walker.start, np.array([p_r]), request, wanted)
            first = found.part((0, 0))
            mean = 0.0 if first.unsure else float(first.hit * first.elapsed + first.reset[1, 0])
        return mean * (1 - _ROUGH_ERROR) if self.is_slow else mean

    def _lowest_bottom(self, points: _Points) -> Optimum:
        """Refine every dip, and return the best one if it is feasible and can be vouched for."""
        bottoms = [points.only(0) if at == 0 else self._bottom(points, at) for at in points.dips]
        points = _Points(*map(np.concatenate, zip(*bottoms, strict=True)))
        p_r, max_cost = points.p_r[points.best], self.goal.max_cost
        # The fraction of the limit that the lowest cost leaves free.
        room = 1 - min(self.costs_seen, default=0) / max_cost if 0 < p_r < 1 and max_cost else 1
        if points.excess_cost[points.best] > 0 or room < _SAME_COST:
            return self._no_optimum(Status.INFEASIBLE)
        is_too_tight = room < _LEAST_ROOM and max(self.costs_seen) > max_cost and not self.rough
        if is_too_tight or any(abs(p_r - other) <= 0.01 * p_r for other in self.unsolved):
            return self._no_optimum(Status.INACCURATE)
        return self._result(Status.OK, p_r)

    def _bottom(self, points: _Points, at: int) -> _Points:
        """Return the bottom of the dip at one of the points, by ever finer grids around it."""
        while True:
            low, high = points.p_r[max(at - 1, 0)], points.p_r[min(at + 1, len(points.p_r) - 1)]
            width = _ROUGH_WIDTH if self.rough and points.excess_cost[at] == 0 else _LAST_WIDTH
            if high - low < width * high or high <= 10 * _SMALLEST_P_R or points.is_hopeless(at):
                return points.only(at)
            points = self._evaluate(np.unique([*np.linspace(low, high, 12), points.p_r[at]]))
            if high - low < _FIT_WIDTH * high and not points.excess_cost.any():
                return self._evaluate(np.array([points.fitted_minimum()]))
            at = points.best

    def _without_finite_value(self) -> Optimum:
        """Tell from the values at p_r = 0.5 why no point of the scan has a finite one."""
        middle = named(self._solve(0.5, self.costs).mean[0])
        time, cost = float(middle.time), middle.cost.sum()
        if self.unsolved and time != np.inf:
            return self._no_optimum(Status.INACCURATE)
        if time < np.inf and cost == np.inf and not self.goal.cost_weight:
            return self._no_optimum(Status.INFEASIBLE)
        return self._result(Status.INFINITE if np.inf in (time, cost) else Status.OVERFLOW, 0.5)

    def _result(self, status: Status, p_r: float) -> Optimum:
        """Solve for all the quantities at ``p_r``, which is an optimum only if ``status`` is ok."""
        (mean,), (std,), (hit,), (solved,) = self._solve(p_r, self.goal.costs)
        objective = self.goal.objective(named(mean).time, named(mean).cost[self.goal.priced])
        values, p_r_opt = np.r_[objective, mean], p_r if status is Status.OK else np.nan
        if status is Status.OK and solved == Status.INACCURATE and np.isnan(mean).any():
            status = Status.INACCURATE
        if not self.walker.instant_resets:
            in_jumps = [self.walker.with_instant_resets()]
            mean, std, _, _ = solve_block(in_jumps, np.array([p_r]), Costs(), self.error > 0)
        jumps = named(mean).time.item(), named(std).time.item()
        return Optimum(status, p_r_opt, values, jumps, hit, OptimumRange(p_r, p_r, p_r))

    def _no_optimum(self, status: Status) -> Optimum:
        return Optimum(status, np.nan, np.full(1 + count(len(self.goal.betas)), np.nan))
