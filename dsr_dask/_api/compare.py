"""Hold a simulation to the exact solver."""

import math
from statistics import NormalDist

import numpy as np
import xarray as xr

from dsr_dask._api.inputs import as_result, exact_twin
from dsr_dask._api.types import Client, StorePath
from dsr_dask._results.dataset import place
from dsr_dask._results.variables import describe

_FALSE_ALARMS = 1e-3
_MEANS = {"mfpt": "fpt_std", "cost_mean": "cost_std"}
_SPREADS = {"fpt_std": "mfpt", "cv": "mfpt", "cost_std": "cost_mean"}


def compare(
    simulated: xr.Dataset | StorePath, *, client: Client | None = None, progress: bool = True
) -> xr.Dataset:
    """Each value of a sweep minus the exact one, in its own standard errors.

    The result has ``mfpt_z``, ``fpt_std_z``, ``cv_z``, ``cost_mean_z`` and ``cost_std_z``.
    Its attribute ``verdict`` is one line, and ``consistent`` is 1 or 0. The verdict allows for
    the number of values, and also tests for a small bias shared by all cells; a correct sweep
    fails it less than once in 1000 times.

    >>> from dsr_dask import sweep
    >>> compare(sweep(p_r=[0.1, 0.2], N_r=3, x_T=5)).verdict
    'consistent: 18 values in 2 cells agree with the exact solver ...'
    """
    ds = as_result("simulated", simulated, "mfpt_se", "n", "p_r")
    exact = exact_twin(ds, client, progress).reindex_like(ds)
    distances, strain, shared = {}, {}, 0.0
    with np.errstate(all="ignore"):
        gaps = {name: _gap(ds[name], exact[name]) for name in _MEANS | _SPREADS}
        for name, gap in gaps.items():
            z = (gap / ds[f"{name}_se"]).where(gap != 0, 0)
            distances[f"{name}_z"] = z.assign_attrs(long_name=describe(f"{name}_z").long_name)
        count = sum(int(gap.count()) for gap in gaps.values())
        if count == 0:
            raise ValueError("simulated has no finite value to compare: see its status")
        limit = -NormalDist().inv_cdf(_FALSE_ALARMS / 4 / count)
        for name, spread in _MEANS.items():
            # The exact spread, since a sample that misses the tail also understates its error.
            z = (gaps[name] * np.sqrt(ds["n"]) / exact[spread]).where(gaps[name] != 0, 0)
            skew = 6 * np.fmax(exact[spread] / exact[name], 1) / np.sqrt(ds["n"])
            strain[name] = abs(z) / (limit + skew * (limit**2 - 1) / 6)
            for pooled in z.transpose("beta", ...) if "beta" in z.dims else [z]:
                steady = pooled.where(
                    skew.sel(beta=pooled["beta"]) < 1 if "beta" in z.dims else skew < 1
                )
                shared = max(
                    shared, float(steady.sum()) / math.sqrt(int(steady.count()) or 1), key=abs
                )
        for name, mean in _SPREADS.items():
            # The error of a spread is itself too uncertain in a small or heavy-tailed sample.
            enough = ds["n"] >= 2000 * np.fmax(exact[_MEANS[mean]] / exact[mean], 1) ** 4
            strain[name] = abs(distances[f"{name}_z"].where(enough)) / (1.5 * limit)
    shared_limit = -NormalDist().inv_cdf(_FALSE_ALARMS / 4 / (1 + ds.sizes.get("beta", 1))) + 0.5
    worst = max(strain, key=lambda name: float(strain[name].fillna(0).max()))
    at = strain[worst].fillna(0).argmax(...) if strain[worst].dims else {}
    outlier = distances[f"{worst}_z"].isel(at)
    where = place(outlier, strain[worst].dims) or "its one cell"
    consistent = not strain[worst].max() > 1 and abs(shared) <= shared_limit
    verdict = (
        f"{'consistent' if consistent else 'INCONSISTENT'}: {count} values in "
        f"{int(gaps['mfpt'].count())} cells {'agree' if consistent else 'disagree'} with the exact "
        f"solver (least likely: {worst} at {where}, {float(outlier):+.1f} standard errors; "
        f"bias shared by all cells: {shared:+.1f}, limit {shared_limit:.1f})"
    )
    return xr.Dataset(distances, attrs={"verdict": verdict, "consistent": int(consistent)})


def _gap(simulated: xr.DataArray, exact: xr.DataArray) -> xr.DataArray:
    """NaN where either is not finite, and 0 where they differ by rounding alone."""
    gap = (simulated - exact).where(np.isfinite(simulated) & np.isfinite(exact))
    return gap.where(~(abs(gap) <= 1e-12 * abs(exact)), 0).drop_attrs(deep=False)
