"""Pick the good cells out of a result."""

import numpy as np
import xarray as xr

from dsr_dask._api.inputs import as_result
from dsr_dask._api.types import StorePath
from dsr_dask._model import checks
from dsr_dask._optimum.locate import Z_95
from dsr_dask._results.variables import describe

_ROUNDING = 1e-9


def _named(array: xr.DataArray, name: str) -> xr.DataArray:
    return (
        array.rename(name).drop_attrs(deep=False).assign_attrs(long_name=describe(name).long_name)
    )


def at_beta(ds: xr.Dataset, beta: float) -> xr.Dataset:
    beta = checks.real("beta", beta)
    if beta not in ds["beta"].values:
        raise ValueError(f"beta must be one of {np.ravel(ds['beta']).tolist()}, not {beta}")
    return ds.sel(beta=beta) if "beta" in ds.dims else ds


def _unbeaten(time: np.ndarray, cost: np.ndarray) -> np.ndarray:
    points = np.column_stack([np.ravel(time), np.ravel(cost)])
    finite = np.isfinite(points).all(axis=1)
    distinct, which = np.unique(points[finite], axis=0, return_inverse=True)
    cheapest_faster = np.minimum.accumulate(np.r_[np.inf, distinct[:-1, 1]])
    finite[finite] = (distinct[:, 1] < cheapest_faster)[which.ravel()]
    return finite.reshape(np.shape(time))


def pareto(ds: xr.Dataset | StorePath, beta: float = 1) -> xr.DataArray:
    """For each target, mark the (p_r, N_r) cells that no other beats in both time and cost.

    A cell is beaten by one that is no worse in ``mfpt`` and in ``cost_mean`` at ``beta``, and
    better in one. Cells without finite values are never marked. Errors are not considered.

    >>> from dsr_dask import solve
    >>> pareto(solve(p_r=[0.02, 0.04, 0.2], N_r=1, x_T=5), beta=0).values.ravel().tolist()
    [True, True, False]
    """
    ds = at_beta(as_result("ds", ds, "mfpt", "cost_mean"), beta)
    if "p_r" in ds.coords and ds["p_r"].dims not in ((), ("p_r",), ("N_r",)):
        raise ValueError("ds must have p_r as a dimension: call pareto before stacking or indexing")
    rivals = [dim for dim in ("p_r", "N_r") if dim in ds.dims]
    front = xr.apply_ufunc(
        _unbeaten,
        ds["mfpt"],
        ds["cost_mean"],
        input_core_dims=[rivals, rivals],
        output_core_dims=[rivals],
        vectorize=True,
    )
    return _named(front.transpose(*ds["mfpt"].dims), "pareto")


def best_threshold(best: xr.Dataset | StorePath) -> xr.Dataset:
    """For each target, the N_r with the lowest objective in a result of `optimize`.

    ``best_N_r`` is that threshold (NaN if no pair has a finite objective). ``tied`` marks it and
    every other N_r that is not worse at 95% confidence.

    >>> from dsr_dask import optimize
    >>> best = optimize(N_r=[1, 2, 3], x_T=[1, 2], method="exact")
    >>> best_threshold(best).best_N_r.values.tolist()
    [2.0, 3.0]
    """
    ds = as_result("best", best, "objective")
    ds = ds if "N_r" in ds.dims else ds.expand_dims("N_r")
    objective = ds["objective"].where(np.isfinite(ds["objective"]))
    se = ds["objective_se"] if "objective_se" in ds else xr.zeros_like(objective)
    winner = objective.fillna(np.inf).argmin("N_r")
    lowest, lowest_se = (array.isel(N_r=winner, drop=True) for array in (objective, se))
    margin = Z_95 * np.sqrt(se**2 + lowest_se**2) + _ROUNDING * lowest
    return xr.Dataset(
        {
            "best_N_r": _named(objective.idxmin("N_r").astype(float), "best_N_r"),
            "objective": _named(lowest, "objective"),
            "tied": _named(objective - lowest <= margin, "tied"),
        }
    )
