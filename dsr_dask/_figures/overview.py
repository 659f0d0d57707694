"""The natural figure for any result."""

from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr_dask._api.inputs import require_grid
from dsr_dask._figures import labels
from dsr_dask._figures.curves import curves
from dsr_dask._figures.distributions import distribution
from dsr_dask._figures.optimum import optimum, rounds
from dsr_dask._figures.ruler import horizontal
from dsr_dask._figures.series import along, selected
from dsr_dask._figures.tradeoff import traded, tradeoff
from dsr_dask._model.parameters import AXES

_MOST_TARGETS, _MOST_THRESHOLDS, _MOST_OTHERS = 4, 10, 20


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


def _thinned(ds: xr.Dataset, across: str) -> tuple[xr.Dataset, str]:
    """Few enough lines to read, and a note of what is left out."""
    most = {"N_r": _MOST_THRESHOLDS, "x_T": _MOST_TARGETS}
    dims = [dim for dim in AXES if ds.sizes.get(dim, 1) > 1 and dim != across]
    others = [dim for dim in dims if dim not in most]
    room, notes = _MOST_OTHERS, []
    for k, dim in enumerate(sorted(others, key=lambda dim: ds.sizes[dim])):
        most[dim] = min(ds.sizes[dim], max(1, int(room ** (1 / (len(others) - k)))))
        room //= most[dim]
    for dim in dims:
        if (size := ds.sizes[dim]) > most[dim]:
            ds = ds.isel({dim: np.linspace(0, size - 1, most[dim]).round().astype(int)})
            notes.append(f"{most[dim]} of {size} values of {labels.label(dim)}")
    return ds, "; ".join(notes)


def overview(ds: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Figure:
    """Time and cost for a sweep or a solve, p_r* for an optimum, the law for a distribution.

    An optimum over a list of ``cost_weight`` or ``max_cost`` also gets its trade-off curve.
    With ``ax``, only the main panel is drawn. Of a very large grid it shows, and says so,
    a spread of the values.
    """
    ds = selected(ds, (), selection)
    if "mfpt" not in ds or ax is not None:
        of_optimum = tradeoff if traded(ds) else optimum
        main = distribution if "mfpt" not in ds else of_optimum if "p_r_opt" in ds else curves
        return cast(Figure, main(ds, ax=ax).get_figure(root=True))
    require_grid("ds", ds, ("N_r", "x_T"))
    across = horizontal(ds)
    ds, note = _thinned(ds, across)
    if "p_r_opt" in ds:
        figure, axes = panels(1, 2 + ("round" in ds.dims), 3.4)
        optimum(ds, x=across, ax=axes[0, 0])
        if traded(ds):
            tradeoff(ds, ax=axes[0, 1])
        else:
            optimum(ds, "mfpt", x=across, ax=axes[0, 1])
        if "round" in ds.dims:
            last = {dim: [-1] for dim in AXES if dim in ds.dims and dim != "N_r"}
            rounds(_thinned(ds.isel(last), "round")[0], ax=axes[0, 2])
    else:
        ds = along(ds, "x_T")
        betas = np.ravel(ds["beta"])
        beta = betas[np.abs(betas - 1).argmin()]
        figure, axes = panels(2, ds.sizes["x_T"], sharex=True)
        for column, x_T in zip(axes.T, ds["x_T"].values, strict=True):
            curves(ds, "mfpt", x=across, ax=column[0], x_T=x_T)
            curves(ds, "cost_mean", x=across, ax=column[1], x_T=x_T, beta=beta)
    share_legend(figure, axes)
    if note:
        figure.suptitle(f"Showing {note}", fontsize="medium")
    return figure
