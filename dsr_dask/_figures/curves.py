"""Quantities along p_r."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dsr_dask._api.choices import at_beta, pareto
from dsr_dask._figures import style
from dsr_dask._figures.series import Line, Series, along, at, exact_curves, selected

# An exact curve may go on this far past the simulated points before it leaves the frame.
_HEADROOM = 10


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _exact_for(ds: xr.Dataset, exact: bool | xr.Dataset) -> xr.Dataset | None:
    if isinstance(exact, xr.Dataset):
        return along(exact, "p_r")
    if ds.attrs.get("engine") == "exact":
        return ds
    return exact_curves(ds) if exact else None


def _points(ax: Axes, ds: xr.Dataset, line: Line, x: str, y: str) -> None:
    """Partial cells are hollow."""
    partial = at(ds["status"], line) == "partial"
    for chosen, face in ((~partial, line.colour), (partial, "white")):
        values = {name: _finite(at(ds[name], line))[chosen] for name in (x, y)}
        errors = {
            f"{axis}err": at(ds[f"{name}_se"], line)[chosen]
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


def _draw(
    ax: Axes, ds: xr.Dataset, x: str, y: str, exact: xr.Dataset | None
) -> tuple[Series, list[Line2D]]:
    series, simulated = Series(ds[y], "p_r"), exact is not ds
    for line in series:
        if exact is not None:
            curve = (_finite(at(exact[name], line)) for name in (x, y))
            marker = line.marker if not simulated and ds.sizes["p_r"] < 16 else ""
            ax.plot(
                *curve,
                color=line.colour,
                linestyle=line.dashes,
                linewidth=1.1,
                marker=marker,
                markersize=3,
            )
        if simulated:
            _points(ax, ds, line, x, y)
    keys = []
    if simulated:
        keys.append(style.key("simulated", marker="o", markersize=3.5))
        keys += [style.key("exact", linestyle="-", linewidth=1.1)] * (exact is not None)
    if (ds["status"] == "partial").any():
        keys.append(style.key("partial", marker="o", markersize=3.5, markerfacecolor="white"))
    return series, keys


def _fit(ax: Axes, axis: str, ds: xr.Dataset, exact: xr.Dataset | None, name: str) -> None:
    values = _finite(ds[name].values.ravel())
    top = _HEADROOM * np.nanmax(values) if np.isfinite(values).any() else np.inf
    if exact is not None:
        values = np.r_[values, _finite(exact[name].values.ravel())]
    style.fit_scale(ax, axis, np.minimum(values, top))
    if (values > top).any() and top > 0:
        limits = ax.set_xlim if axis == "x" else ax.set_ylim
        limits(np.nanmin(values) / 1.5, top)


def curves(
    ds: xr.Dataset,
    quantity: str = "mfpt",
    *,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    legend: bool = True,
    **selection: Any,
) -> Axes:
    """Any variable of a sweep or a solve against p_r, with error bars and the exact curve.

    ``exact`` may also be False, or a Dataset that holds the curve. Cells without a value are
    marked above the frame by their status.
    """
    ds = along(selected(ds, (quantity, "p_r", "status"), selection), "p_r")
    reference = _exact_for(ds, exact)
    reference = reference if reference is not None and quantity in reference else None
    ax = style.axes_or_new(ax)
    series, keys = _draw(ax, ds, "p_r", quantity, reference)
    p_r = ds["p_r"].values
    for line in series:
        missing = ~np.isfinite(at(ds[quantity], line)) & (at(ds["status"], line) != "ok")
        series.mark_missing(ax, line, p_r[missing], at(ds["status"], line)[missing])
    style.fit_scale(ax, "x", p_r)
    _fit(ax, "y", ds, reference, quantity)
    ax.update_datalim(np.column_stack([p_r, p_r]), updatey=False)
    ax.autoscale_view(scaley=False)
    one_beta = "beta" in ds[quantity].coords and ds["beta"].size == 1
    ax.set(
        xlabel=style.label("p_r"),
        ylabel=style.label(quantity, ds["beta"].item() if one_beta else None),
    )
    series.finish(ax, keys, legend, markers=reference is not ds)
    return ax


def tradeoff(
    ds: xr.Dataset,
    beta: float = 1,
    *,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    front: bool = True,
    legend: bool = True,
    **selection: Any,
) -> Axes:
    """Time against cost as p_r varies, with the Pareto front ringed.

    A star marks each curve's lowest p_r. The legend counts the cells that have no value.
    """
    ds = along(at_beta(selected(ds, ("mfpt", "cost_mean", "p_r"), selection), beta), "p_r")
    reference = _exact_for(ds, at_beta(exact, beta) if isinstance(exact, xr.Dataset) else exact)
    ax = style.axes_or_new(ax)
    series, keys = _draw(ax, ds, "cost_mean", "mfpt", reference)
    for line in series:
        cost, time = (at(ds[name], line) for name in ("cost_mean", "mfpt"))
        for first in np.flatnonzero(np.isfinite(time + cost))[:1]:
            ax.plot(
                cost[first],
                time[first],
                "*",
                color=line.colour,
                markersize=10,
                markeredgecolor="k",
                markeredgewidth=0.4,
                zorder=4,
            )
    keys.append(style.key("lowest $p_r$", marker="*", markersize=9))
    if front:
        best = pareto(ds, beta).values
        look: dict[str, Any] = {
            "color": style.HIGHLIGHT,
            "marker": "o",
            "markerfacecolor": "none",
            "markersize": 7.5,
            "markeredgewidth": 0.8,
        }
        ax.plot(ds["cost_mean"].values[best], ds["mfpt"].values[best], linestyle="none", **look)
        keys.append(style.key("Pareto front", **look))
    absent = ds["status"].values[~np.isfinite((ds["mfpt"] + ds["cost_mean"]).values)]
    for status, count in zip(*np.unique(absent, return_counts=True), strict=True):
        keys.append(style.key(f"not shown: {count} {status.replace('_', ' ')}"))
    _fit(ax, "x", ds, reference, "cost_mean")
    _fit(ax, "y", ds, reference, "mfpt")
    ax.set(xlabel=style.label("cost_mean", beta), ylabel=style.label("mfpt"))
    series.finish(ax, keys, legend, markers=reference is not ds)
    return ax
