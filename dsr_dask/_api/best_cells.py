"""Pick the good cells out of a result: the Pareto front, and the best threshold N_r."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._api.recorded import as_result
from dsr_dask._api.types import StorePath
from dsr_dask._errors import warn
from dsr_dask._model import checks
from dsr_dask._results.recorded_model import tuned_axis
from dsr_dask._results.tables.combined_errors import HOW_ERRORS_COMBINE, combined_errors
from dsr_dask._results.variables import describe

# Values that differ by less than this fraction are equal, so that rounding decides nothing.
_ROUNDING = 1e-9


def renamed(array: xr.DataArray, name: str) -> xr.DataArray:
    """Return the array as the variable ``name``, with that variable's long name."""
    array = array.rename(name).drop_attrs(deep=False)
    return array.assign_attrs(long_name=describe(name).long_name)


def at_beta(ds: xr.Dataset, beta: float) -> xr.Dataset:
    """Select the costs at one ``beta``, which need only match to rounding."""
    beta = checks.real("beta", beta)
    known = np.ravel(ds["beta"])
    same = known[abs(known - beta) <= checks.rounding_slack(known)]
    if not same.size:
        raise ValueError(f"beta must be one of {known.tolist()}, not {beta}")
    return ds.sel(beta=same[0]) if "beta" in ds.dims else ds


def _clearly_beaten_in(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Say for each point whether another is lower in ``first`` and no higher in ``second``."""
    order = np.argsort(first)
    lower = np.searchsorted(first[order], first - _ROUNDING * abs(first))
    lowest_second = np.minimum.accumulate(np.r_[np.inf, second[order]])
    return lowest_second[lower] <= second + _ROUNDING * abs(second)


def _unbeaten(time: np.ndarray, cost: np.ndarray) -> np.ndarray:
    front = np.array(np.isfinite(time) & np.isfinite(cost))
    time, cost = np.asarray(time)[front], np.asarray(cost)[front]
    front[front.copy()] = ~(_clearly_beaten_in(time, cost) | _clearly_beaten_in(cost, time))
    return front


def pareto(ds: xr.Dataset | StorePath, beta: float = 1) -> xr.DataArray:
    """For each target, mark the (p_r, N_r) cells that no other beats in both time and cost.

    For a process, ``rate`` or ``period`` stands for p_r. Each value of any other dimension, such as
    one of ``parameters``, has a front of its own.

    A cell is beaten by one that is no worse in ``mfpt`` and in ``cost_mean`` at ``beta``, and
    better in one. Values within 1e-9 of each other, relatively, count as equal. Cells without
    finite values are never marked. Errors are not considered.

    >>> from dsr_dask import solve
    >>> pareto(solve(p_r=[0.02, 0.04, 0.2], N_r=1, x_T=5), beta=0).values.ravel().tolist()
    [True, True, False]
    """
    ds = at_beta(as_result("ds", ds, "mfpt", "cost_mean"), beta)
    tuned = tuned_axis(ds)
    if tuned in ds.coords and ds[tuned].dims not in ((), (tuned,), ("N_r",)):
        raise ValueError(
            f"ds must have {tuned} as a dimension: call pareto before stacking or indexing"
        )
    return front_along(ds, tuned)


def front_along(ds: xr.Dataset, across: str) -> xr.DataArray:
    """Mark the Pareto front of a result with one beta, among the cells along ``across`` and N_r."""
    rivals = [dim for dim in dict.fromkeys((across, "N_r")) if dim in ds.dims]
    dims: dict[str, Any] = {"input_core_dims": [rivals, rivals], "output_core_dims": [rivals]}
    front = xr.apply_ufunc(_unbeaten, ds["mfpt"], ds["cost_mean"], vectorize=True, **dims)
    return renamed(front.transpose(*ds["mfpt"].dims), "pareto")


def _z_to_rule_out(contenders: np.ndarray) -> float:
    """Return the standard errors that rule out a rival at 95%, with Bonferroni's correction."""
    return NormalDist().inv_cdf(1 - 0.05 / max(int(contenders) - 1, 2))


def best_threshold(best: xr.Dataset | StorePath) -> xr.Dataset:
    """Find for each target the N_r with the lowest objective in a result of `optimize`.

    ``best_N_r`` is that threshold: the smallest, if several are equal but for rounding, and NaN if
    no pair has a finite objective. ``tied`` marks it and every other N_r that may be the best:
    they include the true winner at least 95% of the time.

    >>> from dsr_dask import optimize
    >>> best = optimize(N_r=[1, 2, 3], x_T=[1, 2], method="exact")
    >>> best_threshold(best).best_N_r.values.tolist()
    [2.0, 3.0]
    """
    ds = as_result("best", best, "objective")
    if "function" in ds.attrs and "objective_se" in combined_errors(ds):
        warn(
            "tied is not reliable: objective seems to come from a reduction or from arithmetic, "
            f"so objective_se is not its error. {HOW_ERRORS_COMBINE}"
        )
    if "N_r" not in ds.coords and "N_r" not in ds.dims:
        raise ValueError(
            "best has no N_r to choose from: give optimize a protocol and a list of N_r"
        )
    ds = ds if "N_r" in ds.dims else ds.expand_dims("N_r")
    objective = ds["objective"].where(np.isfinite(ds["objective"]))
    se = ds["objective_se"] if "objective_se" in ds else xr.zeros_like(objective)
    winner = objective.fillna(np.inf).argmin("N_r")
    lowest, lowest_se = (array.isel(N_r=winner, drop=True) for array in (objective, se))
    gap, gap_se = objective - lowest - _ROUNDING * lowest, np.sqrt(se**2 + lowest_se**2)

    def not_ruled_out(among: xr.DataArray) -> xr.DataArray:
        z = xr.apply_ufunc(_z_to_rule_out, among.sum("N_r"), vectorize=True)
        return (gap <= 0) | (gap <= z * gap_se)

    # The first pass drops the hopeless, which would only blur the verdict on the rest.
    tied = not_ruled_out(not_ruled_out(objective.notnull()))
    best_N_r = ds["N_r"].where(gap <= 0).min("N_r").astype(float)
    variables = {"best_N_r": best_N_r, "objective": lowest, "tied": tied}
    return xr.Dataset({name: renamed(array, name) for name, array in variables.items()})
