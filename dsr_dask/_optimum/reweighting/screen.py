"""Ask the solver what a simulated search must know before and after it runs.

Before, it tells whether there is an optimum, and roughly where. After, it tells which standard
errors can be trusted. No estimate comes from here.
"""

import numpy as np

from dsr_dask._exact.registry import fate, outlook, require_decidable_costs, solver_of, unsolvable
from dsr_dask._exact.solver import Fate
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import Optimum, exact_optimum, is_discontinuous_at_zero
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import INTERVAL, at_optimum, is_imprecise
from dsr_dask._results.doubts import needed_by_distribution


def is_finite(walker: Walker, p_r: float) -> bool:
    """Say whether the mean time is finite at ``p_r``. At 0 the curve must also lead to it."""
    walker = walker.but(p_r=p_r)
    if fate(walker) is not Fate.FINITE:
        return False
    if p_r > 0:
        return True
    # With an infinite variance the curve falls steeply from 0, and no sample can follow it there.
    _, of_std = named(solver_of(walker).tails(walker, Costs())[1], -2).time
    return of_std != Moment.INFINITE and not is_discontinuous_at_zero(walker)


def require_screen(grid: WalkerGrid) -> None:
    """Refuse what only the solver could keep a simulated search from getting wrong."""
    require_decidable_costs(grid)
    if not grid.axes.has_openings or not any(map(unsolvable, grid.representatives())):
        return
    for walker in filter(unsolvable, map(grid.process, range(grid.axes.size))):
        if not walker.ends_on(walker.start) and is_discontinuous_at_zero(walker):
            raise ValueError(
                f"x_0={walker.x_0} drifts towards x_T={walker.x_T} and the origin does not, so "
                "only the exact solver can weigh p_r = 0 against the rest. It cannot treat "
                f"protocol {walker.rule.name!r} at N_r={walker.N_r}: {unsolvable(walker)}"
            )


def screen(walker: Walker, goal: Goal) -> Optimum:
    """Return the solver's rough optimum, or the status of a cell that no sample could settle.

    The status ok with a p_r of NaN means that a simulated scan has to find the optimum's range.
    """
    if not unsolvable(walker):
        is_unbounded = goal.uses_cost and not walker.space.is_bounded
        may_diverge = is_unbounded and goal.costs.only(goal.cost_beta).may_diverge
        best = exact_optimum(walker, goal, not (may_diverge or is_discontinuous_at_zero(walker)))
        if np.isfinite(best.p_r):
            if may_diverge:
                moments = _shape_and_moments(walker, goal, best.p_r)[1]
                if named(moments, -2).cost[goal.priced].max() >= Moment.INFINITE:
                    return best._replace(status=Status.INACCURATE)
            return best._replace(status=Status.OK)
        if may_diverge or not (walker.rule.gap or best.status is Status.INACCURATE):
            return best
    solver_of(walker).refuse_if_undecided(walker.but(p_r=0.5))
    return Optimum(_status_without_solving(walker, goal), np.nan, np.zeros(2), (0, 0))


def _status_without_solving(walker: Walker, goal: Goal) -> Status:
    """Return the status that follows from which moments are infinite.

    A moment that is infinite under the most frequent resets is so at every p_r above 0.
    """
    if walker.ends_on(walker.start):
        return Status.FLAT
    if not (is_finite(walker, 0.5) or is_finite(walker, 1)):
        return Status.INFINITE
    most_reset = walker.but(p_r=1 if is_finite(walker, 1) else 1 - 1e-9)
    moments = _minimised(solver_of(walker).tails(most_reset, goal.costs)[1], goal)
    time_is_infinite, *_ = infinite = [of_mean == Moment.INFINITE for of_mean, _ in moments]
    if any(infinite) and fate(walker.but(p_r=0)) is not Fate.FINITE:
        return Status.INFINITE if time_is_infinite or not goal.constrained else Status.INFEASIBLE
    return Status.INACCURATE if _has_no_error(moments) else Status.OK


def _minimised(moments: np.ndarray, goal: Goal) -> list[np.ndarray]:
    """Return the rows of `Outlook.moments` for the time and, if it matters, the priced cost."""
    time, cost, _ = named(moments, -2)
    return [time, cost[goal.priced]] if goal.uses_cost else [time]


def _has_no_error(moments: list[np.ndarray]) -> bool:
    return bool(np.isin(moments, (Moment.INFINITE, Moment.UNSETTLED)).any())


def _shape_and_moments(walker: Walker, goal: Goal, p_r: float) -> tuple[np.ndarray, np.ndarray]:
    found = outlook([walker], np.array([p_r]), goal.costs)
    return found.shape[0, 0], found.moments[0, 0]


def judge(record: np.void, walker: Walker, goal: Goal) -> None:
    """Mark the values at p_r* whose errors cannot be trusted, and the costs that are infinite."""
    # Continuous jumps have no solver, but their tails still tell which moments are infinite.
    has_only_tails = isinstance(walker, RealLineWalker)
    p_r = float(record["p_r_opt"])
    if record["judged"] or np.isnan(p_r) or (unsolvable(walker) and not has_only_tails):
        return
    shape, moments = _shape_and_moments(walker, goal, p_r)
    of_mean, _ = moments.T
    mean, se = at_optimum(record["mean"]).quantities, at_optimum(record["se"]).quantities
    for moment, value in ((Moment.INFINITE, np.inf), (Moment.UNSETTLED, np.nan)):
        mean[of_mean == moment], se[of_mean == moment] = value, np.nan
    needed_for_mean, _ = needed_by_distribution(shape, moments).T
    doubtful = record["searches"] < needed_for_mean
    if has_only_tails:
        doubtful = np.where(of_mean == Moment.UNKNOWN, is_imprecise(mean, se) & (p_r > 0), doubtful)
        if _has_no_error(_minimised(moments, goal)):
            for name in (*INTERVAL, "mean", "se"):
                record[name] = np.nan
    # The priced cost helps to fix p_r*, and so everything there.
    doubtful |= goal.uses_cost and named(doubtful).cost[goal.priced]
    marks = at_optimum(record["doubtful"])
    marks.objective[...], marks.quantities[...] = named(doubtful).time, doubtful
    record["judged"] = has_only_tails or named(of_mean).time != Moment.UNKNOWN
