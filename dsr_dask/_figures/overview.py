"""The natural figure for any result."""

import itertools
import math
from collections.abc import Callable
from functools import partial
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
from dsr_dask._figures.heatmap import heatmap
from dsr_dask._figures.lines import exact_for, is_exact
from dsr_dask._figures.optimum import optimum, rounds
from dsr_dask._figures.positions import space_dims
from dsr_dask._figures.ruler import horizontal, target_plane
from dsr_dask._figures.series import along, selected
from dsr_dask._figures.tradeoff import traded, tradeoff
from dsr_dask._model.parameters import AXES
from dsr_dask._results.columns import HITS

_MOST_TARGETS, _MOST_THRESHOLDS, _MOST_OTHERS = 4, 10, 20
_MOST_MAPS = 3


def panels(
    rows: int, columns: int, height: float = 2.9, width: float = 3.4, **sharing: Any
) -> tuple[Figure, np.ndarray]:
    size = width * columns + 1.5, height * rows + 0.3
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
    room = _MOST_OTHERS
    for k, dim in enumerate(sorted(others, key=lambda dim: ds.sizes[dim])):
        most[dim] = min(ds.sizes[dim], max(1, int(room ** (1 / (len(others) - k)))))
        room //= most[dim]
    return _spread(ds, {dim: most[dim] for dim in dims})


def _spread(ds: xr.Dataset, most: dict[str, int]) -> tuple[xr.Dataset, str]:
    notes = []
    for dim, count in most.items():
        if (size := ds.sizes[dim]) > count:
            ds = ds.isel({dim: np.linspace(0, size - 1, count).round().astype(int)})
            notes.append(f"{count} of {size} values of {labels.label(dim)}")
    return ds, "; ".join(notes)


def _is_mapped(ds: xr.Dataset) -> bool:
    """A few targets at many p_r say more as curves."""
    if "probability" in ds:
        return len(space_dims(ds)) > 1
    plane = target_plane(ds)
    return bool(plane) and math.prod(ds.sizes[dim] for dim in plane) > ds.sizes.get("p_r", 1)


def _hits(ds: xr.Dataset) -> list[str]:
    return [HITS] * (HITS in ds)


def _maps(ds: xr.Dataset) -> tuple[Figure, str]:
    """The quantities of one cell side by side, or a column for each of a few cells."""
    others = [dim for dim in AXES if ds.sizes.get(dim, 1) > 1 and dim not in target_plane(ds)]
    longest = sorted(others, key=lambda dim: -ds.sizes[dim])[:1]
    ds, note = _spread(ds, {dim: _MOST_MAPS if dim in longest else 1 for dim in others})
    parts = [ds.isel({dim: [k]}) for dim in longest for k in range(ds.sizes[dim])] or [ds]
    draws: list[Callable[..., Axes]] = [distribution]
    if "mfpt" in ds:
        names = ["p_r_opt", "mfpt"] if "p_r_opt" in ds else ["mfpt", "cost_mean"]
        draws = [partial(heatmap, quantity=name) for name in names + _hits(ds)]
    figure, axes = panels(*((len(draws), len(parts)) if longest else (1, len(draws))), 3.4, 4.2)
    for ax, (draw, part) in zip(axes.flat, itertools.product(draws, parts), strict=True):
        draw(part, ax=ax)
    return figure, note


def _optima(ds: xr.Dataset, across: str) -> tuple[Figure, np.ndarray]:
    figure, axes = panels(1, 2 + ("round" in ds.dims), 3.4)
    optimum(ds, x=across, ax=axes[0, 0])
    if traded(ds):
        tradeoff(ds, ax=axes[0, 1])
    else:
        optimum(ds, "mfpt", x=across, ax=axes[0, 1])
    if "round" in ds.dims:
        last = {dim: [-1] for dim in AXES if dim in ds.dims and dim != "N_r"}
        rounds(_thinned(ds.isel(last), "round")[0], ax=axes[0, 2])
    return figure, axes


def _curves(ds: xr.Dataset, across: str) -> tuple[Figure, np.ndarray]:
    ds, names = along(along(ds, "x_T"), across), ["mfpt", "cost_mean", *_hits(ds)]
    columns = [{}] if across == "x_T" else [{"x_T": x_T} for x_T in ds["x_T"].values.tolist()]
    # One solve serves every panel.
    solved = None if is_exact(ds) else exact_for(ds, True, across)
    figure, axes = panels(len(names), len(columns), sharex=True)
    for column, where in zip(axes.T, columns, strict=True):
        exact = False if solved is None else solved.sel(where)
        for ax, name in zip(column, names, strict=True):
            curves(ds.sel(where), name, x=across, ax=ax, exact=exact)
    return figure, axes


def _main_panel(ds: xr.Dataset) -> Callable[..., Axes]:
    if "mfpt" not in ds:
        return distribution
    if (plane := target_plane(ds)) and ds["status"].size == ds[plane[0]].size * ds[plane[1]].size:
        return partial(heatmap, quantity="p_r_opt" if "p_r_opt" in ds else "mfpt")
    return curves if "p_r_opt" not in ds else tradeoff if traded(ds) else optimum


def overview(ds: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> Figure:
    """Time and cost for a sweep or a solve, p_r* for an optimum, the law for a distribution.

    An optimum over a list of ``cost_weight`` or ``max_cost`` also gets its trade-off curve.
    Absorbing walls add ``hit_probability``, and a plane of targets gives maps.
    With ``ax``, only the main panel is drawn. Of a very large grid it shows, and says so,
    a spread of the values.
    """
    ds = selected(ds, (), selection)
    if ax is not None or not ("mfpt" in ds or _is_mapped(ds)):
        return cast(Figure, _main_panel(ds)(ds, ax=ax).get_figure(root=True))
    if "mfpt" in ds:
        require_grid("ds", ds, ("N_r", "x_T"))
    if "beta" in ds.dims and "p_r_opt" not in ds:
        ds = ds.isel(beta=np.abs(ds["beta"].values - 1).argmin())
    if _is_mapped(ds):
        figure, note = _maps(ds)
    else:
        ds, note = _thinned(ds, across := horizontal(ds))
        figure, axes = (_optima if "p_r_opt" in ds else _curves)(ds, across)
        share_legend(figure, axes)
    if note:
        figure.suptitle(f"Showing {note}", fontsize="medium")
    return figure
