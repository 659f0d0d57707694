"""Time against cost."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._api.choices import at_beta, pareto
from dsr_dask._api.inputs import require_grid
from dsr_dask._figures import labels, style
from dsr_dask._figures.lines import draw_lines, exact_for, finite, fit_axis
from dsr_dask._figures.ruler import horizontal, varying
from dsr_dask._figures.series import along, at, selected, why_missing
from dsr_dask._model.parameters import Shown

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


def _where_found(ds: xr.Dataset) -> xr.Dataset:
    """At p_r = 0 the cost is known even where the time is infinite, and would stretch its axis."""
    return ds.assign(cost_mean=ds["cost_mean"].where(np.isfinite(ds["mfpt"])))


def traded(ds: xr.Dataset) -> str | None:
    """The list in an optimum's goal that trades time for cost, if it has one."""
    return max(varying(ds, Shown.ATTRIBUTE), key=lambda dim: ds.sizes[dim], default=None)


def _curve_axis(ds: xr.Dataset, exact: bool | xr.Dataset) -> str:
    if "p_r_opt" not in ds:
        require_grid("ds", ds, ("p_r",))
        fine = isinstance(exact, xr.Dataset) and exact["p_r"].size > 1
        return "N_r" if horizontal(ds) == "N_r" and not fine else "p_r"
    if (dim := traded(ds)) is None:
        raise ValueError("an optimum has a trade-off only over a list of cost_weight or max_cost")
    return dim


def tradeoff(
    ds: xr.Dataset,
    beta: float | None = None,
    *,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    front: bool = True,
    legend: bool = True,
    **selection: Any,
) -> Axes:
    """Time against cost as p_r varies, with the Pareto front ringed.

    With one p_r, the curves run along N_r; for an optimum, along its list of ``cost_weight`` or
    ``max_cost``. A star marks where each starts. ``beta`` is by default 1, or an optimum's
    ``cost_beta``. The legend counts the cells that are not shown.
    """
    ds = selected(ds, ("mfpt", "cost_mean", "status"), selection)
    beta = ds.attrs.get("cost_beta", 1) if beta is None else beta
    across = _curve_axis(ds, exact)
    ds = along(at_beta(ds, beta), across)
    why = why_missing(ds, "mfpt")
    why = why.where(why != "ok", why_missing(ds, "cost_mean"))
    ds = _where_found(ds)
    reference = exact_for(
        ds, at_beta(exact, beta) if isinstance(exact, xr.Dataset) else exact, across
    )
    if reference is not None and reference is not ds:
        reference = _where_found(reference)
    ax = style.axes_or_new(ax)
    series, keys, markers = draw_lines(ax, ds, "cost_mean", "mfpt", reference, across)
    for line in series:
        cost, time = (at(ds[name], line) for name in ("cost_mean", "mfpt"))
        if reference is None and "p_r_opt" in ds:
            ax.plot(finite(cost), time, color=line.colour, linestyle=line.dashes, linewidth=0.6)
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
    keys.append(style.key(f"lowest {labels.label(across)}", marker="*", markersize=9))
    if front:
        # The cells along a curve are rivals, as those along p_r are.
        best = pareto(ds.rename({across: "p_r"}) if "p_r_opt" in ds else ds, beta).values
        look: dict[str, Any] = {
            "color": style.HIGHLIGHT,
            "marker": "o",
            "markerfacecolor": "none",
            "markersize": 7.5,
            "markeredgewidth": 0.8,
        }
        ax.plot(ds["cost_mean"].values[best], ds["mfpt"].values[best], linestyle="none", **look)
        keys.append(style.key("Pareto front", **look))
    absent = why.values[why.values != "ok"]
    for status, count in zip(*np.unique(absent, return_counts=True), strict=True):
        keys.append(style.key(f"not shown: {count} {status.replace('_', ' ')}"))
    fit_axis(ax, "x", ds, reference, "cost_mean")
    fit_axis(ax, "y", ds, reference, "mfpt")
    if front and best.any() and (beyond := _close_in(ax, ds, best)):
        keys.append(style.key(f"not shown: {beyond} far from the front"))
    ax.set(xlabel=labels.label("cost_mean", beta), ylabel=labels.quantity_label(ds, "mfpt"))
    series.finish(ax, keys, legend, markers)
    return ax
