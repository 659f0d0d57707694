"""The solver of Brownian motion: it picks the method for an excursion, and joins those by renewal.

It solves one dimension. In more, and for a force under a period, it still tells what it can about
which means are infinite.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact import renewal
from dsr_dask._exact.brownian.images import timed_excursion
from dsr_dask._exact.brownian.problem import Ending, Moments, Problem, shifted_series
from dsr_dask._exact.brownian.riccati import poissonian_excursion
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.expectations import log_expectations
from dsr_dask._exact.solver import Fate, Solution, Solver, cost_if_infinite
from dsr_dask._model import quantities
from dsr_dask._model.costs import POWER, Costs
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status

_HUGE = 1e308


class _Search(NamedTuple):
    """A search's excursions, whose values are 0 wherever ``marks`` is not."""

    from_origin: renewal.Outcomes
    from_start: renewal.Outcomes | None
    # By (quantity, order - 1): inf for a moment that diverges, NaN for one in doubt, and else 0.
    marks: np.ndarray


class BrownianSolver(Solver[Brownian]):
    """Solves Brownian motion in one dimension."""

    def unsolvable(self, process: Brownian) -> str:
        """Say which of the process's keywords no method here can treat."""
        if process.d > 1:
            return f"the solver is for one dimension, and not for d={process.d}"
        if process.resets != "rate" and (process.force or process.has_walls):
            return f"with a force or a wall, the solver takes rate and not {process.resets}"
        return ""

    def seconds(self, targets: Sequence[Brownian]) -> tuple[float, float]:
        """Estimate the time for a block, and for each rate or period in it."""
        return 0.0, (0.3 if targets[0].waiting_time else 0.01) * len(targets)

    def solve(
        self, targets: Sequence[Brownian], tuned: np.ndarray, costs: Costs, rough: bool = False
    ) -> Solution:
        """Solve each target at each rate or period, one cell at a time."""
        block = len(tuned), len(targets)
        mean, std = np.empty((2, *block, quantities.count(len(costs.betas))))
        solution = Solution(mean, std, np.empty(block), np.empty(block, np.uint8))
        for at in np.ndindex(block):
            process = targets[at[1]].tuned_to(tuned.item(at[0]))
            request = Request(costs.at(process), 2, 2 if process.return_time else 0, 2, rough)
            for values, value in zip(solution, _solved(process, request), strict=True):
                values[at] = value
        return solution

    @np.errstate(all="ignore")
    def tails(self, process: Brownian, costs: Costs) -> tuple[np.ndarray, np.ndarray]:
        """Return the shape of each quantity's distribution, and which moments are finite."""
        shape, moments = super().tails(process, costs)
        if self.unsolvable(process):
            marks, known = _marks_of_waiting_time(process, costs), None
        else:
            request = Request(costs.at(process), 4, 4 if process.return_time else 0, 6, rough=True)
            if (search := _search(process, request)) is None:
                return shape, moments
            marks, known = search.marks, renewal.searches(*search[:2])
            shape = renewal.shapes(*search[:2], known)[0, 0]
            moments[:] = np.where(known.std[0, 0, :, None] == 0, Moment.CONSTANT, Moment.FINITE)
        # Where a higher moment is infinite or unknown, no number of searches is sure to do.
        lacks_error = marks[:, [2, 3, 5]] != 0
        shape[lacks_error], moments[lacks_error.any(1)] = np.inf, Moment.FINITE
        in_doubt = Moment.UNSETTLED if costs.may_diverge else Moment.UNKNOWN
        moments[np.isnan(marks[:, :2])], moments[marks[:, :2] == np.inf] = in_doubt, Moment.INFINITE
        return shape, moments

    def fate(self, process: Brownian) -> Fate:
        """Say whether the mean time is finite, as far as the resets and the force decide that."""
        return _fate(process)

    def fewest_steps(self, process: Brownian) -> float:
        """Return the mean number of resets, each of which takes a step. It is NaN if unknown."""
        if self.unsolvable(process):
            return math.nan
        mean, *_ = _solved(process, Request(Costs((0.0,)).at(process), 2, 2, 2, rough=True))
        return float(named(mean).cost.item())

    def may_be_reset(self, process: Brownian) -> bool:
        """Say whether resets come at all."""
        return not (process.is_never_reset or _is_over(process, process.x_0 or 0))

    def refuse_if_undecided(self, process: Brownian, with_target: bool = True) -> None:
        """Refuse a user's rule in d > 1 that allows no reset far away in some direction."""
        rule = process.rule
        if process.d == 1 or not rule.function or not self.may_be_reset(process):
            return
        far = 1e6 * (abs(process.x_T) + process.radius + process.N_r)
        for direction in itertools.product((-1, 0, 1), repeat=min(process.d, 3)):
            x = np.pad(far * np.array(direction), (0, process.d - len(direction)))
            leads_out = (
                x.any() and process.drift * x[0] >= 0 and not (process.drift and x[1:].any())
            )
            if leads_out and not rule.function.function(rule.start, 0, x, process.N_r)[1]:
                raise ValueError(
                    f"protocol {rule.name!r} allows no reset far away, at x = {x.tolist()}, so the "
                    "mean time may be infinite. With d > 1 that cannot be decided."
                )

    def knows_if_finite(self, process: Brownian, costs: Costs) -> bool:
        """Say whether it is solvable, or a period or two walls bound the resets' distances."""
        is_bounded = process.upper - process.lower < math.inf
        is_gaussian = (
            process.resets == "period" and not process.force and costs.name == "exponential"
        )
        return is_bounded or is_gaussian or not self.unsolvable(process)


def _is_over(process: Brownian, x: float) -> bool:
    """Say whether a search ends at once on that point of the x axis."""
    on_a_wall = process.can_miss and x in (process.lower, process.upper)
    return on_a_wall or abs(x - process.x_T) <= process.radius


@lru_cache(maxsize=1024)
@np.errstate(all="ignore")
def _fate(process: Brownian) -> Fate:
    """Decide by the geometry where that will do, and else by the Riccati equation."""
    start = process.x_0 or 0
    if _is_over(process, start):
        return Fate.FINITE
    if process.d > 1:
        return Fate.NEVER_RESET if process.is_never_reset else Fate.FINITE
    endless = Fate.NEVER_RESET if process.is_never_reset else Fate.LOST
    for x in {start} if process.is_never_reset else {start, 0}:
        if _is_over(process, x):
            continue
        if (problem := Problem.of(process, x, Request(Costs(), rough=True))) is None:
            is_surely_reset = not process.is_never_reset and process.always_allows_resets
            return Fate.UNREACHABLE if is_surely_reset else endless
        is_reset_far_out = not process.is_never_reset and not process.rule.function
        if not (is_reset_far_out or problem.wall > -math.inf):
            found = poissonian_excursion(problem)
            if found is not None and found.time_marks[0] == np.inf:
                return endless
    return Fate.FINITE


def _marks_of_waiting_time(process: Brownian, costs: Costs) -> np.ndarray:
    """Return the marks of a `_Search` in d > 1, where a long wait is seldom cut short by a hit."""
    marks = np.zeros((quantities.count(len(costs.betas)), 6))
    if process.d == 1 or not process.waiting_time or _is_over(process, process.x_0 or 0):
        return marks
    powers, orders = np.zeros(len(marks)), np.arange(1, 7)
    named(powers).time[...] = 1
    if costs.form == POWER:
        named(powers).cost[...] = np.array(costs.betas) * (1 if process.drift else 0.5)
    exponents = np.outer(powers, orders).reshape(-1, 1)
    found = log_expectations(process.waiting_time, lambda t: exponents * np.log1p(t), 1e-3)
    return np.where(found < np.inf, 0, found).reshape(marks.shape)


@np.errstate(all="ignore")
def _solved(process: Brownian, request: Request) -> tuple[Any, ...]:
    """Return the fields of a `Solution` for one cell."""
    values = np.full((2, quantities.count(len(request.costs.betas))), np.nan)
    if (fate := _fate(process)) is not Fate.FINITE:
        named(values).time[...] = np.inf
        named(values).cost[...] = cost_if_infinite(fate, request.costs)
        return *values, np.nan, Status.INFINITE
    if (search := _search(process, request)) is None:
        return *values, np.nan, Status.INACCURATE
    mean, std, cancelled, found = (one[0, 0] for one in renewal.searches(*search[:2]))
    values[:], marks = (mean, std), search.marks.T.copy()
    marks[1, cancelled & (marks[1] == 0)] = np.nan
    overflows = ~np.isfinite(values) & (marks == 0)
    values = np.where(marks != 0, marks, np.where(overflows, np.nan, values))
    status = Status.INACCURATE if np.isnan(marks).any() else Status.OK
    if named(marks).time[0] == np.inf:
        status = Status.INFINITE
    return *values, found, Status.OVERFLOW if overflows.any() else status


def _search(process: Brownian, request: Request) -> _Search | None:
    """Return the excursions that a search may have; None if one cannot be vouched for."""
    if _fate(process) is not Fate.FINITE:
        return None
    first = _excursion(process, process.x_0 or 0, request)
    if first is None:
        return None
    if not process.starts_away or first[0].reset[0, 0, 0, 0] == 0:
        return _Search(renewal.Outcomes.of(first[0], process), None, first[1])
    if (later := _excursion(process, 0, request)) is None:
        return None
    marks = np.where(np.isinf(first[1]) | np.isinf(later[1]), np.inf, first[1] + later[1])
    from_origin, from_start = (renewal.Outcomes.of(one[0], process) for one in (later, first))
    return _Search(from_origin, from_start, marks)


def _excursion(
    process: Brownian, start: float, request: Request
) -> tuple[Excursions, np.ndarray] | None:
    """Return one excursion in the user's units, and its marks as in `_Search`."""
    found = Excursions.zeros((1, 1), request)
    marks = np.zeros((quantities.count(len(request.costs.betas)), request.cost_order))
    if _is_over(process, start):
        found.hit[:], found.found[:] = 1, abs(start - process.x_T) <= process.radius
        found.missed[:] = 1 - found.found
        return found, marks
    problem = Problem.of(process, start, request)
    assert problem is not None
    is_timed = process.resets != "rate" and not process.is_never_reset
    if (moments := (timed_excursion if is_timed else poissonian_excursion)(problem)) is None:
        return None
    _write_endings(found, problem, moments)
    _write_resets(found, marks, problem, moments)
    return found, marks


def _write_endings(into: Excursions, problem: Problem, moments: Moments) -> None:
    """Write the moments of the time, given that the excursion ends the search in either way."""
    endings: list[Ending] = [one for one in (moments.at_end, moments.at_wall) if one.probability]
    total = sum(one.probability for one in endings)
    into.hit[:] = total
    if not total > 0:
        return
    on_target = moments.at_end.probability if problem.ends_on_target else 0
    into.found[:] = on_target / total
    into.missed[:] = (
        moments.at_wall.probability + (moments.at_end.probability - on_target)
    ) / total
    mean = sum(one.probability / total * one.mean for one in endings)
    about = sum(
        one.probability / total * shifted_series(one.about_mean, one.mean - mean) for one in endings
    )
    units = np.float64(problem.time) ** np.arange(1 + problem.request.time_order)
    is_finite = np.r_[True, moments.time_marks == 0]
    into.elapsed[:] = mean * problem.time if is_finite[1] else 0
    into.about_elapsed[:] = np.where(is_finite, about * units, 0)
    into.noise[:] = moments.noise * units[2]


def _write_resets(into: Excursions, marks: np.ndarray, problem: Problem, moments: Moments) -> None:
    """Write the moments of the resets, and mark the orders of each quantity that lack a value."""
    orders, logs = problem.joint_orders, moments.log_resets.copy()
    logs[: len(orders)] += np.array(orders)[:, 0] * math.log(problem.time)
    lacking = np.where(logs < np.inf, 0, logs)
    values = np.where(lacking == 0, np.minimum(np.exp(logs), _HUGE), 0)
    of_time, of_costs, _ = named(marks, -2)
    of_time[: len(moments.time_marks)] = moments.time_marks
    for (a, b), value, mark in zip(orders, values, lacking, strict=False):
        into.reset[..., a, b] = value
        if mark != 0 and of_time[max(a + b - 1, 0)] != np.inf:
            of_time[max(a + b - 1, 0)] = mark
    into.cost[:] = values[len(orders) :].reshape(problem.request.cost_shape)
    of_costs[:] = lacking[len(orders) :].reshape(problem.request.cost_shape).T
    # A moment rests on all the lower ones.
    diverges = np.logical_or.accumulate(marks == np.inf, -1)
    marks[:] = np.where(diverges, np.inf, marks.cumsum(-1))
