"""A quantity along p_r."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures import style
from dsr_dask._figures.lines import draw_lines, exact_for, fit_axis
from dsr_dask._figures.series import along, at, selected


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
    marked above the frame by their status. With one p_r, the horizontal axis is N_r.
    """
    ds = along(selected(ds, (quantity, "p_r", "status"), selection), "p_r")
    reference = exact_for(ds, exact)
    reference = reference if reference is not None and quantity in reference else None
    across = "p_r"
    if ds.sizes.get("N_r", 1) > 1 and all(d is None or d["p_r"].size == 1 for d in (ds, reference)):
        across = "N_r"
    ax, x = style.axes_or_new(ax), ds[across].values
    series, keys, markers = draw_lines(ax, ds, across, quantity, reference, across)
    for line in series:
        missing = ~np.isfinite(at(ds[quantity], line)) & (at(ds["status"], line) != "ok")
        series.mark_missing(ax, line, x[missing], at(ds["status"], line)[missing])
    style.fit_grid_axis(ax, x)
    fit_axis(ax, "y", ds, reference, quantity)
    ax.update_datalim(np.column_stack([x, x]), updatey=False)
    ax.autoscale_view(scaley=False)
    one_beta = "beta" in ds[quantity].coords and ds["beta"].size == 1
    ax.set(
        xlabel=style.label(across),
        ylabel=style.label(quantity, ds["beta"].item() if one_beta else None),
    )
    series.finish(ax, keys, legend, markers)
    return ax
