"""Plot a quantity against p_r, the rate or the period, or against any other parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import PLACE, HorizontalAxis, along, dim_of, horizontal
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.lines import Lines, exact_for, in_view, is_fine_along
from dsr_dask._figures.parts.marks import doubtful, why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels
from dsr_dask._figures.parts.series import at, single_values
from dsr_dask._results.recorded_model import is_optimum, tuned_axis


def curves(
    ds: xr.Dataset,
    quantity: str = "mfpt",
    *,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """Draw any variable of a sweep or a solve, with error bars and the exact curve.

    ``x`` is by default p_r, the rate or the period, or if that has one value the parameter that has
    most. ``exact`` may also be False, or a Dataset that holds the curve. Off the walker's infinite
    line, the exact curve has as many points as a few seconds allow. Cells without a value are
    marked above the frame by their status. The value at an infinite period is a level line.
    `dsr_dask.plot` describes ``hue``, ``col`` and the further keywords.
    """
    ds, look = select_cells(ds, (quantity, "status"), keywords, ("p_r",))
    if is_optimum(ds):
        raise ValueError("ds is a result of optimize, which has no curves: use plot.optimum")
    tuned = tuned_axis(ds)
    if is_fine_along(exact, tuned) and tuned in ds.coords and ds[tuned].size == 1:
        x = x or (None if {hue, col} & {tuned, "rate"} else tuned)
    name = horizontal(ds, quantity, x=x, hue=hue, col=col)
    across, notes = dim_of(ds, name), []
    ds = along(ds, across)
    if name == "rate" and np.isinf(ds[name]).any() and ds[name].size > 1:
        ds, notes = _finite_part(ds, name), [style.key(r"not shown: $r = \infty$")]

    def draw(ds: xr.Dataset, panel: Panel) -> None:
        """Draw one panel's values, with the exact curves where there are any."""
        unreset = None
        if name == "period" and np.isinf(ds[name]).any() and np.isfinite(ds[name]).any():
            ds, unreset = _finite_part(ds, name), ds.sel({name: np.inf})
        reference = exact_for(ds, exact, across)
        if reference is None or quantity not in reference:
            reference = None
        elif reference is not ds:
            fixed = single_values(ds, quantity, across)
            reference = reference.sel({k: v for k, v in fixed.items() if k in reference.dims})
            if name in ("rate", "period") and np.isfinite(ds[name]).any():
                reference = _finite_part(reference, name)
        ax, x_axis = panel.ax, HorizontalAxis(name, ds, panel, reference)
        placed = x_axis.placed(ds)
        if reference is not None:
            reference = placed if reference is ds else x_axis.placed(reference)
        places, why = placed[PLACE].values, why_missing(ds, quantity)
        lines = Lines(panel, placed, PLACE, quantity, reference, across, hue)
        for line in lines.series:
            lines.series.mark_missing(line, places, why)
        x_axis.draw()
        panel.fit("y", *in_view(ds, reference, quantity))
        if unreset is not None:
            _draw_without_resets(panel, lines, unreset, quantity)
        ax.update_datalim(np.column_stack([places, places]), updatey=False)
        ax.autoscale_view(scaley=False)
        ax.set_ylabel(labels.quantity_label(ds, quantity))
        lines.keys += notes
        lines.finish(legend)

    return in_panels(draw, ds, col, ax, look)


def _finite_part(ds: xr.Dataset, name: str) -> xr.Dataset:
    return ds.isel({dim_of(ds, name): np.isfinite(ds[name].values)})


def _draw_without_resets(panel: Panel, lines: Lines, ds: xr.Dataset, quantity: str) -> None:
    """Draw the values at an infinite period as level lines, each in the band of its error."""
    name = labels.setting("period", np.inf)
    look: dict[str, Any] = {"linestyle": (0, (1, 3)), "linewidth": 1.5}
    for line in lines.series:
        if np.isfinite(value := at(ds[quantity], line).item()):
            panel.ax.axhline(value, color=line.colour, gid="no resets", **look)
            if np.isfinite(
                error := at(ds.get(f"{quantity}_se", ds[quantity] * np.nan), line).item()
            ):
                panel.ax.axhspan(value - error, value + error, color=line.colour, alpha=0.15, lw=0)
    if np.isfinite(ds[quantity]).any():
        panel.fit("y", *in_view(ds, None, quantity))
        note = ", doubtful error" if doubtful(ds, quantity).any() else ""
        lines.keys.append(style.key(name + note, **look))
    lines.keys += style.count_keys(np.ravel(why_missing(ds, quantity)), f"{name}: ")
