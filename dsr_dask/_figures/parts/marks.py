"""Find the values that are missing, provisional or doubtful."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dsr_dask._figures.parts import style


def why_missing(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """Return the status of each value that cannot be drawn, and "ok" for the rest.

    A cost can be infinite in a cell that is otherwise fine.
    """
    values = ds[quantity]
    why = xr.where(values.isnull(), ds["status"], xr.where(np.isinf(values), "infinite", "ok"))
    return why.transpose(*values.dims)


def provisional(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """Return where a value is less precise than was asked for."""
    return ds["status"].isin(["partial", "pending", "failed"]) & np.isfinite(ds[quantity])


def provisional_keys(ds: xr.Dataset, quantity: str) -> list[Line2D]:
    """Return the legend's key for provisional values, if there are any."""
    hollow = provisional(ds, quantity)
    names = [name for name in np.unique(ds["status"]) if (hollow & (ds["status"] == name)).any()]
    return [style.key(f"{' or '.join(names)}, so far", **style.hollow())] if names else []


def doubtful(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """Return where an error bar cannot be trusted. A standard error has its value's mark."""
    flag = ds.get(f"{quantity.removesuffix('_se')}_doubtful", 0)
    # Masking turns a flag into 1, 0 or NaN.
    return (abs(ds[quantity]) < np.inf) & (flag == 1)


def mark_doubtful(ax: Axes, ds: xr.Dataset, x: str, y: str) -> list[Line2D]:
    """Frame the points whose ``x`` or ``y`` is doubtful, and return any key for them."""
    marked = (doubtful(ds, x) | doubtful(ds, y)) & np.isfinite(ds[x] + ds[y])
    xs, ys, marked = xr.broadcast(ds[x], ds[y], marked)
    return style.mark_doubtful(ax, xs.values[marked.values], ys.values[marked.values])
