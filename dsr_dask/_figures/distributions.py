"""The laws of the first-passage time and of the position."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures import labels, style
from dsr_dask._figures.positions import draw_positions
from dsr_dask._figures.series import Series, selected


def distribution(
    ds: xr.Dataset, *, ax: Axes | None = None, legend: bool = True, **selection: Any
) -> Axes:
    """Draw a result of ``stationary``, ``first_passage`` or ``sample``.

    Exact laws are lines and simulated ones are points, so draw both on one ``ax`` to compare.
    In 2D and 3D one cell's stationary law is a map, summed over z. Several cells give the law of
    x alone, and ``y=0`` or ``z=0`` gives a cut. On a network there is a point for each node.
    """
    ds = selected(ds, (), selection)
    if not {"probability", "pmf", "fpt"} & set(ds.data_vars):
        raise ValueError("ds must come from stationary, first_passage or sample")
    ax = style.axes_or_new(ax)
    (draw_positions if "probability" in ds else _time)(ds, ax, legend)
    return ax


def _time(ds: xr.Dataset, ax: Axes, legend: bool) -> None:
    ax.set_yscale("log")
    colours, time = style.ordered_colours(3), labels.time_symbol(ds)
    if "pmf" in ds:
        t, pmf = ds["t"].values, ds["pmf"].values
        ax.plot(
            t,
            ds["survival"],
            color=colours[2],
            linewidth=1.1,
            label=f"$P({time} > t)$, exact",
        )
        ax.plot(
            t[pmf > 0],
            pmf[pmf > 0],
            ".",
            color=colours[0],
            markersize=2.5,
            label=f"$P({time} = t)$, exact",
        )
    else:
        times = np.sort(ds["fpt"].values)
        t = np.unique(np.linspace(0, times[-1], 40).astype(times.dtype))[:-1]
        survival = 1 - np.searchsorted(times, t, "right") / len(times)
        # The last few survivors' bars would reach to the bottom of a logarithmic axis.
        enough = survival * len(times) > 2
        t, survival = t[enough], survival[enough]
        errors = np.sqrt(survival * (1 - survival) / len(times))
        name = f"$P({time} > t)$, simulated"
        ax.errorbar(
            t, survival, errors, fmt="o", color=colours[1], markersize=3, elinewidth=0.8, label=name
        )
    ax.set(xlabel="$t$", ylabel="probability")
    Series(ds, "pmf" if "pmf" in ds else "fpt").finish(ax, [], legend=False)
    if legend:
        style.legend_beside(ax, ax.get_legend_handles_labels()[0])
