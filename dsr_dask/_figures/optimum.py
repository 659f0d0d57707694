"""Results of the optimizer."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures import labels, style
from dsr_dask._figures.lines import finite
from dsr_dask._figures.ruler import PLACE, Ruler, has_order, horizontal
from dsr_dask._figures.series import (
    Series,
    along,
    at,
    mark_doubtful,
    provisional,
    provisional_keys,
    selected,
    why_missing,
)

_DASH_EACH = {"linestyle": "none", "marker": "_", "markersize": 10}


def rounds(
    best: xr.Dataset, *, ax: Axes | None = None, legend: bool = True, **selection: Any
) -> Axes:
    """A simulated search closing on p_r*: each round's sampled point, estimate and interval."""
    ds = selected(best, ("round_p_r",), selection)
    ax, series = style.axes_or_new(ax), Series(ds, "round_p_r")
    keys = [
        style.key("estimate", linestyle="-"),
        style.key("95% interval", linestyle="-", linewidth=7, alpha=0.25),
        style.key("sampled", marker="o", markerfacecolor="none", markersize=4),
    ]
    shown = np.r_[ds["round_p_r"].values.ravel(), ds["round_p_r_opt"].values.ravel()]
    for line in series:
        done = at(ds["round_steps"], line) > 0
        steps = np.cumsum(at(ds["round_steps"], line)[done])
        sampled, estimate, low, high = (
            at(ds[f"round_p_r{part}"], line)[done] for part in ("", "_opt", "_low", "_high")
        )
        if done.any() and at(ds["at_edge"], line):  # As reported, which is wider than found.
            low = np.minimum(low, at(ds["p_r_low"], line))
            high = np.maximum(high, at(ds["p_r_high"], line))
        ax.fill_between(steps, low, high, color=line.colour, alpha=0.25, linewidth=0)
        ax.plot(steps, estimate, color=line.colour, linestyle=line.dashes)
        ax.plot(
            steps, sampled, line.marker, color=line.colour, markerfacecolor="none", markersize=4
        )
    for status, count in zip(*np.unique(ds["status"], return_counts=True), strict=True):
        keys += [style.key(f"{count} {status.replace('_', ' ')}")] * (status != "ok")
    if np.isfinite(shown).any():
        span = 0.6 * np.nanmin(shown), min(1.4 * np.nanmax(shown), 1.08)
        style.fit_scale(ax, "y", np.r_[shown, span])
        ax.set(xscale="log", ylim=span)
        style.fit_scale(ax, "x", ax.get_xlim())
    ax.set(xlabel="time steps simulated", ylabel=labels.label("p_r"))
    series.finish(ax, keys, legend)
    return ax


def optimum(
    best: xr.Dataset,
    quantity: str = "p_r_opt",
    *,
    x: str | None = None,
    ax: Axes | None = None,
    exact: xr.Dataset | None = None,
    legend: bool = True,
    **selection: Any,
) -> Axes:
    """p_r* with its interval, or another variable at the optimum, against the target.

    ``x`` names another parameter for the horizontal axis. With a single target, that is N_r or
    an optional keyword such as ``cost_weight``, whichever has most values. ``exact`` is a result
    of ``optimize(method="exact")`` to draw as lines.
    """
    ds = selected(best, (quantity, "p_r_opt", "N_r", "x_T"), selection)
    across = horizontal(ds, x, quantity)
    ds, exact = along(ds, across), None if exact is None else along(exact, across)
    ruler = Ruler(across, ds, exact)
    ds, why = ruler.placed(ds), why_missing(ds, quantity)
    ax, series, places = style.axes_or_new(ax), Series(ds, quantity, across), ds[PLACE].values
    joined = exact is None and has_order(ds, across)
    for line in series:
        values, errors = at(ds[quantity], line), None
        if quantity == "p_r_opt":
            errors = np.abs([at(ds["p_r_low"], line), at(ds["p_r_high"], line)] - values)
        elif f"{quantity}_se" in ds:
            errors = finite(at(ds[f"{quantity}_se"], line))
        look: dict[str, Any] = {"color": line.colour, "linewidth": 1.1}
        dashes = line.dashes if joined else "none"
        ax.errorbar(
            places,
            finite(values),
            errors,
            marker=line.marker,
            markersize=4,
            linestyle=dashes,
            **look,
        )
        if (hollow := at(provisional(ds, quantity), line)).any():
            face: dict[str, Any] = {
                "marker": line.marker,
                "markersize": 4,
                "markerfacecolor": "white",
            }
            ax.plot(places[hollow], values[hollow], linestyle="none", zorder=3, **face, **look)
        if exact is not None:
            curve = ruler.placed(exact)[PLACE], finite(at(exact[quantity], line))
            look |= {"linestyle": line.dashes} if has_order(ds, across) else _DASH_EACH
            ax.plot(*curve, **look)
        series.mark_missing(ax, line, places, why)
    style.fit_scale(ax, "y", ds[quantity])
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    ax.autoscale_view()
    ruler.draw(ax)
    name = labels.quantity_label(ds, quantity)
    ax.set_ylabel(name if quantity == "p_r_opt" else f"{name} at $p_r^*$")
    keys = [
        style.key("simulated", marker="o", markersize=4),
        style.key("exact", linestyle="-", linewidth=1.1),
    ]
    marks = provisional_keys(ds, quantity) + mark_doubtful(ax, ds, PLACE, quantity)
    series.finish(ax, (keys if exact is not None else []) + marks, legend)
    return ax
