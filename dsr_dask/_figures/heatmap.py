"""Plot a quantity as a colour map over two parameters."""

import copy
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dsr_dask._api.recorded import require_grid
from dsr_dask._figures.parts import axis_choice, labels, style
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.marks import doubtful, provisional, provisional_keys, why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels, parts_of
from dsr_dask._figures.parts.series import call_for
from dsr_dask._results.recorded_model import parameters_of

# The scale stops here above the lowest value, so that huge cells do not flatten the valley.
_WIDEST_RANGE = 100


def _plane(
    ds: xr.Dataset, quantity: str, x: str | None, y: str | None, col: str | None
) -> tuple[str, str]:
    """Return the map's two axes: those that were asked for, or else the likeliest."""
    used = axis_choice.require_axes(ds, quantity, x=x, y=y, col=col)
    free = axis_choice.by_likelihood(ds, quantity, used)
    target = axis_choice.target_plane(ds) if {x, y} <= {None, *axis_choice.TARGET} else []
    # Where more than two vary, the error then names those that are least likely to be meant.
    usual = [dim for dim in (axis_choice.usual_axis(ds), "N_r") if ds.sizes.get(dim, 1) > 1]
    likeliest = [dim for dim in dict.fromkeys([*target, *usual, *free]) if dim in free]
    if len(likeliest) < [x, y].count(None):
        raise ValueError(f"a map needs two parameters, and {quantity} has too few left")
    names = (axis_choice.usual_name(ds, dim) for dim in likeliest)
    return x or next(names), y or next(names)


def _one_of_each(ds: xr.Dataset, *kept: str) -> xr.Dataset:
    """Squeeze out all dimensions but ``kept``, and refuse one that has several values."""
    for dim in [dim for dim in ds.dims if dim not in kept]:
        if ds.sizes[dim] > 1:
            example = ds[dim].values.item(0)
            example = None if example in (math.inf, -math.inf) else example
            raise ValueError(
                f"a map needs one {dim}: pass, for example, {dim}={example!r}, or col={dim!r}"
            )
        ds = ds.squeeze(dim)
    return ds


def _colour_scale(values: np.ndarray, of_targets: bool) -> tuple[Normalize, str]:
    """Return a norm, logarithmic over more than a decade, and the end that values exceed."""
    finite = values[np.isfinite(values)]
    # A target on the start takes no time, which must not cost its map the logarithmic scale.
    scaled = finite[finite != 0] if of_targets else finite
    if not (scaled.size and scaled.max() > 10 * scaled.min() > 0):
        return Normalize(*((finite.min(), finite.max()) if finite.size else ())), "neither"
    low, high = scaled.min(), scaled.max()
    if scaled.size < finite.size:
        return SymLogNorm(10 ** np.floor(np.log10(low)), 0.2, vmin=0, vmax=high), "neither"
    top = high if of_targets else min(high, _WIDEST_RANGE * low)
    return LogNorm(low, top), "max" if high > top else "neither"


def heatmap(
    ds: xr.Dataset,
    quantity: str = "mfpt",
    *,
    x: str | None = None,
    y: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """Draw a map over the parameters ``x`` and ``y``: by default, the two that vary.

    Where ``x_T`` and ``y_T`` both vary, it is a map over the target's position, with square cells.
    Cells without a value are marked by their status. The panels of ``col`` share one colour scale.
    Further keywords select, or go to Matplotlib's ``pcolormesh``; ``label`` names the colour bar.
    """
    ds, look = select_cells(ds, (quantity, "status"), keywords, ("N_r",))
    x_name, y_name = _plane(ds, quantity, x, y, col)
    x, y = axis_choice.dim_of(ds, x_name), axis_choice.dim_of(ds, y_name)
    require_grid("ds", ds, (x, y))
    ds = axis_choice.along(axis_choice.along(ds, x), y)
    ds = ds[[quantity, "status"]].assign(in_doubt=doubtful(ds, quantity))
    _one_of_each(parts_of(ds, col)[0], x, y)
    of_targets = {x, y} <= set(axis_choice.TARGET) and min(ds.sizes[x], ds.sizes[y]) > 1
    norm, extend = _colour_scale(ds[quantity].values, of_targets)

    def draw(part: xr.Dataset, panel: Panel) -> None:
        part = _one_of_each(part, x, y).transpose(y, x)
        places, heights = _set_axes(part, panel, x_name, y_name, of_targets)
        x_edges = _edges(panel.ax.xaxis, places, abs(places[0]) / 10 or 0.01)
        if places.dtype.kind == "f" and places[0] >= 0:  # No negative ticks beside p_r = 0.
            x_edges = np.maximum(x_edges, -0.1 * abs(x_edges[1]))
        edges = x_edges, _edges(panel.ax.yaxis, heights, 0.5)
        name = labels.quantity_label(part, quantity)
        draw_mesh(panel, edges, part[quantity].values, name, norm, extend)
        panel.calls.append(call := call_for(part, quantity, y, x))
        call.other_keys = _mark_cells(panel.ax, part, quantity, places, heights)
        _finish(panel, legend)

    return in_panels(draw, ds, col, ax, look, maps=True)


def _set_axes(
    ds: xr.Dataset, panel: Panel, x: str, y: str, of_targets: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Set up a map's two axes, and return the positions of its columns and of its rows."""
    # A cell must not cover whole numbers that were left out.
    gaps = ds[x].dtype.kind == "i" and not _consecutive(ds[x].values)
    ax, horizontal = panel.ax, axis_choice.HorizontalAxis(x, ds, panel, ranked=gaps)
    if scale_name := panel.look.frame.get("xscale"):  # The cells' edges depend on it.
        ax.set_xscale(scale_name)
    horizontal.draw(ds[x].dtype.kind == "f" and style.wants_log(ds[x].values, of_map=True))
    places, levels = horizontal.placed(ds)[axis_choice.PLACE].values, ds[y].values
    # Rows have one height, unless the user asks for a scale.
    scaled = "yscale" in panel.look.frame and not axis_choice.is_text(levels)
    even = _consecutive(levels) or (scaled and np.isfinite(levels).all())
    if scaled:
        ax.set_yscale(panel.look.frame["yscale"])
    else:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not even:
        axis_choice.tick_each(ax.yaxis, levels)
    ax.set_ylabel(labels.axis_label(y, parameters_of(ds)))
    if of_targets:
        ax.set(aspect="equal", xlabel=labels.label(x), ylabel=labels.label(y))
    return places, levels if even else np.arange(len(levels))


def _mark_cells(
    ax: Axes, ds: xr.Dataset, quantity: str, places: np.ndarray, heights: np.ndarray
) -> list[Line2D]:
    """Mark the cells that are missing, provisional or doubtful, and return the legend's keys."""

    def centres(chosen: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(chosen.transpose(*ds[quantity].dims).values)
        return places[columns], heights[rows]

    status = why_missing(ds, quantity)
    names = [name for name in np.unique(status).tolist() if name != "ok"]
    black: dict[str, Any] = {"linestyle": "none", "color": "k"}
    for name in names:
        ax.plot(*centres(status == name), gid=name, **black, **style.status_look(name))
    ax.plot(*centres(provisional(ds, quantity)), **black, **style.hollow())
    in_doubt = style.mark_doubtful(ax, *centres(ds["in_doubt"]))
    return [*map(style.status_key, names), *provisional_keys(ds, quantity), *in_doubt]


def _finish(panel: Panel, legend: bool) -> None:
    """Set the title, and put any legend between it and the frame, in rows of three keys."""
    key_rows = math.ceil(len(panel.calls[-1].other_keys) / 3) if legend else 0
    panel.finish(legend=False, pad=14 * key_rows)
    if key_rows:
        look = style.legend() | {"borderaxespad": 0, "columnspacing": 0.8, "handletextpad": 0.1}
        panel.ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, **look)


def draw_mesh(
    panel: Panel,
    edges: Any,
    values: np.ndarray,
    name: str,
    norm: Normalize,
    extend: str = "neither",
) -> None:
    """Draw a map and its colour bar. The user's keywords outrank ``name`` and ``norm``."""
    given = panel.look.of_map()
    name = given.pop("label", name)
    if given.keys() & {"norm", "vmin", "vmax"}:
        extend = "neither"
    if "norm" not in given:
        low, high = given.pop("vmin", norm.vmin), given.pop("vmax", norm.vmax)
        linear = isinstance(norm, LogNorm) and low <= 0
        given["norm"] = norm = Normalize() if linear else copy.deepcopy(norm)
        norm.vmin, norm.vmax = low, high
    look: dict[str, Any] = {"rasterized": True} | given
    mesh = panel.ax.pcolormesh(*edges, np.ma.masked_invalid(values), **look)
    panel.ax.set_facecolor(style.preferred("axes.facecolor", "0.92"))
    style.colour_bar(panel.ax, mesh, name, extend)


def _consecutive(values: np.ndarray) -> bool:
    return len(values) > 1 and values.dtype.kind == "i" and bool((np.diff(values) == 1).all())


def _edges(axis: Axis, centres: np.ndarray, lone_half_width: float) -> np.ndarray:
    """Return the cells' edges, halfway between their centres on the axis's own scale."""
    if len(centres) == 1:
        return centres + np.array([-lone_half_width, lone_half_width])
    scale = axis.get_transform()
    centres = scale.transform(centres)
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
    return np.asarray(scale.inverted().transform(edges))
