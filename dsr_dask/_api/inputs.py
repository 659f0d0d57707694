"""Take a result back in: check it, and find its exact twin."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.stores import load
from dsr_dask._execution.solving import solve_job
from dsr_dask._model.grid import Axes, Grid
from dsr_dask._model.machine import Machine
from dsr_dask._model.protocol import BUILT_IN
from dsr_dask._results.records import SOLVE

GRID_DIMS = ("protocol", "p", "p_r", "N_r", "x_T")


def as_result(name: str, value: Any, *variables: str, lazy: bool = False) -> xr.Dataset:
    """A Dataset, or the store at a path, that has ``variables``."""
    is_path = isinstance(value, str) or hasattr(value, "__fspath__")
    ds = load(value) if is_path else value
    if not isinstance(ds, xr.Dataset):
        raise TypeError(f"{name} must be a Dataset or a store's path, not {type(value).__name__}")
    if missing := [variable for variable in variables if variable not in ds.variables]:
        made_by = ds.attrs.get("function", "elsewhere")
        raise ValueError(f"{name} has no {missing[0]!r}, which this needs: it comes from {made_by}")
    return ds if lazy else ds.compute()


def exact_twin(
    ds: xr.Dataset, client: Any = None, progress: bool = False, p_r: np.ndarray | None = None
) -> xr.Dataset:
    """The exact values on the cells of ``ds``, by the rules that it records; or at other p_r."""
    values = {
        dim: np.unique(np.array(ds[dim].values.tolist())) for dim in GRID_DIMS if dim in ds.coords
    }
    values = {dim: p_r if dim == "p_r" and p_r is not None else values[dim] for dim in GRID_DIMS}
    scalar = {dim for dim in GRID_DIMS if dim not in ds.dims and (dim != "p_r" or p_r is None)}
    rules = json.loads(ds.attrs.get("rules", "{}"))
    machines = {}
    for name in set(values["protocol"].tolist()) - set(BUILT_IN):
        for N_r in values["N_r"].tolist():
            if str(N_r) not in rules.get(name, {}):
                raise ValueError(f"the Dataset's attributes lack the rule {name!r} at N_r={N_r}")
            machines[name, N_r] = Machine.from_data(name, rules[name][str(N_r)])
    grid = Grid(Axes(values, frozenset(scalar)), BUILT_IN, machines)
    grid.require_solvable()
    betas = np.unique(ds["beta"]).tolist() if "beta" in ds.coords else []
    session = Session(None, False, client, progress, quiet=True)
    exact = session.resumable(SOLVE, grid, {"beta": betas}, ("solve", solve_job))
    return exact.squeeze("beta") if betas and "beta" not in ds.dims else exact
