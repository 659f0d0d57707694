"""The function `compare`, which tests a simulation against the exact solver.

Each value gets a z-test. The limits allow for the number of tests (Bonferroni), and for the
skewness of each estimate (Cornish-Fisher).
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsr_dask._api.best_cells import renamed
from dsr_dask._api.recorded import as_result, exact_beside
from dsr_dask._api.types import Client, StorePath
from dsr_dask._results.dataset import place

Arrays = dict[str, xr.DataArray]
_FALSE_ALARMS = 1e-3
# Each value that is compared, and the quantity that it is a moment of.
_OF = {
    "mfpt": "fpt",
    "cost_mean": "cost",
    "hit_probability": "hit",
    "fpt_std": "fpt",
    "cv": "fpt",
    "cost_std": "cost",
}


class _Test(NamedTuple):
    """An estimate's distance from the exact value, in its exact standard errors."""

    z: xr.DataArray
    # That error, in the estimate's own units.
    error: xr.DataArray
    # A cautious value for the skew of z, and for the most that its mean is off 0.
    skew: xr.DataArray
    bias: xr.DataArray | float = 0


def compare(
    simulated: xr.Dataset | StorePath, *, client: Client | None = None, progress: bool = True
) -> xr.Dataset:
    """Return each value of a sweep minus the exact one, in its own standard errors.

    The result has ``mfpt_z``, ``fpt_std_z``, ``cv_z``, ``cost_mean_z`` and ``cost_std_z``, and
    with absorbing walls ``hit_probability_z``. Where a sample never varied, the exact standard
    error stands in for its own.
    The attribute ``verdict`` is one line, and ``consistent`` is 1 or 0. The verdict allows for
    the number of values, and also tests for a small bias shared by all cells; a correct sweep
    fails it less than once in 1000 times. It says how many values were too uncertain to test.
    A result that joins runs with different networks, costs or rules is refused.

    Of the processes, it takes Brownian motion in one dimension. A result never holds code, so one
    with a function or distribution of your own needs its call repeated in this Python session.

    >>> from dsr_dask import sweep
    >>> compare(sweep(p_r=[0.1, 0.2], N_r=3, x_T=5)).verdict
    'consistent: ... values in 2 cells agree with the exact solver ...'
    """
    ds = as_result("simulated", simulated, "mfpt_se", "n")
    exact = exact_beside(ds, client, progress)
    names = [name for name in _OF if name in ds and name in exact]
    with np.errstate(all="ignore"):
        gaps = {name: _gap(name, ds[name], exact) for name in names}
        tests = {name: _test(name, gap, ds["n"], exact) for name, gap in gaps.items()}
        distances = {}
        for name, gap in gaps.items():
            error = ds[f"{name}_se"].where(~(ds[f"{name}_se"] <= 1e-9 * tests[name].error))
            z = (gap / error.fillna(tests[name].error)).where(gap != 0, 0)
            distances[name] = renamed(z, f"{name}_z")
        clashes = {name: _only_one_is_infinite(ds[name], exact[name]) for name in names}
        if clash := next((name for name in names if clashes[name]), None):
            consistent = False
            verdict = f"in {clashes[clash]} cells only one of the two engines' {clash} is infinite"
        else:
            consistent, verdict = _verdict(ds, exact, gaps, tests, distances)
    if unsolved := int((ds["mfpt"].notnull() & (exact["status"] == "pending")).sum()):
        verdict += (
            f"; {unsolved} cells were NOT compared, since the attributes lack their rule's table: "
            "compare each run before joining them"
        )
    verdict = f"{'consistent' if consistent else 'INCONSISTENT'}: {verdict}"
    attrs = {"verdict": verdict, "consistent": int(consistent)}
    return xr.Dataset({z.name: z for z in distances.values()}, attrs=attrs)


def _only_one_is_infinite(a: xr.DataArray, b: xr.DataArray) -> int:
    return int((a.notnull() & b.notnull() & (np.isinf(a) != np.isinf(b))).sum())


def _gap(name: str, simulated: xr.DataArray, exact: Arrays) -> xr.DataArray:
    """Return simulated - exact: NaN where either is not finite, and 0 if it is only rounding."""
    gap = (simulated - exact[name]).where(np.isfinite(simulated) & np.isfinite(exact[name]))
    # A standard deviation of zero is rounded on the scale of its mean.
    mean = exact["cost_mean" if _OF[name] == "cost" else "mfpt"]
    size = 1 if name in ("cv", "hit_probability") else mean
    return gap.where(~(abs(gap) <= 1e-12 * size), 0)


def _mean_in_cv(exact: Arrays) -> xr.DataArray:
    """Return what the mean's error adds to n times the variance of log(cv)."""
    cv = exact["fpt_std"] / exact["mfpt"]
    return cv**2 - exact["fpt_skew"] * cv


def _bias_of_stopping(n: xr.DataArray, exact: Arrays) -> Any:
    """Bound the shift in z that comes from rtol stopping sooner where the sample's cv is low."""
    if n.where(n > 0).min() == n.max():
        return 0 * n
    variance = (exact["fpt_excess"] + 2) / 4 + _mean_in_cv(exact)
    return (2 * (variance / n) ** 0.5).fillna(0).clip(max=1)


def _test(name: str, gap: xr.DataArray, n: xr.DataArray, exact: Arrays) -> _Test:
    """Return the z-test of one variable, with the standard error of the exact distribution.

    The sample's own will not do, since a sample that misses the tail also understates its error.
    The errors of a standard deviation and of cv come from the delta method.
    """
    of = _OF[name]
    std = exact[f"{of}_std"]
    skew, excess, squares = (exact[f"{of}_{k}"] for k in ("skew", "excess", "skew_of_squares"))
    root, bias = n**0.5, _bias_of_stopping(n, exact)
    skew_bound: Any
    if name in ("mfpt", "cost_mean", "hit_probability"):
        error = std / root
        z, skew_bound = gap / error, np.maximum(3 * abs(skew), 1.5 * np.sqrt(abs(excess) + 2))
    else:
        of_squares, of_mean = np.maximum(excess + 2, 0), 2 / (n - 1)
        relative = np.sqrt(of_squares + of_mean) / 2
        # With two equally likely values, only the mean's squared error is left to vary.
        two_point = 6 * (of_mean / (of_squares + of_mean)) ** 1.5
        skew_bound = 3 * np.maximum(abs(squares), 3) + two_point * root
        if name == "cv":  # The errors of its two parts partly cancel, but not their tails.
            joint = np.sqrt(np.maximum(relative**2 + _mean_in_cv(exact), relative**2 / 4))
            skew_bound = skew_bound * np.maximum(relative / joint, 1) ** 3
            relative = joint
            bias = bias + (abs(excess) + 6) / (2 * root)
        error = exact[name] * relative / root
        # As a difference of squares, since it is the variance that has no bias.
        z = gap / error * (1 + gap / (2 * exact[name]))
    is_fixed = std == 0
    z = z.where(~is_fixed, np.inf * gap).where(gap != 0, 0)
    return _Test(z, error.where(~is_fixed, 0), (skew_bound / root).where(~is_fixed, 0), bias)


def _allowed(tests: int, skew: Any) -> Any:
    """Return the limit on abs(z) for so many tests, which get half of the false alarms in all."""
    limit = -NormalDist().inv_cdf(_FALSE_ALARMS / 4 / tests)
    return limit + skew * (limit**2 - 1) / 6


def _shared_bias(ds: xr.Dataset, tests: dict[str, _Test]) -> tuple[str, float, float]:
    """Return the variable, value and limit of the least likely sum of z over all cells."""
    sums: list[tuple[Any, ...]] = []
    for name, test in tests.items():
        arrays = xr.broadcast(ds[name], test.z, test.skew, test.bias + 0 * test.z, test.error)
        rows = [array.transpose(..., *{"beta"} & set(array.dims)).values for array in arrays]
        betas = arrays[0].sizes.get("beta", 1)
        by_beta = np.reshape(rows, (len(rows), -1, betas)).transpose(2, 0, 1)
        for values, z, skew, bias, error in by_beta:
            steady = np.flatnonzero(np.isfinite(z) & (skew < 1) & (error > 0))
            # Joined runs may hold one sample twice.
            _, distinct = np.unique([values[steady], error[steady]], axis=1, return_index=True)
            steady = steady[distinct]
            count = max(len(steady), 1)
            z, skew, bias = (terms[steady].sum() / math.sqrt(count) for terms in (z, skew, bias))
            sums.append((name, z, skew / count, bias))
    limits = [(name, z, _allowed(len(sums), skew) + bias) for name, z, skew, bias in sums]
    return max(limits, key=lambda entry: abs(entry[1]) / entry[2])


def _verdict(
    ds: xr.Dataset, exact: Arrays, gaps: Arrays, tests: dict[str, _Test], distances: Arrays
) -> tuple[bool, str]:
    """Return whether the sweep passes every test, and a sentence that names the worst one."""
    count = sum(int(gap.count()) for gap in gaps.values())
    tested, severity = 0, {}
    if count == 0:
        raise ValueError("simulated has no finite value to compare: see its status")
    for name, test in tests.items():
        allowed = _allowed(count, test.skew)
        severity[name] = (abs(test.z) / allowed).fillna(0)
        # Otherwise even a value of zero would pass.
        has_power = allowed * test.error <= exact[name]
        tested += int((gaps[name].notnull() & (has_power | (gaps[name] == 0))).sum())
    worst = max(severity, key=lambda name: float(severity[name].max()))
    outlier = distances[worst].isel(severity[worst].argmax(...) if severity[worst].dims else {})
    biased, shared, limit = _shared_bias(ds, tests)
    consistent = bool(severity[worst].max() <= 1) and abs(shared) <= limit
    verdict = (
        f"{tested} values in {int(gaps['mfpt'].count())} cells "
        f"{'agree' if consistent else 'disagree'} with the exact solver (least likely: {worst} at "
        f"{place(outlier, severity[worst].dims) or 'its one cell'}, {float(outlier):+.1f} standard "
        f"errors; bias shared by all cells: {shared:+.1f} in {biased}, limit {limit:.1f})"
    )
    if tested < count:
        verdict += f"; {count - tested} more have too long a tail to test without a larger n"
    return consistent, verdict
