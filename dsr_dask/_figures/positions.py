"""Plot the stationary distribution along a line, over a plane, or by node."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from dsr_dask._figures.heatmap import draw_mesh
from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import (
    PLACE,
    HorizontalAxis,
    along,
    dim_of,
    is_text,
    on_network,
)
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.series import Series, at, call_for

_DECADES_SHOWN = 1e-6
_SPACE = "x", "y", "z"


def space_dims(ds: xr.Dataset) -> list[str]:
    return [dim for dim in _SPACE if dim in ds.dims]


def drawn_axes(ds: xr.Dataset, x: str | None, hue: str | None) -> list[str]:
    """Return two dimensions for the map of one cell, or one for the horizontal axis of lines."""
    dims = [dim for dim in space_dims(ds) if dim not in (x, hue)]
    if not (dims := [x, *dims] if x else dims):
        raise ValueError("the selection leaves a single site: select a list or a slice of x")
    return dims[: 2 if ds["status"].size == 1 and hue is None and dims[0] in _SPACE else 1]


def draw_positions(
    ds: xr.Dataset, panel: Panel, x: str | None, hue: str | None, legend: bool
) -> None:
    """Draw a map of one cell, or a line for each of several, summed over other axes of space."""
    kept = drawn_axes(ds, x, hue)
    # Against a parameter, each site has a line.
    summed = [dim for dim in space_dims(ds) if dim not in (*kept, hue) and kept[0] in _SPACE]
    name = _name(ds, summed)
    if summed:
        mass = ds["probability"].sum(summed, skipna=False)
        ds = ds.assign(probability=mass)
        if "probability_se" in ds:
            error = (mass * (1 - mass).clip(0) / float(ds.attrs["n"])) ** 0.5
            ds["probability_se"] = error.where(ds["probability_se"].notnull().any(summed))
    if len(kept) == 2:
        _map(ds, panel, kept, name)
    else:
        _lines(along(ds, dim_of(ds, kept[0])), panel, kept[0], hue, name, legend)


def _word(site: Any) -> str:
    """Write a site within a formula. A node's name is text, so it leaves the mathematics."""
    return f"${labels.as_text(site)}$" if isinstance(site, str) else str(site)


def _name(ds: xr.Dataset, summed: list[str]) -> str:
    site = [k if k in ds.dims else f"{k} = {_word(ds[k].item())}" for k in _SPACE if k in ds.coords]
    total = rf"\sum_{{{', '.join(summed)}}}\," if summed else ""
    return rf"${total}P^\mathrm{{ss}}({', '.join(site)})$"


def _map(ds: xr.Dataset, panel: Panel, dims: list[str], name: str) -> None:
    """Draw one cell's distribution on a logarithmic colour scale, down to 1e-6 of its peak."""
    ax = panel.ax
    mass = ds["probability"].squeeze([dim for dim in ds["probability"].dims if dim not in dims])
    mass = mass.where(mass > _DECADES_SHOWN * mass.fillna(0).max())
    ax.set(xlabel=f"${dims[0]}$", ylabel=f"${dims[1]}$", aspect="equal")
    status = ds["status"].item()
    note = "" if status == "ok" else "; " + ("no stationary law" if status == "none" else status)
    title = labels.title(call_for(ds, "probability").settings) + note
    if mass.isnull().all():
        ax.set(xticks=[], yticks=[])
        panel.finish(False, title)
        return
    for dim in dims:
        filled = mass.dropna(dim, how="all")[dim].values
        # Sites that were selected away stay blank, and the others keep their size.
        mass = mass.reindex({dim: np.arange(filled.min(), filled.max() + 1)})
    edges = [np.r_[mass[dim], mass[dim][-1] + 1] - 0.5 for dim in dims]
    values = np.ma.masked_invalid(mass.transpose(*dims[::-1]).values)
    norm = LogNorm(min(values.min(), values.max() / 10), values.max())
    draw_mesh(panel, edges, values, name, norm)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    panel.finish(False, title)


def _lines(ds: xr.Dataset, panel: Panel, x: str, hue: str | None, name: str, legend: bool) -> None:
    """Draw each cell's distribution against ``x``: a line if exact, and points if simulated."""
    series = Series(ds, "probability", panel, dim_of(ds, x), hue=hue, paired=True)
    ax, simulated, x_axis = panel.ax, "probability_se" in ds, HorizontalAxis(x, ds, panel)
    places, nodes = x_axis.placed(ds)[PLACE].values, on_network(ds) and x in _SPACE
    ax.set_yscale("log")
    size = style.point_size(0.4 if nodes and len(places) > 200 else 0.8)
    for line in series:
        values = at(ds["probability"], line)
        shown = values > _DECADES_SHOWN * np.nan_to_num(values).max()
        points = places[shown], values[shown]
        if simulated:
            errors = at(ds["probability_se"], line)[shown]
            ax.errorbar(*points, errors, **line.points(markersize=size))
        elif nodes:  # Nodes that stand side by side need not be neighbours.
            ring = {"markerfacecolor": "none", "markeredgewidth": 0.8, "markersize": 1.8 * size}
            ax.plot(*points, **line.curve(True, linestyle="none", **ring))
        else:
            ax.plot(*points, **line.curve(series.needs_markers))
    if simulated and (ds["probability"] > 0).any():  # A single walker's bar reaches down to zero.
        rarest = float(ds["probability"].where(ds["probability"] > 0).min())
        ax.set_ylim(bottom=rarest / 3, auto=None)
    x_axis.draw(False if x in _SPACE and not is_text(ds[x].values) else None)
    ax.set(ylabel=name, **({"xlabel": "node, $x$"} if nodes else {}))
    absent = int((ds["status"] == "none").sum())
    keys = [style.key(f"{absent} without a stationary law")] if absent else []
    if series.counterpart:
        keys += style.engine_keys()
        if nodes:
            keys[-1] = style.key("exact", marker="o", markerfacecolor="none")
    series.finish(keys, legend, simulated or nodes, not (simulated or nodes))
