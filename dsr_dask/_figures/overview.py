"""The natural figure for any result."""

from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr_dask._api.inputs import require_grid
from dsr_dask._figures.curves import curves
from dsr_dask._figures.distributions import distribution
from dsr_dask._figures.optimum import optimum, rounds
from dsr_dask._figures.series import along, selected

_MOST_TARGETS, _MOST_THRESHOLDS = 4, 10


def panels(
    rows: int, columns: int, height: float = 2.9, **sharing: Any
) -> tuple[Figure, np.ndarray]:
    size = 3.4 * columns + 1.5, height * rows + 0.3
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **sharing
    )
    for ax in axes.flat:  # Each panel names its axes, so each needs their numbers too.
        ax.tick_params(labelbottom=True, labelleft=True)
    return figure, axes


def share_legend(figure: Figure, axes: np.ndarray) -> None:
    """Replace the panels' legends by one beside the figure, with every key once."""
    keys: dict[str, Any] = {}
    for ax in axes.flat:
        if legend := ax.get_legend():
            for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
                keys.setdefault(text.get_text(), handle)
            legend.remove()
    if keys:
        look: dict[str, Any] = {
            "loc": "outside right center",
            "frameon": False,
            "fontsize": "small",
        }
        figure.legend(list(keys.values()), list(keys), **look)


def _thinned(ds: xr.Dataset, dim: str, most: int) -> tuple[xr.Dataset, str]:
    if (size := ds.sizes.get(dim, 1)) <= most:
        return ds, ""
    return ds.isel(
        {dim: np.linspace(0, size - 1, most).round().astype(int)}
    ), f"{most} of {size} values of ${dim}$"


def overview(ds: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Figure:
    """Time and cost for a sweep or a solve, p_r* for an optimum, the law for a distribution.

    With ``ax``, only the main panel is drawn. Of a very large grid it shows, and says so,
    a spread of the targets and thresholds.
    """
    ds = selected(ds, (), selection)
    if "mfpt" not in ds or ax is not None:
        main = distribution if "mfpt" not in ds else optimum if "p_r_opt" in ds else curves
        return cast(Figure, main(ds, ax=ax).get_figure(root=True))
    require_grid("ds", ds, ("N_r", "x_T"))
    ds, note = _thinned(ds, "N_r", _MOST_THRESHOLDS)
    if "p_r_opt" in ds:
        figure, axes = panels(1, 2 + ("round" in ds.dims), 3.4)
        optimum(ds, ax=axes[0, 0])
        optimum(ds, "mfpt", ax=axes[0, 1])
        if "round" in ds.dims:
            rounds(along(ds, "x_T").isel(x_T=[-1]), ax=axes[0, 2])
    else:
        ds, targets = _thinned(along(ds, "x_T"), "x_T", _MOST_TARGETS)
        note = "; ".join(filter(None, (note, targets)))
        betas = np.ravel(ds["beta"])
        beta = betas[np.abs(betas - 1).argmin()]
        figure, axes = panels(2, ds.sizes["x_T"], sharex=True)
        for column, x_T in zip(axes.T, ds["x_T"].values, strict=True):
            curves(ds, "mfpt", ax=column[0], x_T=x_T)
            curves(ds, "cost_mean", ax=column[1], x_T=x_T, beta=beta)
    share_legend(figure, axes)
    if note:
        figure.suptitle(f"Showing {note}", fontsize="medium")
    return figure
