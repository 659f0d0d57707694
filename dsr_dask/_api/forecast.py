"""Forecast what a run would take, from the solver and the cost model, without running it."""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._api.session import Session, new_ledger
from dsr_dask._exact.registry import unsolvable
from dsr_dask._jobs.planning import plan_job
from dsr_dask._jobs.solving import solve_job
from dsr_dask._jobs.sweeping import SweepJob
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.processes.real_space_grid import RealSpaceGrid
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.status import Status
from dsr_dask._optimum.any_process.job import Problem, advance
from dsr_dask._optimum.exact import exact_optimum
from dsr_dask._optimum.exact_job import exact_job
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.reweighting.job import SEARCH_LENGTH
from dsr_dask._optimum.reweighting.on_worker import seconds_per_step
from dsr_dask._results.records import OPTIMUM, PROCESS_SEARCH, SOLVE, SWEEP, RecordSize, kind_of
from dsr_dask._results.store import access as stores
from dsr_dask._simulation.registry import simulator_of

_PILOT_STEPS = 10**7


class Forecast(NamedTuple):
    """The time that a run would take, and the cells that would not end with a full result."""

    core_seconds: float
    infinite: int = 0
    # Cells that the budget would cut short, with the steps that each would need.
    over_budget: tuple[tuple[str, float], ...] = ()


def _everything(grid: Grid) -> np.ndarray:
    return np.ones(grid.axes.shape, bool)


def forecast_solve(grid: Grid, arguments: dict[str, Any]) -> Forecast:
    """Forecast a call of `solve`."""
    return Forecast(solve_job(new_ledger(SOLVE, grid, arguments), grid, _everything(grid)).total)


def forecast_sweep(grid: Grid, arguments: dict[str, Any]) -> Forecast:
    """Forecast a call of `sweep`, by planning its cells."""
    ledger = new_ledger(SWEEP, grid, arguments)
    Session(None, False, None, True).run(plan_job(ledger, grid, _everything(grid)), "plan")
    seconds = SweepJob(ledger, grid, _everything(grid)).total
    cells = ledger.flat
    with np.errstate(all="ignore"):
        by_rtol = (cells["plan_std"] / cells["plan_mean"] / (arguments["rtol"] or np.inf)) ** 2
        wanted = np.fmax(arguments["n"] or 1, by_rtol)
        needed = np.where(cells["planned"], wanted * cells["plan_mean"], np.nan)
    infinite = cells["status"] == Status.INFINITE
    short = np.flatnonzero(~infinite & (cells["goal"] < np.floor(wanted)))
    over_budget = tuple((str(grid.process(int(i))), needed[i]) for i in short)
    return Forecast(seconds, int(infinite.sum()), over_budget)


def _piloted_mean(walker: Walker, seed: int) -> float:
    """Return roughly the least mean number of jumps, by pilot runs; inf if they all run out."""
    trials = (walker.but(p_r=p_r) for p_r in (0.003, 0.05, 0.5))
    means = [simulator_of(trial)(trial, Costs(), seed).pilot(_PILOT_STEPS)[0] for trial in trials]
    return float(np.nanmin([*means, np.inf]))


def _piloted_search(problem: Problem) -> tuple[float, float]:
    """Return the steps and seconds of a process's search, scaled up from a rough one."""
    rough = problem._replace(rtol=max(problem.rtol, 0.2), max_steps=10 * _PILOT_STEPS)
    blank = np.zeros(1, PROCESS_SEARCH.record(RecordSize(len(problem.goal.betas), False)))
    (record,) = advance(rough, blank, [], np.inf)
    steps = (
        record["rounds"]["steps"].sum() * max(min(record["precision"], 1) / problem.rtol, 1) ** 2
    )
    return steps, problem.seconds_per_step * min(steps, problem.max_steps)


def _forecast_process_search(grid: RealSpaceGrid, arguments: dict[str, Any]) -> Forecast:
    """Forecast from rough searches in five cells at most, which stand for the rest."""
    ledger = new_ledger(PROCESS_SEARCH, grid, arguments)
    cells = np.unique(np.linspace(0, grid.axes.size - 1, 5).astype(int)).tolist()
    steps, seconds = np.array([_piloted_search(Problem.of(ledger, grid, k)) for k in cells]).T
    short = zip((str(grid.process(k)) for k in cells), steps, strict=True)
    over_budget = tuple(cell for cell in short if cell[1] > arguments["max_steps"])
    return Forecast(seconds.mean() * grid.axes.size, 0, over_budget)


def forecast_optimize(grid: WalkerGrid | RealSpaceGrid, arguments: dict[str, Any]) -> Forecast:
    """Forecast a call of `optimize`. A search takes `SEARCH_LENGTH` x MFPT / rtol^2 steps."""
    if arguments["method"] == "exact":
        job = exact_job(new_ledger(OPTIMUM, grid, arguments), grid, _everything(grid))
        return Forecast(job.total)
    if isinstance(grid, RealSpaceGrid):
        return _forecast_process_search(grid, arguments)
    seconds, short = 0.0, []
    for index in range(grid.axes.size):
        walker, mean = grid.process(index), np.inf
        if not unsolvable(walker):
            best = exact_optimum(walker, Goal.of(grid, index, arguments), rough=True)
            mean, _ = best.jumps if best.status is Status.OK else (0, 0)
        elif isinstance(walker, RealLineWalker):
            mean = _piloted_mean(walker, arguments["seed"])
        needed = mean * SEARCH_LENGTH / arguments["rtol"] ** 2
        seconds += min(needed, arguments["max_steps"]) * seconds_per_step(walker)
        if arguments["max_steps"] < needed < np.inf:
            short.append((str(walker).replace(" p_r=0,", ""), needed))
    return Forecast(seconds, 0, tuple(short))


def require_fitting_store(function: str, grid: Grid, arguments: dict[str, Any], store: str) -> None:
    """Refuse an existing store that the call could not continue, without writing to it."""
    engine = arguments.get("method", "exact" if function == "solve" else "simulate")
    asked = new_ledger(kind_of(function, engine, grid.as_arguments()), grid, arguments)
    stores.require_fit(stores.as_path(store), asked, grid)
