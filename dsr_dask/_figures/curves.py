"""Plot a quantity against p_r, or against any other parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import PLACE, HorizontalAxis, along, dim_of, horizontal
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.lines import Lines, exact_for, in_view
from dsr_dask._figures.parts.marks import why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels
from dsr_dask._figures.parts.series import single_values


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

    ``x`` is by default p_r, or with one p_r the parameter that has most values. ``exact`` may also
    be False, or a Dataset that holds the curve. Off the infinite line, the exact curve has as many
    points as a few seconds allow. Cells without a value are marked above the frame by their status.
    `dsr_dask.plot` describes ``hue``, ``col`` and the further keywords.
    """
    ds, look = select_cells(ds, (quantity, "p_r", "status"), keywords)
    if isinstance(exact, xr.Dataset) and exact["p_r"].size > 1 and ds["p_r"].size == 1:
        x = x or (None if {hue, col} & {"p_r", "rate"} else "p_r")
    name = horizontal(ds, quantity, x=x, hue=hue, col=col)
    across, notes = dim_of(ds, name), []
    ds = along(ds, across)
    if name == "rate" and np.isinf(ds[name]).any() and ds[name].size > 1:
        ds, notes = ds.isel(p_r=np.isfinite(ds[name])), [style.key(r"not shown: $r = \infty$")]

    def draw(ds: xr.Dataset, panel: Panel) -> None:
        """Draw one panel's values, with the exact curves where there are any."""
        reference = exact_for(ds, exact, across)
        if reference is None or quantity not in reference:
            reference = None
        elif reference is not ds:
            fixed = single_values(ds, quantity, across)
            reference = reference.sel({k: v for k, v in fixed.items() if k in reference.dims})
            if name == "rate":
                reference = reference.isel(p_r=np.isfinite(reference[name]))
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
        ax.update_datalim(np.column_stack([places, places]), updatey=False)
        ax.autoscale_view(scaley=False)
        ax.set_ylabel(labels.quantity_label(ds, quantity))
        lines.keys += notes
        lines.finish(legend)

    return in_panels(draw, ds, col, ax, look)
