"""The best p_r for each pair of N_r and x_T."""

import math
from typing import Any

import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.types import Client, Integers, Protocols, Reals, StorePath
from dsr_dask._errors import warn
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.jobs import SearchJob, exact_job
from dsr_dask._results.records import OPTIMUM, SEARCH


class _Default(int):
    """A number that can be told from the same one written by the user."""


_DEFAULT_COST_BETA = _Default(1)


def _warn_if_beta_seems_priced(goal: Goal, cost_beta: Any, betas: tuple[float, ...]) -> None:
    if goal.uses_cost and cost_beta is _DEFAULT_COST_BETA and goal.cost_beta not in betas:
        warn(
            "cost_weight and max_cost apply to the cost at cost_beta, which is 1 by default; beta "
            f"only chooses the costs to report. Give cost_beta={betas[-1]:g} to price that cost, "
            "or cost_beta=1 to keep this result without the warning."
        )


def optimize_arguments(
    method: Any,
    rtol: Any,
    cost_weight: Any,
    cost_beta: Any,
    max_cost: Any,
    max_steps: Any,
    beta: Any,
    seed: Any,
) -> dict[str, Any]:
    cost_beta = checks.real("cost_beta", cost_beta)
    betas = checks.distinct([*checks.betas(beta), cost_beta]).tolist()
    unlimited = max_cost is None or (isinstance(max_cost, float) and max_cost == math.inf)
    goal = {
        "method": checks.choice("method", method, ("simulate", "exact")),
        "cost_weight": checks.real("cost_weight", cost_weight),
        "cost_beta": min(betas, key=lambda value: abs(value - cost_beta)),
        "max_cost": None if unlimited else checks.real("max_cost", max_cost),
        "beta": betas,
    }
    sampling = {
        "rtol": checks.tolerance(rtol, 1e-3 if method == "simulate" else 1e-12),
        "max_steps": checks.whole("max_steps", max_steps),
        "seed": checks.seed(seed),
    }
    return goal | sampling if method == "simulate" else goal


def optimize(
    *,
    N_r: Integers,
    x_T: Integers,
    method: str = "simulate",
    rtol: float = 0.02,
    cost_weight: float = 0,
    cost_beta: float = _DEFAULT_COST_BETA,
    max_cost: float | None = None,
    max_steps: int = 10**10,
    protocol: Protocols = "dynamic",
    p: Reals = 0.5,
    beta: Reals = (0, 1, 2),
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find the p_r in [0, 1] that minimises MFPT + ``cost_weight`` x mean cost.

    Parameters
    ----------
    N_r, x_T
        Each pair gets its own optimum.
    method
        ``"simulate"`` refines in rounds and gives a 95% interval. ``"exact"`` gives p_r* to 1e-6.
    rtol
        Stop when both arms of the interval are within this share of p_r*. At least 0.001.
    cost_weight, cost_beta
        The weight of the mean cost in the objective, and that cost's exponent.
    max_cost
        Allow only p_r whose mean cost at ``cost_beta`` is at most this.
    max_steps
        The most time steps to simulate for any one pair.
    beta
        The exponents at which ``cost_mean`` is reported. ``cost_beta`` is added to them.
        They are never priced: a warning says so if they lack the default ``cost_beta``.
    protocol, p, seed, store, overwrite, client, progress
        As in `sweep`.

    Returns
    -------
    xarray.Dataset
        ``p_r_opt``, ``p_r_low``, ``p_r_high`` and ``at_edge``; ``objective``, ``mfpt`` and
        ``cost_mean`` there; ``steps`` and ``status``. A simulated result adds standard errors,
        which include that of p_r*, and, as ``round_*``, each round's sampled point and interval.

    Examples
    --------
    >>> round(optimize(N_r=3, x_T=5, method="exact").p_r_opt.item(), 6)
    0.120058
    """
    betas = checks.betas(beta)
    arguments = optimize_arguments(
        method, rtol, cost_weight, cost_beta, max_cost, max_steps, betas, seed
    )
    session = Session(store, overwrite, client, progress)
    grid = Grid.checked(protocol, p, N_r=N_r, x_T=x_T)
    _warn_if_beta_seems_priced(Goal.of(arguments), cost_beta, betas)
    if method == "simulate":
        return session.resumable(SEARCH, grid, arguments, ("optimize", SearchJob))
    grid.require_solvable()
    return session.resumable(OPTIMUM, grid, arguments, ("optimize", exact_job))
