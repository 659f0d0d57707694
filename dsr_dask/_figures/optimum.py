"""Results of the optimizer."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import FillBetweenPolyCollection

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import (
    PLACE,
    TARGET,
    Ruler,
    along,
    dim_of,
    has_order,
    horizontal,
    in_rates,
    require_axes,
)
from dsr_dask._figures.parts.drawn_so_far import Sheet
from dsr_dask._figures.parts.keywords import taken
from dsr_dask._figures.parts.lines import finite
from dsr_dask._figures.parts.marks import mark_doubtful, provisional, provisional_keys, why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels
from dsr_dask._figures.parts.series import Series, at

_DASH_EACH: dict[str, Any] = {"linestyle": "none", "marker": "_", "markersize": 10}
_INTERVALS = {"p_r_opt": ("p_r_low", "p_r_high"), "rate_opt": ("rate_low", "rate_high")}


def rounds(
    best: xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """A simulated search closing on p_r*: each round's sampled point, estimate and interval.

    `dsr_dask.plot` describes ``hue``, ``col`` and the further keywords.
    """
    ds, look = taken(best, ("round_p_r",), keywords)
    require_axes(ds, "status", hue=hue, col=col)
    return in_panels(lambda part, sheet: _rounds(part, sheet, hue, legend), ds, col, ax, look)


def _rounds(ds: xr.Dataset, sheet: Sheet, hue: str | None, legend: bool) -> None:
    ax, series = sheet.ax, Series(ds, "round_p_r", sheet, "round", hue=hue)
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
        # The first intervals are wide, and must not set the range.
        band = FillBetweenPolyCollection("x", steps, low, high, alpha=0.25, linewidth=0)
        band.set_facecolor(line.colour)
        ax.add_collection(band, autolim=False)
        ax.plot(steps, estimate, **line.curve())
        ax.plot(steps, sampled, **line.curve(True, linestyle="none", markerfacecolor="none"))
    for status, count in zip(*np.unique(ds["status"], return_counts=True), strict=True):
        keys += [style.key(f"{count} {status.replace('_', ' ')}")] * (status != "ok")
    if np.isfinite(shown).any():
        span = 0.7 * np.nanmin(shown), min(1.3 * np.nanmax(shown), 1.03)
        ax.update_datalim([(1, end) for end in span], updatex=False)
        sheet.fit("y", np.r_[shown, span])
        ax.set_xscale("log")
        style.fit_ticks(ax.xaxis, *ax.get_xlim())
    ax.set(xlabel="time steps simulated", ylabel=labels.label("p_r"))
    series.finish(keys, legend)


def optimum(
    best: xr.Dataset,
    quantity: str | None = None,
    *,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    exact: xr.Dataset | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """p_r* with its interval, or another ``quantity`` at the optimum, against the target.

    On the continuous clock the default is the best rate, ``rate_opt``. With a single target, ``x``
    is by default the parameter that has most values. ``exact`` is a result of
    ``optimize(method="exact")`` to draw as lines. `dsr_dask.plot` describes the other keywords.
    """
    ds, look = taken(best, (quantity or "p_r_opt", "p_r_opt", "N_r", "x_T"), keywords)
    shown = quantity or best_setting(ds)
    name = horizontal(ds, shown, x=x, hue=hue, col=col)
    across = dim_of(ds, name)
    curve = None if exact is None else along(exact, across)

    def draw(part: xr.Dataset, sheet: Sheet) -> None:
        _optimum(part, shown, sheet, name, hue, curve, legend)

    return in_panels(draw, along(ds, across), col, ax, look)


def best_setting(ds: xr.Dataset) -> str:
    return "rate_opt" if "rate_opt" in ds and in_rates(ds) else "p_r_opt"


def _optimum(
    ds: xr.Dataset,
    quantity: str,
    sheet: Sheet,
    x: str,
    hue: str | None,
    exact: xr.Dataset | None,
    legend: bool,
) -> None:
    ax, ruler, across = sheet.ax, Ruler(x, ds, sheet, exact), dim_of(ds, x)
    ds, why = ruler.placed(ds), why_missing(ds, quantity)
    series, places = Series(ds, quantity, sheet, across, hue=hue), ds[PLACE].values
    ordered = has_order(ds, across)
    for line in series:
        values, errors = finite(at(ds[quantity], line)), None
        if quantity in _INTERVALS:
            errors = finite(np.abs([at(ds[end], line) for end in _INTERVALS[quantity]] - values))
        elif f"{quantity}_se" in ds:
            errors = finite(at(ds[f"{quantity}_se"], line))
        dashes = line.dashes if exact is None and ordered else "none"
        ax.errorbar(places, values, errors, **line.points(linestyle=dashes))
        if (hollow := at(provisional(ds, quantity), line)).any():
            look = line.curve(linestyle="none", zorder=3) | style.hollow() | {"marker": line.marker}
            ax.plot(places[hollow], values[hollow], **look)
        if exact is not None:
            curve = ruler.placed(exact)[PLACE], finite(at(exact[quantity], line))
            ax.plot(*curve, **line.curve() | ({} if ordered else _DASH_EACH))
        series.mark_missing(line, places, why)
    sheet.fit("y", ds[quantity])
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    ax.autoscale_view()
    # Optima go as powers of the target's distance, so one decade is enough.
    power_law = x in TARGET and ordered and 0 < 10 * ds[x].values.min() <= ds[x].values.max()
    ruler.draw(True if power_law else None)
    name, best = labels.quantity_label(ds, quantity), labels.label(best_setting(ds))
    ax.set_ylabel(name if quantity in _INTERVALS else f"{name} at {best}")
    marks = provisional_keys(ds, quantity) + mark_doubtful(ax, ds, PLACE, quantity)
    series.finish((style.engine_keys() if exact is not None else []) + marks, legend, True, ordered)
