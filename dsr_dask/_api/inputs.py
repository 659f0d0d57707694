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
from dsr_dask._model.tabulate import tabulate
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
        raise ValueError(
            f"{name} has no {missing[0]!r}, which this needs. What was given comes from {made_by}, "
            f"and has {', '.join(map(str, ds.data_vars))}"
        )
    return ds if lazy else ds.compute()


def require_grid(name: str, ds: xr.Dataset, dims: tuple[str, ...] = GRID_DIMS) -> None:
    for dim in dims:
        if dim not in ds.coords or ds[dim].dims not in ((), (dim,)):
            raise ValueError(
                f"{name} must have {dim} as a dimension or a scalar coordinate: select from it "
                "without dropping, stacking or pointwise indexing"
            )


def exact_twin(
    ds: xr.Dataset, client: Any = None, progress: bool = False, p_r: np.ndarray | None = None
) -> xr.Dataset:
    """The exact values on the cells of ``ds``, by the rules that it records; or at other p_r."""
    require_grid("simulated", ds)
    values = {dim: np.unique(np.array(ds[dim].values.tolist())) for dim in GRID_DIMS}
    values = {dim: p_r if dim == "p_r" and p_r is not None else values[dim] for dim in GRID_DIMS}
    scalar = {dim for dim in GRID_DIMS if dim not in ds.dims and (dim != "p_r" or p_r is None)}
    rules = json.loads(ds.attrs.get("rules", "{}"))
    machines, known = {}, np.ones([len(axis) for axis in values.values()], bool)
    for row, name in enumerate(values["protocol"].tolist()):
        for column, N_r in enumerate(values["N_r"].tolist()):
            if name in BUILT_IN:
                machines[name, N_r] = tabulate(BUILT_IN[name], N_r)
            elif table := rules.get(name, {}).get(str(N_r)):
                machines[name, N_r] = Machine.from_data(name, table)
            else:  # No call has asked for this rule at this threshold.
                known[row, :, :, column] = False
    if not machines:
        raise ValueError("the Dataset's attributes lack the rules that it was made with")
    for (_, N_r), machine in machines.items():
        machine.require_solvable(N_r)
    grid = Grid(Axes(values, frozenset(scalar)), {}, machines)
    betas = np.unique(ds["beta"]).tolist() if "beta" in ds.coords else []
    session = Session(None, False, client, progress, quiet=True)
    exact = session.resumable(
        SOLVE,
        grid,
        {"beta": betas},
        ("solve", lambda ledger, cells, _: solve_job(ledger, cells, known)),
    )
    return exact.squeeze("beta") if betas and "beta" not in ds.dims else exact
