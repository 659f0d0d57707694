"""What a run would cost, from the solver and the cost model, without running it."""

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
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import exact_optimum
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.jobs import SEARCH_LENGTH, exact_job
from dsr_dask._optimum.on_worker import seconds_per_step
from dsr_dask._results.records import KINDS, OPTIMUM, SOLVE, SWEEP
from dsr_dask._results.store import access as stores
from dsr_dask._simulation.registry import simulator_of

_PILOT_STEPS = 10**7


class Forecast(NamedTuple):
    core_seconds: float
    infinite: int = 0
    # Cells that the budget would cut short, with the steps that each would need.
    over_budget: tuple[tuple[str, float], ...] = ()


def _everything(grid: Grid) -> np.ndarray:
    return np.ones(grid.axes.shape, bool)


def forecast_solve(grid: Grid, arguments: dict[str, Any]) -> Forecast:
    return Forecast(solve_job(new_ledger(SOLVE, grid, arguments), grid, _everything(grid)).total)


def forecast_sweep(grid: Grid, arguments: dict[str, Any]) -> Forecast:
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
    return Forecast(
        seconds, int(infinite.sum()), tuple((str(grid.process(int(i))), needed[i]) for i in short)
    )


def _piloted_mean(cell: Walker, seed: int) -> float:
    """Roughly the least mean number of jumps, where no solver can tell; inf if it is long."""
    trials = (simulator_of(cell)(cell.but(p_r=p_r), Costs(), seed) for p_r in (0.003, 0.05, 0.5))
    means = [trial.pilot(_PILOT_STEPS)[0] for trial in trials]
    return float(np.nanmin([*means, np.inf]))


def forecast_optimize(grid: WalkerGrid, arguments: dict[str, Any]) -> Forecast:
    if arguments["method"] == "exact":
        return Forecast(
            exact_job(new_ledger(OPTIMUM, grid, arguments), grid, _everything(grid)).total
        )
    seconds, short = 0.0, []
    for index in range(grid.axes.size):
        cell, needed = grid.process(index), np.inf
        if not unsolvable(cell):
            best = exact_optimum(cell, Goal.of(grid, index, arguments), rough=True)
            needed = (
                best.jumps[0] * SEARCH_LENGTH / arguments["rtol"] ** 2
                if best.status is Status.OK
                else 0
            )
        elif isinstance(cell, RealLineWalker):
            needed = _piloted_mean(cell, arguments["seed"]) * SEARCH_LENGTH / arguments["rtol"] ** 2
        seconds += min(needed, arguments["max_steps"]) * seconds_per_step(cell)
        if arguments["max_steps"] < needed < np.inf:
            short.append((str(cell).replace(" p_r=0,", ""), needed))
    return Forecast(seconds, 0, tuple(short))


def require_fitting_store(function: str, grid: Grid, arguments: dict[str, Any], store: str) -> None:
    engine = arguments.get("method", "exact" if function == "solve" else "simulate")
    asked = new_ledger(KINDS[function, engine], grid, arguments)
    stores.require_fit(stores.as_path(store), asked, grid)
