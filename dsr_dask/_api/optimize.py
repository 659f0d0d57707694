"""The function `optimize`, which finds the best way to reset for every cell of a grid."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from dsr_dask._api.any_model import AnyOptimumModel
from dsr_dask._api.session import Session
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Client, DefaultInt, StorePath
from dsr_dask._errors import warn
from dsr_dask._exact.registry import require_solvable
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid
from dsr_dask._model.parameters import PARAMETERS, OptimumModel
from dsr_dask._model.processes.real_space_grid import RealSpaceGrid
from dsr_dask._model.processes.registry import grid_of
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._optimum.any_process import job as any_process
from dsr_dask._optimum.exact_job import exact_job, has_exact_optima
from dsr_dask._optimum.reweighting.job import SearchJob, has_finished_searches
from dsr_dask._optimum.reweighting.screen import require_screen
from dsr_dask._results.records import OPTIMUM, PROCESS_SEARCH, SEARCH
from dsr_dask._simulation.registry import check_functions

_DEFAULT_COST_BETA = DefaultInt(1)


def _betas(model: Mapping[str, Any]) -> tuple[float, ...]:
    return checks.betas(model.get("beta", PARAMETERS["beta"].default))


def _warn_if_beta_seems_priced(grid: Grid, cost_beta: Any, betas: tuple[float, ...]) -> None:
    uses_cost = grid.axes["cost_weight"].any() or grid.axes["max_cost"].min() < math.inf
    if uses_cost and cost_beta is _DEFAULT_COST_BETA and cost_beta not in betas:
        warn(
            "cost_weight and max_cost apply to the cost at cost_beta, which is 1 by default; beta "
            f"only chooses the costs to report. Give cost_beta={betas[-1]:g} to price that cost, "
            "or cost_beta=1 to keep this result without the warning."
        )


def checked_optimize(
    model: Mapping[str, Any], method: Any, rtol: Any, cost_beta: Any, max_steps: Any, seed: Any
) -> tuple[Any, dict[str, Any]]:
    """Check the arguments of `optimize`, and return its grid and the rest as a store keeps them."""
    cost_beta = checks.real("cost_beta", cost_beta)
    betas = checks.distinct([*_betas(model), cost_beta]).tolist()
    goal = {
        "method": checks.choice("method", method, ("simulate", "exact")),
        "cost_beta": min(betas, key=lambda value: abs(value - cost_beta)),
    }
    sampling = {
        "rtol": checks.tolerance(rtol, 1e-3 if method == "simulate" else 1e-12),
        "max_steps": checks.whole("max_steps", max_steps),
        "seed": checks.seed(seed),
    }
    grid = grid_of(model, tuple(betas))
    if not isinstance(grid, WalkerGrid | RealSpaceGrid):
        raise ValueError(f"process {grid.kind.name!r} cannot be optimised")
    if method == "exact":
        require_solvable(grid)
        return grid, goal
    if isinstance(grid, WalkerGrid):
        require_screen(grid)
    elif grid.costs.may_diverge:
        raise ValueError(
            f"cost {grid.costs.name!r} grows so fast that its mean may be infinite, which a "
            'sample never shows. For Brownian motion in one dimension, use method="exact".'
        )
    check_functions(grid)
    return grid, goal | sampling


@takes(OptimumModel, "which looks for the best one", any_process=True)
def optimize(
    *,
    method: str = "simulate",
    rtol: float = 0.02,
    cost_beta: float = _DEFAULT_COST_BETA,
    max_steps: int = 10**10,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[AnyOptimumModel],
) -> xr.Dataset:
    """Find the p_r, rate or period that minimises MFPT + ``cost_weight`` x mean cost.

    Each cell gets its own optimum. Lists of ``cost_weight`` or ``max_cost`` give a trade-off curve.

    Parameters
    ----------
    {model}
    method
        ``"simulate"`` refines in rounds and gives a 95% interval. ``"exact"`` is good to 1e-6.
    rtol
        Stop when both arms of the interval are within this fraction of the optimum (0.001 or more).
    cost_beta
        The beta of the cost that ``cost_weight`` and ``max_cost`` apply to. It is added to
        ``beta``, whose other values are only reported.
    max_steps
        The most steps to simulate for any one cell.
    seed, store, overwrite, client, progress
        As in `sweep`.

    Returns
    -------
    xarray.Dataset
        ``p_r_opt``, ``p_r_low``, ``p_r_high`` and ``at_edge``; ``objective``, ``mfpt`` and
        ``cost_mean`` there; ``steps`` and ``status``. A simulated result adds standard errors,
        which include that of p_r*, and, as ``round_*``, each round's sampled point and interval.
        The walker's continuous clock adds ``rate_opt``, ``rate_low`` and ``rate_high``. A process
        in continuous time has those in place of ``p_r_*``, or ``period_*`` under ``"sharp"``.

    Examples
    --------
    >>> round(optimize(N_r=3, x_T=5, method="exact").p_r_opt.item(), 6)
    0.120058
    >>> round(optimize(process="brownian", diffusion=1, x_T=1, method="exact").rate_opt.item(), 4)
    2.5396
    """
    session, betas = Session(store, overwrite, client, progress), _betas(model)
    given = {**model, "beta": betas}
    grid, arguments = checked_optimize(given, method, rtol, cost_beta, max_steps, seed)
    _warn_if_beta_seems_priced(grid, cost_beta, betas)
    if method == "simulate" and "process" in grid.as_arguments():
        session.advice["partial"] = (
            "the interval is wider than was asked for, and holds every value that could not be "
            "ruled out: raise max_steps. If it is open, ever faster resets may be best"
        )
        finished, job = any_process.has_finished_searches, any_process.SearchJob
        return session.resumable(
            PROCESS_SEARCH, grid, arguments, ("optimize", job), is_finished=finished
        )
    if method == "simulate":
        session.advice["inaccurate"] = (
            "a mean or variance is, or may be, infinite near the optimum: lower beta or "
            'cost_beta, drop return_time under stable jumps, or on a lattice use method="exact"'
        )
        session.advice["partial"] = (
            "the interval is wider than was asked for, and holds every p_r that could not be "
            "ruled out, so the estimate may be a local optimum: raise max_steps"
        )
        stage = "optimize", SearchJob
        return session.resumable(SEARCH, grid, arguments, stage, is_finished=has_finished_searches)
    solving = "optimize", exact_job
    return session.resumable(OPTIMUM, grid, arguments, solving, is_finished=has_exact_optima)
