"""The two engines over a grid."""

from typing import Any

import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.types import Client, Integers, Protocols, Reals, StorePath
from dsr_dask._execution.solving import plan_job, solve_job
from dsr_dask._execution.sweeping import SweepJob
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid
from dsr_dask._results.records import SOLVE, SWEEP


class _Default(int):
    """Tells an ``n`` that was left alone from one that was given."""


DEFAULT_N = _Default(10_000)


def sweep_arguments(n: Any, rtol: Any, max_steps: Any, beta: Any, seed: Any) -> dict[str, Any]:
    by_rtol_alone = rtol is not None and (n is DEFAULT_N or n is None)
    return {
        "n": None if by_rtol_alone else checks.whole("n", n),
        "rtol": None if rtol is None else checks.tolerance(rtol, 1e-9),
        "max_steps": checks.whole("max_steps", max_steps),
        "beta": list(checks.betas(beta)),
        "seed": checks.seed(seed),
    }


def sweep(
    *,
    p_r: Reals,
    N_r: Integers,
    x_T: Integers,
    n: int = DEFAULT_N,
    rtol: float | None = None,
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
    """Simulate first-passage times and costs for every cell of a grid.

    Parameters
    ----------
    p_r, N_r, x_T
        Reset probabilities, reset thresholds and target sites: each a value or a list.
    n
        Trajectories in each cell.
    rtol
        Sample each cell until the standard error of its MFPT is within this share of it.
        It replaces the default ``n``; an ``n`` given as well is a minimum.
    max_steps
        The most time steps to simulate in any one cell.
    protocol
        ``"dynamic"``, ``"window"``, ``"periodic"`` or your own rule (see `Protocol`).
        A list becomes a dimension.
    p
        The probability of a jump to the right. A list becomes a dimension.
    beta
        Cost exponents: a reset from x costs ``abs(x) ** beta``.
    seed
        A cell's numbers depend on this, the cell, ``n``, ``rtol`` and ``max_steps`` alone.
    store
        A Zarr store to checkpoint into. One that exists is resumed, extended or topped up.
    overwrite
        Replace an existing dsr_dask store instead.
    client
        A `distributed.Client`. The default is the current one, else this machine's cores.
    progress
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        ``mfpt``, ``fpt_std``, ``cv``, ``cost_mean`` and ``cost_std``, each with its standard
        error as ``*_se``; and ``n``, ``steps`` and ``status``.

    Examples
    --------
    >>> ds = sweep(p_r=[0.1, 0.2], N_r=1, x_T=5)
    >>> cell = ds.sel(p_r=0.2, N_r=1, x_T=5)
    >>> bool(abs(cell.mfpt - 155) < 3 * cell.mfpt_se)
    True
    """
    arguments = sweep_arguments(n, rtol, max_steps, beta, seed)
    session = Session(store, overwrite, client, progress)
    grid = Grid.checked(protocol, p, p_r=p_r, N_r=N_r, x_T=x_T)
    return session.resumable(SWEEP, grid, arguments, ("plan", plan_job), ("sweep", SweepJob))


def solve(
    *,
    p_r: Reals,
    N_r: Integers,
    x_T: Integers,
    protocol: Protocols = "dynamic",
    p: Reals = 0.5,
    beta: Reals = (0, 1, 2),
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The exact values of what `sweep` estimates, in the same layout.

    The arguments are those of `sweep`. ``seed`` has no effect; it is accepted so that one set
    of keywords serves both. The result has ``mfpt``, ``fpt_std``, ``cv``, ``cost_mean``,
    ``cost_std`` and ``status``.

    >>> round(solve(p_r=0.2, N_r=3, x_T=5).mfpt.item(), 6)
    94.754182
    """
    checks.seed(seed)
    arguments = {"beta": list(checks.betas(beta))}
    session = Session(store, overwrite, client, progress)
    grid = Grid.checked(protocol, p, p_r=p_r, N_r=N_r, x_T=x_T)
    grid.require_solvable()
    return session.resumable(SOLVE, grid, arguments, ("solve", solve_job))
