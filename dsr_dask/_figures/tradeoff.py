"""Time against cost."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._api.choices import at_beta, pareto
from dsr_dask._figures import style
from dsr_dask._figures.lines import draw_lines, exact_for, finite, fit_axis
from dsr_dask._figures.series import along, at, selected

# The frame ends at these multiples of the front's highest values.
_AROUND_FRONT = {"cost_mean": 5, "mfpt": 2}


def _close_in(ax: Axes, ds: xr.Dataset, front: np.ndarray) -> int:
    """Keep astronomical cells from squeezing the front into a corner, and count those cut off."""
    beyond = np.zeros(front.shape, bool)
    for axis, name in (("x", "cost_mean"), ("y", "mfpt")):
        values = finite(ds[name].values)
        low, top = np.nanmin(values), _AROUND_FRONT[name] * values[front].max()
        if top > 0 and (values > top).any():
            style.fit_scale(ax, axis, np.minimum(values, top))
            (ax.set_xlim if axis == "x" else ax.set_ylim)(low / 1.2, top)
            beyond |= values > top
    return int(beyond.sum())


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

    A star marks each curve's lowest p_r. The legend counts the cells that are not shown.
    """
    ds = along(at_beta(selected(ds, ("mfpt", "cost_mean", "p_r"), selection), beta), "p_r")
    # At p_r = 0 the cost is known even where the time is infinite, and would stretch its axis.
    ds = ds.assign(cost_mean=ds["cost_mean"].where(np.isfinite(ds["mfpt"])))
    reference = exact_for(ds, at_beta(exact, beta) if isinstance(exact, xr.Dataset) else exact)
    ax = style.axes_or_new(ax)
    series, keys, markers = draw_lines(ax, ds, "cost_mean", "mfpt", reference)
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
    fit_axis(ax, "x", ds, reference, "cost_mean")
    fit_axis(ax, "y", ds, reference, "mfpt")
    if front and best.any() and (beyond := _close_in(ax, ds, best)):
        keys.append(style.key(f"not shown: {beyond} far from the front"))
    ax.set(xlabel=style.label("cost_mean", beta), ylabel=style.label("mfpt"))
    series.finish(ax, keys, legend, markers)
    return ax
