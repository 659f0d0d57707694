"""What the solver tells a simulated search, before and after it. No estimate comes from here."""

import numpy as np

from dsr_dask._exact.finiteness.on_real_line import has_wild_time, tails
from dsr_dask._exact.registry import fate, outlook, require_decidable_costs, solver_of, unsolvable
from dsr_dask._exact.solver import Fate
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.quantities import COSTS, TIME, Moment
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import Optimum, exact_optimum, leaps_at_zero
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import INTERVAL, OBJECTIVE, QUANTITIES, too_rough
from dsr_dask._results.doubts import needed_by_law


def is_finite(cell: Walker, p_r: float) -> bool:
    """At p_r = 0: whether the curve leads to a finite value there."""
    if p_r == 0 and isinstance(cell, RealLineWalker) and has_wild_time(cell.but(p_r=0)):
        return False  # The curve then falls steeply from 0, and no sample can follow it there.
    return fate(cell.but(p_r=p_r)) is Fate.FINITE and not (p_r == 0 and leaps_at_zero(cell))


def require_screen(grid: WalkerGrid) -> None:
    """Refuse what only the solver could keep a simulated search from getting wrong."""
    require_decidable_costs(grid)
    if not grid.axes.has_openings or not any(map(unsolvable, grid.representatives())):
        return
    for cell in map(grid.process, range(grid.axes.size)):
        if unsolvable(cell) and not cell.ends_on(cell.start) and leaps_at_zero(cell):
            raise ValueError(
                f"x_0={cell.x_0} drifts towards x_T={cell.x_T} and the origin does not, so only "
                "the exact solver can weigh p_r = 0 against the rest. It cannot treat protocol "
                f"{cell.rule.name!r} at N_r={cell.N_r}: {unsolvable(cell)}"
            )


def screen(cell: Walker, goal: Goal) -> Optimum:
    """Finds the cells that have no optimum, or none that a sample could locate."""
    if not unsolvable(cell):
        wild = (
            goal.uses_cost
            and not cell.space.is_bounded
            and goal.costs.only(goal.cost_beta).may_diverge
        )
        best = exact_optimum(cell, goal, rough=not (wild or leaps_at_zero(cell)))
        if wild and np.isfinite(best.p_r):
            moments = _moments_at(cell, goal, best.p_r)[1][COSTS][goal.priced]
            if moments.max() >= Moment.INFINITE:
                return best._replace(status=Status.INACCURATE)
        if np.isfinite(best.p_r):
            return best._replace(status=Status.OK)
        if wild or not (cell.rule.gap or best.status is Status.INACCURATE):
            return best
    solver_of(cell).refuse_if_undecided(cell.but(p_r=0.5))
    hopeless = not (is_finite(cell, 0.5) or is_finite(cell, 1))
    status = Status.FLAT if cell.ends_on(cell.start) else Status.INFINITE if hopeless else Status.OK
    if status is Status.OK and isinstance(cell, RealLineWalker):
        status = _by_tails(cell, goal)
    return Optimum(status, np.nan, np.zeros(2), (0, 0))


def _minimised(moments: np.ndarray, goal: Goal) -> np.ndarray:
    """Those of the time and, if it matters, of the priced cost."""
    return np.array([moments[TIME], *[moments[COSTS][goal.priced]] * goal.uses_cost])


def _by_tails(cell: Walker, goal: Goal) -> Status:
    """A moment that is infinite under the most frequent resets is so at every p_r above 0."""
    moments = _minimised(_moments_at(cell, goal, 1 if is_finite(cell, 1) else 1 - 1e-9)[1], goal)
    infinite = moments[:, 0] == Moment.INFINITE
    if infinite.any() and fate(cell.but(p_r=0)) is not Fate.FINITE:
        return Status.INFINITE if infinite[0] or not goal.constrained else Status.INFEASIBLE
    return Status.INACCURATE if _has_no_error(moments) else Status.OK


def _has_no_error(moments: np.ndarray) -> bool:
    return bool(np.isin(moments, (Moment.INFINITE, Moment.UNSETTLED)).any())


def _moments_at(cell: Walker, goal: Goal, p_r: float) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(cell, RealLineWalker):
        return tails(cell.but(p_r=p_r), goal.costs)
    found = outlook([cell], np.array([p_r]), goal.costs)
    return found.shape[0, 0], found.moments[0, 0]


def judge(record: np.void, cell: Walker, goal: Goal) -> None:
    """Mark the values at p_r* whose errors cannot be trusted, and the costs that are infinite."""
    if record["judged"] or np.isnan(record["p_r_opt"]):
        return
    if unsolvable(cell) and not isinstance(cell, RealLineWalker):
        return
    shape, moments = _moments_at(cell, goal, float(record["p_r_opt"]))
    for moment, value in ((Moment.INFINITE, np.inf), (Moment.UNSETTLED, np.nan)):
        known = moments[:, 0] == moment
        record["mean"][QUANTITIES][known], record["se"][QUANTITIES][known] = value, np.nan
    doubtful = record["searches"] < needed_by_law(shape, moments)[:, 0]
    if isinstance(cell, RealLineWalker):
        by_sample = too_rough(record["mean"], record["se"])[QUANTITIES] & (record["p_r_opt"] > 0)
        doubtful = np.where(moments[:, 0] == Moment.UNKNOWN, by_sample, doubtful)
        if _has_no_error(_minimised(moments, goal)):
            for name in (*INTERVAL, "mean", "se"):
                record[name] = np.nan
    # The priced cost helps to fix p_r*, and so everything there.
    record["doubtful"][QUANTITIES] = doubtful | (goal.uses_cost and doubtful[COSTS][goal.priced])
    record["doubtful"][OBJECTIVE] = record["doubtful"][QUANTITIES][TIME]
    record["judged"] = isinstance(cell, RealLineWalker) or moments[TIME, 0] != Moment.UNKNOWN
