"""A quantity along p_r, or along any other parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures import labels, style
from dsr_dask._figures.lines import draw_lines, exact_for, fit_axis
from dsr_dask._figures.ruler import PLACE, Ruler, horizontal
from dsr_dask._figures.series import along, selected, why_missing


def curves(
    ds: xr.Dataset,
    quantity: str = "mfpt",
    *,
    x: str | None = None,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    legend: bool = True,
    **selection: Any,
) -> Axes:
    """Any variable of a sweep or a solve against p_r, with error bars and the exact curve.

    ``exact`` may also be False, or a Dataset that holds the curve. Cells without a value are
    marked above the frame by their status. ``x`` names another parameter for the horizontal axis.
    With one p_r, that is N_r or an optional keyword such as ``x_0``, whichever has most values.
    Off the open line, the exact curve has as many points as a few seconds allow.
    """
    ds = selected(ds, (quantity, "p_r", "status"), selection)
    follows_exact = x is None and isinstance(exact, xr.Dataset) and exact["p_r"].size > 1
    across = "p_r" if follows_exact else horizontal(ds, x, quantity)
    ds = along(ds, across)
    reference = exact_for(ds, exact, across)
    reference = reference if reference is not None and quantity in reference else None
    ruler = Ruler(across, ds, reference)
    placed = ruler.placed(ds)
    if reference is not None:
        reference = placed if reference is ds else ruler.placed(reference)
    ax, places, why = style.axes_or_new(ax), placed[PLACE].values, why_missing(ds, quantity)
    series, keys, markers = draw_lines(ax, placed, PLACE, quantity, reference, across)
    for line in series:
        series.mark_missing(ax, line, places, why)
    ruler.draw(ax)
    fit_axis(ax, "y", ds, reference, quantity)
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    ax.autoscale_view(scaley=False)
    ax.set_ylabel(labels.quantity_label(ds, quantity))
    series.finish(ax, keys, legend, markers)
    return ax
