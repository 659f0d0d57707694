"""The stationary law: along a line, over a plane, or by node."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from dsr_dask._figures import style
from dsr_dask._figures.ruler import PLACE, Ruler, is_text, on_network
from dsr_dask._figures.series import Series, at

_DECADES_SHOWN = 1e-6
_SPACE = "x", "y", "z"


def space_dims(ds: xr.Dataset) -> list[str]:
    return [dim for dim in _SPACE if dim in ds.dims]


def draw_positions(ds: xr.Dataset, ax: Axes, legend: bool) -> None:
    """A map of one cell, or a line for each of several. Further axes of space are summed over."""
    if not (dims := space_dims(ds)):
        raise ValueError("the selection leaves a single site: select a list or a slice of x")
    kept = dims[: 2 if ds["status"].size == 1 else 1]
    name = _name(ds, summed := dims[len(kept) :])
    if summed:
        law = ds["probability"].sum(summed, skipna=False)
        ds = ds.assign(probability=law)
        if "probability_se" in ds:
            ds["probability_se"] = (law * (1 - law).clip(0) / float(ds.attrs["n"])) ** 0.5
    if len(kept) == 2:
        _map(ds, ax, kept, name)
    else:
        _lines(ds, ax, kept[0], name, legend)


def _name(ds: xr.Dataset, summed: list[str]) -> str:
    site = [k if k in ds.dims else f"{k} = {ds[k].item()}" for k in _SPACE if k in ds.coords]
    total = rf"\sum_{{{', '.join(summed)}}}\," if summed else ""
    return rf"${total}P^\mathrm{{ss}}({', '.join(site)})$"


def _map(ds: xr.Dataset, ax: Axes, dims: list[str], name: str) -> None:
    law = ds["probability"].squeeze([dim for dim in ds["probability"].dims if dim not in dims])
    law = law.where(law > _DECADES_SHOWN * law.fillna(0).max())
    ax.set(xlabel=f"${dims[0]}$", ylabel=f"${dims[1]}$", aspect="equal", facecolor="0.92")
    status = ds["status"].item()
    note = "" if status == "ok" else "; " + ("no stationary law" if status == "none" else status)
    title = Series(ds, "probability").title() + note
    ax.set_title(title, loc="left", fontsize="medium", gid=style.TITLE)
    if law.isnull().all():
        ax.set(xticks=[], yticks=[])
        return
    for dim in dims:
        filled = law.dropna(dim, how="all")[dim].values
        # Sites that were selected away stay blank, and the others keep their size.
        law = law.reindex({dim: np.arange(filled.min(), filled.max() + 1)})
    edges = [np.r_[law[dim], law[dim][-1] + 1] - 0.5 for dim in dims]
    values = np.ma.masked_invalid(law.transpose(*dims[::-1]).values)
    norm = LogNorm(min(values.min(), values.max() / 10), values.max())
    mesh = ax.pcolormesh(*edges, values, norm=norm, cmap=style.MAP_COLOURS, rasterized=True)
    style.colour_bar(ax, mesh, name)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _lines(ds: xr.Dataset, ax: Axes, dim: str, name: str, legend: bool) -> None:
    series, simulated, ruler = Series(ds, "probability"), "probability_se" in ds, Ruler(dim, ds)
    places, nodes = ruler.placed(ds)[PLACE].values, on_network(ds)
    ax.set_yscale("log")
    for line in series:
        values = at(ds["probability"], line)
        shown = values > _DECADES_SHOWN * values.max()
        points, look = (places[shown], values[shown]), dict[str, Any](color=line.colour)
        look["markersize"] = 1.5 if nodes and len(places) > 200 else 3
        if simulated:
            errors = at(ds["probability_se"], line)[shown]
            ax.errorbar(*points, errors, fmt=line.marker, elinewidth=0.8, **look)
        elif nodes:  # Nodes that stand side by side need not be neighbours.
            look["markersize"] *= 1.8
            ax.plot(*points, line.marker, markerfacecolor="none", markeredgewidth=0.8, **look)
        else:
            ax.plot(*points, linestyle=line.dashes, linewidth=1.1, **look)
    if simulated and (ds["probability"] > 0).any():  # A single walker's bar reaches down to zero.
        ax.set_ylim(bottom=float(ds["probability"].where(ds["probability"] > 0).min()) / 3)
    absent = int((ds["status"] == "none").sum())
    if is_text(ds[dim].values):
        ruler.draw(ax)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="node, $x$" if nodes else f"${dim}$", ylabel=name)
    keys = [style.key(f"{absent} without a stationary law")] * bool(absent)
    series.finish(ax, keys, legend, simulated or nodes)
