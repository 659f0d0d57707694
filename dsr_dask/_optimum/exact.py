"""The optimal p_r from the exact solver: scan, zoom in, then fit the bottom."""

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
from dsr_dask._model.quantities import COSTS, TIME
from dsr_dask._model.status import Status
from dsr_dask._optimum.goal import Goal, Region

ACCURACY = 1e-6
# An objective that varies less than this over all p_r has no optimum worth the name.
_FLAT = 1e-6
# Costs that differ by less than the first share differ by rounding. A limit that leaves less room
# than the second does not fix p_r to ACCURACY.
_SAME_COST, _LEAST_ROOM = 1e-12, 1e-7
_SMALLEST_P_R = 1e-40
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
    status: Status
    p_r: float
    # The objective and each quantity there.
    mean: np.ndarray
    # The mean and spread of the number of jumps there.
    jumps: tuple[float, float] = (np.nan, np.nan)
    found: float = np.nan
    region: Region = Region()


class _Points(NamedTuple):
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

    def region(self, error: float) -> Region:
        """Return the range around the points that are within a relative ``error`` of the best."""
        as_low = self.objective <= self.objective[self.best] * (1 + error)
        near = np.flatnonzero(as_low & (self.excess_cost <= self.excess_cost[self.best]))
        low, high = self.p_r[max(near[0] - 1, 0)], self.p_r[min(near[-1] + 1, len(self.p_r) - 1)]
        return Region(low, min(self.p_r[self.best], 1 - ACCURACY), high)

    @property
    def best(self) -> int:
        """The lowest feasible point; failing that, the nearest to being feasible."""
        return int(np.lexsort((self.objective, self.excess_cost))[0])

    @property
    def dips(self) -> list[int]:
        """The best few of the points that beat both their neighbours."""
        order = np.lexsort((self.objective, self.excess_cost))
        rank = np.r_[len(order), np.argsort(order), len(order)]
        dips = [k for k in order if rank[k + 1] < min(rank[k], rank[k + 2])]
        return [k for k in dips if self.objective[k] < np.inf][:_MOST_DIPS]

    def is_hopeless(self, at: int) -> bool:
        """Whether the cost has levelled off around a point, and well above its limit."""
        near = self.excess_cost[max(at - 1, 0) : at + 2]
        near = near[near < np.inf]
        return len(near) > 1 and bool(np.ptp(near) < _LEVEL * near.min())

    def only(self, at: int) -> "_Points":
        return _Points(*(values[[at]] for values in self))


def exact_optimum(cell: Walker, goal: Goal, rough: bool = False) -> Optimum:
    """Find the global optimum. If there is one dip, ``rough`` stops at a region around it."""

    def solve(p_r: Any, costs: Costs, at: Walker = cell, roughly: bool = False) -> Solution:
        solution = solve_block([at], np.atleast_1d(p_r), costs, roughly or error > 0)
        return Solution(*(values[:, 0] for values in solution))

    def evaluate(p_r: np.ndarray, roughly: bool = False) -> _Points:
        mean, _, _, status = solve(p_r, priced, roughly=roughly)
        cost = mean[:, COSTS].sum(1)
        objective = goal.objective(mean[:, TIME], cost)
        excess = np.maximum(cost - goal.max_cost, 0) if goal.constrained else 0 * p_r
        usable = np.isfinite(objective + excess)
        costs_seen.extend(cost[usable & (p_r > 0)].tolist())
        if usable.all():
            return _Points(p_r, objective, excess)
        unknown.extend(p_r[np.isnan(objective + excess) & (status == Status.INACCURATE.value)])
        return _Points(p_r, *(np.where(usable, v, np.inf) for v in (objective, excess)))

    def below(points: _Points) -> _Points:
        """Return the scan's next points. Where they are slow and plainly worse, rough ones do."""
        p_r, best = points.p_r[1] * steps_down, points.best
        if is_dear and not error and best > 1 and points.excess_cost[best] == 0:
            lower = evaluate(p_r, roughly=True)
            if lower.objective.min() > points.objective[best] * (1 + _ROUGH_ERROR):
                return lower
        return evaluate(p_r)

    def result(status: Status, p_r: float) -> Optimum:
        (mean,), (std,), (hit,), (trouble,) = solve(p_r, goal.costs)
        values = np.r_[goal.objective(mean[TIME], mean[COSTS][goal.priced]), mean]
        found = p_r if status is Status.OK else np.nan
        if status is Status.OK and trouble == Status.INACCURATE and np.isnan(mean).any():
            status = Status.INACCURATE
        if not cell.instant_resets:
            (mean,), (std,), _, _ = solve(p_r, Costs(), cell.with_instant_resets())
        return Optimum(status, found, values, (mean[TIME], std[TIME]), hit, Region(p_r, p_r, p_r))

    def refined(points: _Points, at: int) -> _Points:
        """The bottom of the dip at one of the points, as a single point."""
        while True:
            low, high = points.p_r[max(at - 1, 0)], points.p_r[min(at + 1, len(points.p_r) - 1)]
            width = _ROUGH_WIDTH if rough and points.excess_cost[at] == 0 else _LAST_WIDTH
            settled = high - low < width * high or high <= 10 * _SMALLEST_P_R
            if settled or points.is_hopeless(at):
                return points.only(at)
            points = evaluate(np.unique([*np.linspace(low, high, 12), points.p_r[at]]))
            if high - low < _FIT_WIDTH * high and not points.excess_cost.any():
                return evaluate(np.array([_bottom(points)]))
            at = points.best

    priced = goal.costs.only(*[goal.cost_beta] * goal.uses_cost)
    costs_seen: list[float] = []
    # Where the solver could not tell.
    unknown: list[float] = []
    # Beyond the line a small p_r is slow to solve, so the scan goes down no further than it must.
    is_dear = solver.is_dear(cell)
    error = _ROUGH_ERROR if rough and is_dear and not goal.constrained else 0
    steps_down = _STEPS_DOWN[-2 if is_dear else 0 :]
    points = evaluate(_FIRST_SCAN[(_FIRST_SCAN == 0) | (0.05 * is_dear < _FIRST_SCAN)])
    # As for a fair walk that is only reset on the far side: its cost at beta = 1 is always |x_T|.
    if goal.constrained and costs_seen and np.allclose(costs_seen, goal.max_cost, _SAME_COST, 0):
        return exact_optimum(cell, goal._replace(max_cost=np.inf), rough)
    while (
        (is_open_below := _may_hide_lower(points, cell))
        and points.p_r[1] > _SMALLEST_P_R
        and points.p_r[1] not in unknown
    ):
        points = points.joined(below(points))
    while gap := points.hidden_limit():
        points = points.joined(evaluate(np.linspace(*gap, 8)[1:-1]))
    lowest = points.objective[points.best]
    if lowest == np.inf:
        middle = solve(0.5, priced).mean[0]
        time, cost = middle[TIME], middle[COSTS].sum()
        if time < np.inf and (unknown or (cost == np.inf and not goal.cost_weight)):
            return _no_optimum(Status.INACCURATE if unknown else Status.INFEASIBLE, goal)
        if np.isnan(time) and unknown:
            return _no_optimum(Status.INACCURATE, goal)
        return result(Status.INFINITE if np.inf in (time, cost) else Status.OVERFLOW, 0.5)
    is_flat = points.objective.max() <= lowest * (1 + _FLAT) and not points.excess_cost.any()
    rivals = points.objective[points.dips[1:]]
    if error and (is_flat or (rivals < lowest * (1 + error)).any()):
        return exact_optimum(cell, goal)
    if is_flat:
        flat = result(Status.FLAT, points.p_r[points.best])
        # It is solved again with all the costs, and may then take in more of the space.
        is_confirmed = abs(flat.mean[0] - lowest) <= _FLAT * lowest
        return flat if is_confirmed else _no_optimum(Status.INACCURATE, goal)
    is_feasible = points.excess_cost[points.best] == 0
    is_cut_short = is_open_below and points.p_r[1] in unknown
    if is_cut_short and is_feasible and not _rises_to_infinity(points):
        return _no_optimum(Status.INACCURATE, goal)
    if not isinstance(cell, LineWalker) and points.p_r[max(points.best - 1, 0)] in unknown:
        return _no_optimum(Status.INACCURATE, goal)
    if rough and is_feasible and points.best > 0 and (error or not rivals.size):
        return result(Status.OK, points.p_r[points.best])._replace(region=points.region(error))
    bottoms = [points.only(0) if at == 0 else refined(points, at) for at in points.dips]
    points = _Points(*map(np.concatenate, zip(*bottoms, strict=True)))
    p_r = points.p_r[points.best]
    room = 1 - min(costs_seen, default=0) / goal.max_cost if 0 < p_r < 1 and goal.max_cost else 1
    if points.excess_cost[points.best] > 0 or room < _SAME_COST:
        return _no_optimum(Status.INFEASIBLE, goal)
    if any(abs(p_r - other) <= 0.01 * p_r for other in unknown):
        return _no_optimum(Status.INACCURATE, goal)
    if room < _LEAST_ROOM and max(costs_seen) > goal.max_cost and not rough:
        return _no_optimum(Status.INACCURATE, goal)
    return result(Status.OK, p_r)


def leaps_at_zero(cell: Walker) -> bool:
    """Whether p_r = 0 has a finite mean from the start but not from the reset site.

    The rarest resets then add a finite time, so the curve does not lead to its value at 0.
    """
    free = cell.but(p_r=0)
    return fate(free) is Fate.FINITE and fate(free.but(x_0=cell.x_r)) is not Fate.FINITE


def _no_optimum(status: Status, goal: Goal) -> Optimum:
    return Optimum(status, np.nan, np.full(3 + len(goal.betas), np.nan))


def _may_hide_lower(points: _Points, cell: Walker) -> bool:
    """Say whether the gap between p_r = 0 and the scan's lowest point could hold the optimum.

    It cannot if the curve has reached its limit at 0, or if the first excursion alone outlasts
    the best search so far: that excursion only gets longer as p_r falls. Beyond the infinite line,
    a curve that rises towards infinity at p_r = 1e-6 is taken to go on rising.
    """
    (at_zero, nearest, next_up), p_r = points.objective[:3], float(points.p_r[1])
    best = points.objective[points.best]
    if at_zero == np.inf:
        if points.excess_cost[points.best] > 0:
            falls = points.best <= 1 or points.excess_cost[1] < points.excess_cost[2]
            return falls and (isinstance(cell, LineWalker) or p_r > _FLAT)
        if _rises_to_infinity(points) and not isinstance(cell, LineWalker) and p_r < 2 * _FLAT:
            return False  # The solver is too slow to go on.
    elif leaps_at_zero(cell):
        has_levelled = abs(nearest - next_up) < _LEVEL * (nearest - best)
        if has_levelled or p_r <= _FLAT**2:
            return False
    elif abs(nearest - at_zero) <= 1e-9 * at_zero:
        return False
    return points.best == 1 or _first_excursion(cell.but(p_r=p_r)) < best


def _rises_to_infinity(points: _Points) -> bool:
    """Say whether the objective is infinite at 0, and rises that way at the lowest solved p_r."""
    solved = points.objective[points.objective < np.inf]
    return bool(points.objective[0] == np.inf and len(solved) > 1 and solved[0] > solved[1])


def _first_excursion(cell: Walker) -> float:
    """Return a lower bound on the mean length of a search's first excursion."""
    rough, method = solver.is_dear(cell), solver_of(cell)
    assert isinstance(method, ExcursionSolver)
    request, wanted = Request(Costs(), rough=rough), np.ones((1, 1), bool)
    with np.errstate(all="ignore"):
        found = method.excursions([cell], cell.start, np.array([cell.p_r]), request, wanted)
        first = found.part((0, 0))
        mean = 0.0 if first.unsure else float(first.hit * first.elapsed + first.reset[1, 0])
    return mean * (1 - _ROUGH_ERROR) if rough else mean


def _bottom(points: _Points) -> float:
    heights = points.objective - points.objective.min()
    curve = np.polynomial.Chebyshev.fit(points.p_r, heights, 6)
    low, high = points.p_r[[0, -1]]
    turns = [r.real for r in curve.deriv().roots() if r.imag == 0 and low < r.real < high]
    return float(min([*turns, low, high], key=curve))
