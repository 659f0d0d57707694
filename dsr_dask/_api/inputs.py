"""Take a result back in: check it, and find its exact twin."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.stores import load
from dsr_dask._exact.spaces import require_solvable
from dsr_dask._jobs.planning import judge_job
from dsr_dask._jobs.solving import solve_job
from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.parameters import AXES, Shown
from dsr_dask._model.quantities import COSTS, MISSED, TIME
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SOLVE, SWEEP, Kind

# What every result of sweep or solve has, and what it may have.
_ALWAYS = tuple(k for k, row in AXES.items() if row.shown in (Shown.DIMENSION, Shown.COORDINATE))
GRID_DIMS = tuple(name for name, row in AXES.items() if row.shown is not Shown.ATTRIBUTE)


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


def require_grid(name: str, ds: xr.Dataset, dims: tuple[str, ...] = _ALWAYS) -> None:
    for dim in dims:
        if dim not in ds.coords or ds[dim].dims not in ((), (dim,)):
            raise ValueError(
                f"{name} must have {dim} as a dimension or a scalar coordinate: select from it "
                "without dropping, stacking or pointwise indexing"
            )


def recorded_grid(ds: xr.Dataset, p_r: np.ndarray | None = None) -> Grid:
    """The grid that spans the cells of ``ds``, by its own record."""
    arguments = json.loads(ds.attrs.get("arguments", "{}"))
    given = {name: ds[name].values for name in GRID_DIMS if name in ds.coords}
    given |= {} if p_r is None else {"p_r": p_r}
    needed = *_ALWAYS, *ds.attrs.get("varied", "").split()
    require_grid("simulated", ds, tuple(name for name in needed if name not in given))
    kept = (name for name in GRID_DIMS if arguments.get(name) is not None)
    given = {name: np.array(arguments[name]) for name in kept} | given
    values = {k: np.unique(np.array(given[k].tolist())) for k in GRID_DIMS if k in given}
    axes = Axes(values, frozenset(name for name in values if given[name].ndim == 0))
    betas = np.unique(ds["beta"]).tolist() if "beta" in ds.coords else []
    costs = Costs.from_arguments({"beta": betas} | arguments).only(*betas)
    grid = Grid.recorded(axes, json.loads(ds.attrs.get("rules", "{}")), costs)
    if next(grid.representatives(), None) is None:
        raise ValueError("the Dataset's attributes lack the rules that it was made with")
    require_solvable(grid)
    return grid


def _computed(kind: Kind, grid: Grid, client: Any, progress: bool) -> Ledger:
    ledger = Ledger(kind, grid.axes, grid.as_arguments(), {})
    job = (solve_job if kind is SOLVE else judge_job)(ledger, grid, np.ones(grid.axes.shape, bool))
    Session(None, False, client, progress).run(job, "solve")
    return ledger


def exact_twin(ds: xr.Dataset, p_r: np.ndarray | None = None) -> xr.Dataset:
    """The exact values on the grid of ``ds``, by the model that it records; or at other p_r."""
    require_grid("simulated", ds)
    exact = _computed(SOLVE, recorded_grid(ds, p_r), None, False).dataset()
    return exact.squeeze("beta") if "beta" in ds.coords and "beta" not in ds.dims else exact


def exact_beside(ds: xr.Dataset, client: Any, progress: bool) -> dict[str, xr.DataArray]:
    """The exact moments and shapes of a sweep's cells, however it was selected or joined."""
    grid = recorded_grid(ds)

    def position(name: str, axis: Any) -> xr.DataArray:
        return xr.apply_ufunc(lambda values: np.searchsorted(axis, values), ds[name])

    axes, solved = grid.axes, _computed(SOLVE, grid, client, progress)
    index = sum(position(k, axes[k]) * axes.strides[k] for k in axes.values if k in ds.coords)
    columns = solved.columns(solved.flat, {})
    shapes = _computed(SWEEP, grid, client, progress).flat["shape"].astype(float)
    for k, name in enumerate(("skew", "excess", "skew_of_squares")):
        columns |= {f"fpt_{name}": shapes[:, TIME, k], f"cost_{name}": shapes[:, COSTS, k]}
        columns[f"hit_{name}"] = shapes[:, MISSED, k]
    columns["hit_std"] = solved.flat["std"][:, MISSED]
    at = [index, *([position("beta", grid.costs.betas)] if grid.costs.betas else [])]
    return {
        name: xr.apply_ufunc(lambda *where, of=values: of[where], *at[: values.ndim])
        for name, values in columns.items()
        if values.ndim <= len(at)
    }
