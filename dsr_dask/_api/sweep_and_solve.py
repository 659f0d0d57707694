"""The functions `sweep` and `solve`, which simulate or solve every cell of a grid."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from dsr_dask._api.any_model import AnyModel
from dsr_dask._api.session import Session
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Checked, Client, DefaultInt, StorePath
from dsr_dask._exact.registry import require_decidable_costs, require_solvable
from dsr_dask._jobs.planning import plan_job
from dsr_dask._jobs.solving import solve_job
from dsr_dask._jobs.sweeping import SweepJob
from dsr_dask._model import checks
from dsr_dask._model.parameters import Model
from dsr_dask._model.processes.registry import grid_of
from dsr_dask._results.records import SOLVE, SWEEP
from dsr_dask._simulation.registry import check_functions

_DEFAULT_N = DefaultInt(10_000)
_NO_TRADE_OFF = "which minimises nothing: it belongs to optimize"


def checked_sweep(
    model: Mapping[str, Any], n: Any, rtol: Any, max_steps: Any, seed: Any
) -> Checked:
    """Check the arguments of `sweep`, and return its grid and the rest as a store keeps them."""
    by_rtol_alone = rtol is not None and (n is _DEFAULT_N or n is None)
    arguments = {
        "n": None if by_rtol_alone else checks.whole("n", n),
        "rtol": None if rtol is None else checks.tolerance(rtol, 1e-9),
        "max_steps": checks.whole("max_steps", max_steps),
        "seed": checks.seed(seed),
    }
    grid = grid_of(model)
    require_decidable_costs(grid)
    check_functions(grid)
    return grid, arguments


def checked_solve(model: Mapping[str, Any], seed: Any) -> Checked:
    """Check the arguments of `solve`, and return its grid. A store keeps no others."""
    checks.seed(seed)
    grid = grid_of(model)
    require_solvable(grid)
    return grid, {}


@takes(Model, _NO_TRADE_OFF, any_process=True)
def sweep(
    *,
    n: int = _DEFAULT_N,
    rtol: float | None = None,
    max_steps: int = 10**10,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[AnyModel],
) -> xr.Dataset:
    """Simulate first-passage times and costs for every cell of a grid.

    The searcher is a walker, unless ``process`` is ``"brownian"`` or a step of your own: see
    `Process`. In continuous time a process takes one of ``rate``, ``period`` and ``waiting_time``,
    and the walker or a step without ``dt`` takes ``p_r``. A keyword that takes a number, and
    ``protocol``, also takes a list, which is a dimension.

    Parameters
    ----------
    {model}
    n
        Trajectories in each cell.
    rtol
        Sample each cell until the standard error of its MFPT is within this fraction of it.
        It replaces the default ``n``; an ``n`` given as well is a minimum.
    max_steps
        The most steps to simulate in any one cell.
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
        error as ``*_se``, and ``*_doubtful`` where that cannot be trusted; and ``n``, ``steps``
        and ``status``. Absorbing walls add ``hit_probability``.

    Examples
    --------
    >>> ds = sweep(p_r=[0.1, 0.2], N_r=1, x_T=5)
    >>> cell = ds.sel(p_r=0.2, N_r=1, x_T=5)
    >>> bool(abs(cell.mfpt - 155) < 3 * cell.mfpt_se)
    True
    >>> sweep(process="brownian", diffusion=1, rate=[1, 2], x_T=1).mfpt.dims
    ('rate', 'x_T')
    """
    session = Session(store, overwrite, client, progress)
    grid, arguments = checked_sweep(model, n, rtol, max_steps, seed)
    return session.resumable(SWEEP, grid, arguments, ("plan", plan_job), ("sweep", SweepJob))


@takes(Model, _NO_TRADE_OFF, any_process=True)
def solve(
    *,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[AnyModel],
) -> xr.Dataset:
    """Compute the exact values of what `sweep` estimates, in the same layout.

    The arguments are those of `sweep`. ``seed`` has no effect; it is accepted so that one set
    of keywords serves both. The result has ``mfpt``, ``fpt_std``, ``cv``, ``cost_mean``,
    ``cost_std`` and ``status``. Of the processes, it solves Brownian motion in one dimension.

    >>> round(solve(p_r=0.2, N_r=3, x_T=5).mfpt.item(), 6)
    94.754182
    >>> round(solve(process="brownian", diffusion=1, rate=1, x_T=1).mfpt.item(), 6)
    1.718282
    """
    session = Session(store, overwrite, client, progress)
    grid, arguments = checked_solve(model, seed)
    return session.resumable(SOLVE, grid, arguments, ("solve", solve_job))
