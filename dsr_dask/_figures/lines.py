"""Simulated points over exact curves."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dsr_dask._figures import style
from dsr_dask._figures.exact_curves import CUT_SHORT, exact_curves
from dsr_dask._figures.ruler import has_order
from dsr_dask._figures.series import (
    Line,
    Series,
    along,
    at,
    mark_doubtful,
    provisional,
    provisional_keys,
)

# An exact curve may go on this far past the simulated points before it leaves the frame.
_HEADROOM = 10


def finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def is_exact(ds: xr.Dataset) -> bool:
    return ds.attrs.get("engine") == "exact"


def exact_for(ds: xr.Dataset, exact: bool | xr.Dataset, across: str) -> xr.Dataset | None:
    if isinstance(exact, xr.Dataset):
        return along(exact, across)
    if is_exact(ds):
        return ds
    return exact_curves(ds, across) if exact and "p_r" in ds.coords else None


def _points(ax: Axes, ds: xr.Dataset, line: Line, x: str, y: str) -> None:
    partial = at(provisional(ds, y), line)
    for chosen, face in ((~partial, line.colour), (partial, "white")):
        values = {name: finite(at(ds[name], line))[chosen] for name in (x, y)}
        errors = {
            f"{axis}err": finite(at(ds[f"{name}_se"], line))[chosen]
            for axis, name in (("x", x), ("y", y))
            if f"{name}_se" in ds
        }
        if chosen.any():
            look = {
                "color": line.colour,
                "markerfacecolor": face,
                "markersize": 3.5,
                "elinewidth": 0.8,
            }
            ax.errorbar(values[x], values[y], fmt=line.marker, **errors, **look)


def draw_lines(
    ax: Axes, ds: xr.Dataset, x: str, y: str, exact: xr.Dataset | None, across: str
) -> tuple[Series, list[Line2D], bool]:
    """Also returns the legend's own keys, and whether the lines have markers."""
    series, simulated = Series(ds, y, across), exact is not ds
    marked_lines = not simulated and (ds.sizes[across] < 16 or series.dashes_repeat)
    for line in series:
        if exact is not None:
            _curve(ax, exact, line, x, y, across, marked_lines)
        if simulated:
            _points(ax, ds, line, x, y)
    keys = []
    if simulated:
        keys.append(style.key("simulated", marker="o", markersize=3.5))
        if exact is not None:
            name = "exact, where\nquick to solve" if exact.attrs.get(CUT_SHORT) else "exact"
            keys.append(style.key(name, linestyle="-", linewidth=1.1))
    keys += provisional_keys(ds, y) + mark_doubtful(ax, ds, x, y)
    return series, keys, simulated or marked_lines


def _curve(
    ax: Axes, exact: xr.Dataset, line: Line, x: str, y: str, across: str, marked: bool
) -> None:
    points = np.array([finite(at(exact[name], line)) for name in (x, y)])
    values = exact[across].values
    apart = np.full(len(values), len(values) == 1 or not has_order(exact, across))
    if across == "p_r":  # Costs jump at p_r = 0, so no line should lead there.
        apart |= values == 0
    look: dict[str, Any] = {"color": line.colour, "linestyle": line.dashes, "linewidth": 1.1}
    marker, spacing = line.marker if marked else "", 1 + len(apart) // 16
    ax.plot(*points[:, ~apart], marker=marker, markersize=3, markevery=spacing, **look)
    if apart.any():
        look["linestyle"] = "none"
        ax.plot(*points[:, apart], marker=marker or "_", markersize=3 if marked else 10, **look)


def fit_axis(ax: Axes, axis: str, ds: xr.Dataset, exact: xr.Dataset | None, name: str) -> None:
    values = finite(ds[name].values.ravel())
    top = _HEADROOM * np.nanmax(values) if np.isfinite(values).any() else np.inf
    if exact is not None:
        values = np.r_[values, finite(exact[name].values.ravel())]
    style.fit_scale(ax, axis, np.minimum(values, top))
    if (values > top).any() and top > 0:
        limits = ax.set_xlim if axis == "x" else ax.set_ylim
        limits(np.nanmin(values) / 1.5, top)
