"""Plot the optimizer's results: the optimum against a parameter, and the rounds of a search."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import FillBetweenPolyCollection

from dsr_dask._api.recorded import as_result
from dsr_dask._figures.parts import axis_choice, labels, style
from dsr_dask._figures.parts.axis_choice import (
    PLACE,
    TARGET,
    HorizontalAxis,
    along,
    dim_of,
    horizontal,
)
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.lines import finite
from dsr_dask._figures.parts.marks import mark_doubtful, provisional, provisional_keys, why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels
from dsr_dask._figures.parts.series import Series, at
from dsr_dask._results.recorded_model import TUNED_AXES, is_of_walker, tuned_axis

_DASH_EACH: dict[str, Any] = {"linestyle": "none", "marker": "_", "markersize": 10}
_INTERVALS = {f"{name}_opt": (f"{name}_low", f"{name}_high") for name in TUNED_AXES}


def rounds(
    best: xr.Dataset,
    *,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """Draw how a simulated search found its optimum: each round's point, estimate and interval.

    `dsr_dask.plot` describes ``hue``, ``col`` and the further keywords.
    """
    best = as_result("ds", best, lazy=True)
    needed = "round_p_r" if is_of_walker(best) else f"round_{tuned_axis(best)}_opt"
    ds, look = select_cells(best, (needed,), keywords)
    axis_choice.require_axes(ds, "status", hue=hue, col=col)
    return in_panels(partial(_rounds, hue=hue, legend=legend), ds, col, ax, look)


def _rounds(ds: xr.Dataset, panel: Panel, hue: str | None, legend: bool) -> None:
    """Draw each round's estimate, interval and any sampled point against the steps spent so far."""
    name = tuned_axis(ds)
    ax, series = panel.ax, Series(ds, f"round_{name}_opt", panel, "round", hue=hue)
    keys = [
        style.key("estimate", linestyle="-"),
        style.key("95% interval", linestyle="-", linewidth=7, alpha=0.25),
    ]
    # A round of a process samples several values, so there the estimate has the marker.
    marked = f"round_{name}" if f"round_{name}" in ds else f"round_{name}_opt"
    if marked == f"round_{name}":
        keys.append(style.key("sampled", marker="o", markerfacecolor="none", markersize=4))
    shown = finite(np.ravel([ds[marked].values, ds[f"round_{name}_opt"].values]))
    if not is_of_walker(ds):  # Where never resetting is best, the interval's other end is shown.
        ends = [ds[f"{name}_{end}"].where(ds["at_edge"]).values for end in ("low", "high")]
        shown = np.r_[shown, finite(np.ravel(ends))]
    # An interval without an upper end leaves the frame.
    beyond = max(1e3 * np.nanmax(shown, initial=0), 1)
    spent: list[float] = []
    for line in series:
        done = (at(ds["round_steps"], line) > 0) & ~np.isnan(at(ds[marked], line))
        steps = np.nancumsum(at(ds["round_steps"], line))[done]
        spent += steps.tolist()
        estimate, low, high = (
            at(ds[f"round_{name}_{part}"], line)[done] for part in ("opt", "low", "high")
        )
        if done.any() and at(ds["at_edge"], line):  # As reported, which is wider than found.
            low = np.minimum(low, at(ds[f"{name}_low"], line))
            high = np.maximum(high, at(ds[f"{name}_high"], line))
        low, high = np.minimum([low, high], beyond)
        # The first intervals are wide, and must not set the range.
        band = FillBetweenPolyCollection("x", steps, low, high, alpha=0.25, linewidth=0)
        band.set_facecolor(line.colour)
        ax.add_collection(band, autolim=False)
        ax.plot(steps, finite(estimate), **line.curve())
        hollow = line.curve(True, linestyle="none", markerfacecolor="none")
        ax.plot(steps, finite(at(ds[marked], line)[done]), **hollow)
        series.mark_missing(
            line, steps, xr.DataArray(np.where(np.isinf(estimate), "infinite", "ok"))
        )
    keys += style.count_keys(ds["status"].values)
    if panel.mark_rows:  # Infinite estimates set no limits.
        ax.update_datalim([(steps, 1) for steps in spent], updatey=False)
        ax.autoscale_view(scaley=False)
    if np.isfinite(shown).any():
        span = (
            0.7 * np.nanmin(shown),
            min(1.3 * np.nanmax(shown), 1.03 if name == "p_r" else np.inf),
        )
        ax.update_datalim([(1, end) for end in span], updatex=False)
        panel.fit("y", np.r_[shown, span])
        # A process spends most of its steps before it has an estimate, which leaves a short axis.
        if is_of_walker(ds) or max(spent, default=0) > 10 * min(spent, default=0):
            ax.set_xscale("log")
            style.fit_ticks(ax.xaxis, *ax.get_xlim())
    ax.set(xlabel="time steps simulated", ylabel=labels.label(name))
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
    """Draw p_r* with its interval, or another ``quantity`` at the optimum, against the target.

    In continuous time the default is ``rate_opt`` or ``period_opt``. With a single target, ``x``
    is by default the parameter that has most values. ``exact`` is a result of
    ``optimize(method="exact")`` to draw as lines. `dsr_dask.plot` describes the other keywords.
    """
    best = as_result("ds", best, lazy=True)
    tuned = f"{tuned_axis(best)}_opt"
    ds, look = select_cells(best, (quantity or tuned, tuned), keywords, ("N_r", "x_T"))
    shown = quantity or best_setting(ds)
    name = horizontal(ds, shown, x=x, hue=hue, col=col)
    across = dim_of(ds, name)
    curve = None if exact is None else along(exact, across)

    draw = partial(_optimum, quantity=shown, x=name, hue=hue, exact=curve, legend=legend)
    return in_panels(draw, along(ds, across), col, ax, look)


def best_setting(ds: xr.Dataset) -> str:
    """Return the variable to show as the optimum: for a walker in continuous time, the rate."""
    return "rate_opt" if "rate_opt" in ds and axis_choice.in_rates(ds) else f"{tuned_axis(ds)}_opt"


def _optimum(
    ds: xr.Dataset,
    panel: Panel,
    quantity: str,
    x: str,
    hue: str | None,
    exact: xr.Dataset | None,
    legend: bool,
) -> None:
    """Draw one panel of `optimum`: points with error bars, over any exact curves."""
    ax, x_axis, across = panel.ax, HorizontalAxis(x, ds, panel, exact), dim_of(ds, x)
    ds, why = x_axis.placed(ds), why_missing(ds, quantity)
    series, places = Series(ds, quantity, panel, across, hue=hue), ds[PLACE].values
    ordered = axis_choice.has_order(ds, across)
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
            curve = x_axis.placed(exact)[PLACE], finite(at(exact[quantity], line))
            ax.plot(*curve, **line.curve() | ({} if ordered else _DASH_EACH))
        series.mark_missing(line, places, why)
    panel.fit("y", ds[quantity])
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    ax.autoscale_view()
    # Optima go as powers of the target's distance, so one decade is enough.
    power_law = x in TARGET and ordered and 0 < 10 * ds[x].values.min() <= ds[x].values.max()
    x_axis.draw(True if power_law else None)
    name, best = labels.quantity_label(ds, quantity), labels.label(best_setting(ds))
    ax.set_ylabel(name if quantity in _INTERVALS else f"{name} at {best}")
    marks = provisional_keys(ds, quantity) + mark_doubtful(ax, ds, PLACE, quantity)
    series.finish((style.engine_keys() if exact is not None else []) + marks, legend, True, ordered)
