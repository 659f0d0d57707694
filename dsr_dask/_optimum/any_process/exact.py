"""The optimum by the exact solver: scan every octave, zoom in on each dip, and fit its bottom."""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.registry import solve_block
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.quantities import named
from dsr_dask._model.status import Status
from dsr_dask._optimum.any_process.frequency import NEVER, OCTAVE, tuned_interval, tuned_value
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import INTERVAL

_ACCURACY = 1e-6
# Objectives that differ by less than the first fraction are equal. The second is as good as flat.
_SAME, _FLAT = 1e-9, 1e-6
# The scan ends where the objective has stopped changing, or is this many times the best.
_HOPELESS, _MOST_OCTAVES = 100, 150
_MOST_DIPS, _FIT_WIDTH, _LAST_WIDTH = 3, 0.1, 1e-8


class Optimum(NamedTuple):
    """What the solver found for one cell."""

    status: Status
    # The best rate or period, and the two ends of its interval.
    interval: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    # The objective there, the mean of each quantity, and the probability of ending on the target.
    objective: float = math.nan
    mean: np.ndarray | float = math.nan
    found: float = math.nan

    def fields(self) -> dict[str, Any]:
        """Return it as the fields of a cell's record."""
        mean = np.r_[self.objective, self.mean] if np.ndim(self.mean) else math.nan
        fields = dict(zip(INTERVAL, self.interval, strict=True))
        return fields | {"status": self.status, "mean": mean, "found": self.found}


class _Point(NamedTuple):
    """Points are ordered by merit: the feasible ones first, and those by their objective."""

    # By how much the cost is over its limit. Both are inf where the objective is.
    excess: float
    objective: float
    u: float
    status: Status


def _point(process: RealSpaceProcess, goal: Goal, u: float) -> _Point:
    priced = goal.costs.only(goal.cost_beta) if goal.uses_cost else goal.costs.only()
    solution = solve_block([process], np.array([tuned_value(process, u)]), priced)
    time, costs, _ = named(solution.mean[0, 0])
    objective, status = float(goal.objective(time, costs.sum())), Status(solution.status.item())
    excess = max(costs.sum() - goal.max_cost, 0) if goal.constrained else 0
    if objective + excess < math.inf:
        return _Point(excess, objective, u, Status.OK)
    if time < math.inf and costs.sum() == math.inf:
        status = Status.INFINITE if goal.cost_weight else Status.INFEASIBLE
    return _Point(math.inf, math.inf, u, status)


def _scan(process: RealSpaceProcess, goal: Goal) -> list[_Point]:
    """Return the points of every octave that could hold the optimum, in order of frequency."""
    points = [_point(process, goal, -octave * OCTAVE) for octave in range(12, -1, -1)]
    for way in (-1, 1):
        for _ in range(_MOST_OCTAVES):
            last, inner = (points[0], points[1]) if way < 0 else (points[-1], points[-2])
            if _ends_the_scan(last, inner, min(points)):
                break
            points.append(_point(process, goal, last.u + way * OCTAVE))
            points.sort(key=lambda point: point.u)
    return points


def _ends_the_scan(last: _Point, inner: _Point, best: _Point) -> bool:
    if last.objective == math.inf:
        return best.objective < math.inf or last.status is not Status.OVERFLOW or last.u >= 0
    changes = np.abs(np.subtract(last[:2], inner[:2]))
    if (changes <= 100 * _SAME * np.array(last[:2])).all():
        return True
    if best.excess > 0:
        return last.excess > max(inner.excess, _HOPELESS * best.excess)
    return last.objective > max(inner.objective, _HOPELESS * best.objective)


def _bottom(process: RealSpaceProcess, goal: Goal, around: list[_Point]) -> _Point:
    """Zoom in on the best point between the outer two, and fit a polynomial once that is smooth."""
    while (width := around[-1].u - around[0].u) > _LAST_WIDTH:
        u = np.linspace(around[0].u, around[-1].u, 9)
        points = [around[0], *(_point(process, goal, one) for one in u[1:-1].tolist()), around[-1]]
        if unknown := [one for one in points if one.status is Status.INACCURATE]:
            return unknown[0]
        if width < _FIT_WIDTH and not any(one.excess for one in points):
            curve = np.polynomial.Chebyshev.fit(u, [one.objective for one in points], 6)
            roots = curve.deriv().roots().tolist()
            turns = [root.real for root in roots if not root.imag and u[0] < root.real < u[-1]]
            return _point(process, goal, min([*turns, around[0].u, around[-1].u], key=curve))
        at = points.index(min(points))
        around = points[max(at - 1, 0) : at + 2]
    return min(around)


def exact_optimum(process: RealSpaceProcess, goal: Goal) -> Optimum:
    """Return the best rate or period, among all from never resetting to resetting at once."""
    never, points = _point(process, goal, NEVER), _scan(process, goal)
    best, every = min(never, *points), [never, *points]
    if best.objective == math.inf:
        status = points[len(points) // 2].status
        time = math.inf if status is Status.INFINITE else math.nan
        return Optimum(status, objective=time, mean=_time_alone(goal, time))
    if all(one.objective <= best.objective * (1 + _FLAT) and not one.excess for one in every):
        everything = math.nan, *tuned_interval(process, 0, NEVER, math.inf)[1:]
        return _at(process, goal, best.u)._replace(status=Status.FLAT, interval=everything)
    triples = [points[k - 1 : k + 2] for k in range(1, len(points) - 1)]
    dips = sorted(
        (one for one in triples if min(one) is one[1] and one[1].status is Status.OK), key=min
    )
    bottoms = [_bottom(process, goal, dip) for dip in dips[:_MOST_DIPS] if not _is_level(dip)]
    ends = [
        one for one in (never, points[0], points[-1]) if one is never or one.status is Status.OK
    ]
    best = min(*bottoms, *ends)
    near = [one for one in points if abs(one.u - best.u) < 1.5 * OCTAVE]
    # Where the cost hardly changes, rounding decides at which rate it meets its limit.
    is_lost_in_rounding = 0 < max((one.excess for one in near), default=0) < _FLAT * goal.max_cost
    if is_lost_in_rounding or Status.INACCURATE in (one.status for one in (never, *bottoms, *near)):
        return Optimum(Status.INACCURATE)
    if best.excess > 0:
        return Optimum(Status.INFEASIBLE)
    if not never.excess and never.objective <= best.objective * (1 + _SAME):
        return _at(process, goal, NEVER)
    if best is points[0]:  # The curve falls towards a limit that never resetting does not have.
        return Optimum(Status.INACCURATE)
    found = _at(process, goal, best.u)
    if best is points[-1]:  # It has levelled off, so the values are those of the limit.
        return found._replace(interval=tuned_interval(process, math.inf, best.u, math.inf))
    return found


def _is_level(dip: list[_Point]) -> bool:
    """Say whether three points differ by rounding alone."""
    return all(one.objective <= dip[1].objective * (1 + _SAME) and not one.excess for one in dip)


def _time_alone(goal: Goal, time: float) -> np.ndarray:
    mean = np.full(len(goal.betas) + 2, np.nan)
    named(mean).time[...] = time
    return mean


def _at(process: RealSpaceProcess, goal: Goal, u: float) -> Optimum:
    """Return the optimum that is at ``u``, solved with all the costs."""
    solution = solve_block([process], np.array([tuned_value(process, u)]), goal.costs)
    mean = solution.mean[0, 0]
    objective = float(goal.objective(named(mean).time, named(mean).cost[goal.priced]))
    status = Status.INACCURATE if np.isnan(mean).any() else Status.OK
    interval = tuned_interval(process, u, u - _ACCURACY, u + _ACCURACY)
    return Optimum(status, interval, objective, mean, solution.found.item())
