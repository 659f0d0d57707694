"""Hold a simulation to the exact solver."""

from statistics import NormalDist

import numpy as np
import xarray as xr

from dsr_dask._api.inputs import as_result, exact_twin
from dsr_dask._api.types import Client, StorePath
from dsr_dask._results.dataset import place
from dsr_dask._results.variables import describe

Arrays = dict[str, xr.DataArray]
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
    fails it less than once in 1000 times. It says how many values were too uncertain to test.

    >>> from dsr_dask import sweep
    >>> compare(sweep(p_r=[0.1, 0.2], N_r=3, x_T=5)).verdict
    'consistent: ... values in 2 cells agree with the exact solver ...'
    """
    ds = as_result("simulated", simulated, "mfpt_se", "n", "p_r")
    exact = exact_twin(ds, client, progress).reindex_like(ds)
    with np.errstate(all="ignore"):
        gaps = {name: _gap(ds[name], exact[name]) for name in _MEANS | _SPREADS}
        count = sum(int(gap.count()) for gap in gaps.values())
        distances = {
            name: (gap / ds[f"{name}_se"]).where(gap != 0, 0) for name, gap in gaps.items()
        }
        strain, tested, shared = _strains(ds["n"], exact, gaps, distances, _limit(max(count, 1)))
    both = ds["mfpt"].notnull() & exact["mfpt"].notnull()
    if clashes := int((both & (np.isinf(ds["mfpt"]) != np.isinf(exact["mfpt"]))).sum()):
        consistent = False
        verdict = f"INCONSISTENT: in {clashes} cells only one of the two engines' means is infinite"
    elif count == 0:
        raise ValueError("simulated has no finite value to compare: see its status")
    else:
        # Half an error more, for the skew that is left in a sum over few cells.
        shared_limit = _limit(1 + ds.sizes.get("beta", 1)) + 0.5
        worst = max(strain, key=lambda name: float(strain[name].max()))
        outlier = distances[worst].isel(strain[worst].argmax(...) if strain[worst].dims else {})
        where = place(outlier, strain[worst].dims) or "its one cell"
        consistent = bool(strain[worst].max() <= 1) and abs(shared) <= shared_limit
        verdict = (
            f"{'consistent' if consistent else 'INCONSISTENT'}: {tested} values in "
            f"{int(gaps['mfpt'].count())} cells {'agree' if consistent else 'disagree'} with the "
            f"exact solver (least likely: {worst} at {where}, {float(outlier):+.1f} standard "
            f"errors; bias shared by all cells: {shared:+.1f}, limit {shared_limit:.1f})"
        )
        if tested < count:
            verdict += f"; {count - tested} more have too long a tail to test without a larger n"
    named = {
        f"{name}_z": z.assign_attrs(long_name=describe(f"{name}_z").long_name)
        for name, z in distances.items()
    }
    return xr.Dataset(named, attrs={"verdict": verdict, "consistent": int(consistent)})


def _limit(tests: int) -> float:
    """In standard errors, for so many two-sided tests that share half of the false alarms."""
    return -NormalDist().inv_cdf(_FALSE_ALARMS / 4 / tests)


def _strains(
    n: xr.DataArray, exact: xr.Dataset, gaps: Arrays, distances: Arrays, limit: float
) -> tuple[Arrays, int, float]:
    """Each distance as a share of what it is allowed, how many that tests, and the shared bias."""
    strain, biases, tested = {}, [], 0
    for name, spread in _MEANS.items():
        # The exact spread, since a sample that misses the tail also understates its error.
        z = (gaps[name] * np.sqrt(n) / exact[spread]).where(gaps[name] != 0, 0)
        skew = 6 * np.fmax(exact[spread] / exact[name], 1) / np.sqrt(n)
        allowed = limit + skew * (limit**2 - 1) / 6
        strain[name] = abs(z) / allowed
        # Otherwise even a value of zero would pass.
        telling = allowed * exact[spread] <= np.sqrt(n) * exact[name]
        tested += int((gaps[name].notnull() & (telling | (gaps[name] == 0))).sum())
        steady, cells = z.where(skew < 1), [dim for dim in z.dims if dim != "beta"]
        biases += np.ravel(steady.sum(cells) / np.sqrt(steady.count(cells).clip(min=1))).tolist()
    for name, mean in _SPREADS.items():
        # The error of a spread is itself too uncertain in a small or heavy-tailed sample.
        enough = n >= 2000 * np.fmax(exact[_MEANS[mean]] / exact[mean], 1) ** 4
        strain[name] = abs(distances[name].where(enough)) / (1.5 * limit)
        tested += int((gaps[name].notnull() & (enough | (gaps[name] == 0))).sum())
    return {name: array.fillna(0) for name, array in strain.items()}, tested, max(biases, key=abs)


def _gap(simulated: xr.DataArray, exact: xr.DataArray) -> xr.DataArray:
    """NaN where either is not finite, and 0 where they differ by rounding alone."""
    gap = (simulated - exact).where(np.isfinite(simulated) & np.isfinite(exact))
    return gap.where(~(abs(gap) <= 1e-12 * abs(exact)), 0).drop_attrs(deep=False)
