"""A result as text to read."""

import math
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

_MOST_ROWS = 500
_ROW_ORDER = ("protocol", "p", "x_T", "N_r", "p_r", "trajectory", "t", "x")
_HEADINGS = {"mfpt": "MFPT", "fpt_std": "std", "cv": "CV", "p_r_opt": "p_r*", "cost_mean": "cost"}
_SHOWN = (
    *("p_r_opt", "p_r_low", "p_r_high", "at_edge", "objective", "mfpt", "fpt_std", "cv"),
    *("cost_mean", "fpt", "cost", "pmf", "survival", "probability", "n", "status"),
)


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place.

    >>> with_error(89.0691, 0.857), with_error(1.23456e8, 2.5e6)
    ('89.07 ± 0.86', '(1.235 ± 0.025)e+08')
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return _plain(value)
    size = math.floor(math.log10(max(abs(value), error)))
    shift = size if not -4 <= size < 6 else 0
    value, error = value / 10.0**shift, error / 10.0**shift
    places = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    text = " ± ".join(f"{round(v, places):.{max(places, 0)}f}" for v in (value, error))
    return f"({text})e{shift:+03}" if shift else text


def _plain(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.7g}"
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def _heading(ds: xr.Dataset) -> str:
    facts = {
        name: ds[name].item() for name in _ROW_ORDER if name in ds.coords and name not in ds.dims
    }
    for name in ("seed", "n", "rtol", "cost_weight", "cost_beta", "max_cost"):
        uses_cost = ds.attrs.get("cost_weight") or "max_cost" in ds.attrs
        if name in ds.attrs and ("cost" not in name or uses_cost):
            facts[name] = ds.attrs[name]
    listed = ", ".join(f"{name} = {_plain(value)}" for name, value in facts.items())
    return f"{ds.attrs['function']} ({ds.attrs['engine']}): {listed}"


def _footing(ds: xr.Dataset) -> str:
    counts = Counter(ds["status"].values.ravel().tolist())
    total, done = counts.total(), counts.total() - counts["pending"]
    text = f"{done:,} of {total:,} cells done ({100 * done // total}%): "
    text += ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    if "steps" in ds and ds.attrs["engine"] == "simulate":
        text += f"; {ds['steps'].values.sum(dtype=float):.3g} steps"
        text += "; ± is one standard error" + (", low to high is 95%" if "p_r_low" in ds else "")
    return text


def describe(ds: xr.Dataset, everything: bool = False) -> str:
    dims = [dim for dim in _ROW_ORDER if dim in ds.dims]
    shape = tuple(ds.sizes[dim] for dim in dims)
    count = math.prod(shape) if everything else min(math.prod(shape), _MOST_ROWS)
    rows = dict(zip(dims, np.unravel_index(np.arange(count), shape), strict=True))

    def pick(array: xr.DataArray) -> list:
        return list(
            np.broadcast_to(
                array.values[tuple(rows[str(dim)] for dim in array.dims)], count
            ).tolist()
        )

    def column(name: str, **where: Any) -> list[str]:
        values = pick(ds[name].isel(where))
        if f"{name}_se" not in ds:
            return list(map(_plain, values))
        return list(map(with_error, values, pick(ds[f"{name}_se"].isel(where))))

    columns = {
        dim: [f"{v:.5g}" if isinstance(v, float) else str(v) for v in pick(ds[dim])] for dim in dims
    }
    for name in _SHOWN:
        if name not in ds or (name == "objective" and not ds.attrs.get("cost_weight")):
            continue
        heading = _HEADINGS.get(name, name.removeprefix("p_r_"))
        if "beta" not in ds[name].dims:
            columns[heading] = column(name)
        for k, beta in enumerate(ds["beta"].values if "beta" in ds[name].dims else ()):
            columns[f"{heading}(beta={beta:g})"] = column(name, beta=k)
    widths = [max(len(heading), *map(len, cells)) for heading, cells in columns.items()]
    table = [list(columns), *zip(*columns.values(), strict=True)]
    lines = [_heading(ds), *("  ".join(map(str.rjust, row, widths)) for row in table)]
    if count < math.prod(shape):
        lines.append(f"... and {math.prod(shape) - count:,} more rows (dsr-dask show STORE --all)")
    return "\n".join([*lines, _footing(ds)] if "status" in ds else lines)
