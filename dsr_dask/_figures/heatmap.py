"""A quantity over the plane of two parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from dsr_dask._api.inputs import require_grid
from dsr_dask._figures import labels, ruler, style
from dsr_dask._figures.series import (
    Series,
    along,
    doubtful,
    one_of_each,
    provisional,
    provisional_keys,
    selected,
    why_missing,
)
from dsr_dask._model.parameters import AXES

# The scale stops here above the lowest value, so that huge cells do not flatten the valley.
_WIDEST_RANGE = 100


def _plane(ds: xr.Dataset, quantity: str, x: str | None, y: str | None) -> tuple[str, str]:
    """The axes that were asked for, and the likeliest for those that were not."""
    asked = [ruler.require_axis(ds, k, dim, quantity) for k, dim in (("x", x), ("y", y)) if dim]
    if len(set(asked)) < len(asked):
        raise ValueError(f"x and y must be two parameters, not both {x!r}")
    usual, others = [ruler.usual_axis(ds), "N_r"], ruler.optional(ds) or ruler.on_network(ds)
    target = ruler.target_plane(ds) if set(asked) <= set(ruler.TARGET) else []
    free = dict.fromkeys([*target, *usual, *(AXES if asked or others else ())])
    ranked = sorted((dim for dim in free if dim not in asked), key=lambda d: ds.sizes.get(d, 1) < 2)
    likeliest = iter(ranked)
    return x or next(likeliest), y or next(likeliest)


def _colour_scale(values: np.ndarray, of_targets: bool) -> tuple[Normalize, str]:
    """Also says at which end values go beyond it."""
    finite = values[np.isfinite(values)]
    # A target on the start takes no time, which must not cost its map the logarithmic scale.
    scaled = finite[finite != 0] if of_targets else finite
    if not (scaled.size and scaled.max() > 10 * scaled.min() > 0):
        return Normalize(), "neither"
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
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """A map over p_r and N_r, or over the parameters ``x`` and ``y``.

    Where ``x_T`` and ``y_T`` both vary, it is a map over the target's position, with square cells.
    A list for an optional keyword, such as ``x_0``, takes the place of an axis with one value.
    Cells without a value are marked by their status.
    """
    ds = selected(ds, (quantity, "N_r", "status"), selection)
    x, y = _plane(ds, quantity, x, y)
    require_grid("ds", ds, (x, y))
    ds = along(along(ds, x), y)
    ds = ds[[quantity, "status"]].assign(in_doubt=doubtful(ds, quantity))
    ds = one_of_each(ds, x, y).transpose(y, x)
    values, status = ds[quantity].values, why_missing(ds, quantity).values
    # A cell must not spread over whole numbers that were left out.
    gaps = ds[x].dtype.kind == "i" and not _consecutive(ds[x].values)
    ax, horizontal = style.axes_or_new(ax), ruler.Ruler(x, ds, ranked=gaps)
    horizontal.draw(ax)
    places, levels = horizontal.placed(ds)[ruler.PLACE].values, ds[y].values
    even = _consecutive(levels)
    heights = levels if even else np.arange(len(levels))
    of_targets = {x, y} <= set(ruler.TARGET) and min(values.shape) > 1
    norm, extend = _colour_scale(values, of_targets)
    if of_targets:
        ax.set_aspect("equal")
    scale = ax.xaxis.get_transform()
    x_edges = scale.inverted().transform(
        _edges(scale.transform(places), abs(places[0]) / 10 or 0.01)
    )
    if places.dtype.kind == "f" and places[0] >= 0:  # Keeps p_r = 0 from showing negative ticks.
        x_edges = np.maximum(x_edges, -0.1 * abs(x_edges[1]))
    mesh = ax.pcolormesh(
        x_edges,
        _edges(heights, 0.5),
        np.ma.masked_invalid(values),
        norm=norm,
        cmap=style.MAP_COLOURS,
        rasterized=True,
    )
    ax.set_facecolor("0.92")
    style.colour_bar(ax, mesh, labels.quantity_label(ds, quantity), extend)
    names = np.unique(status[status != "ok"]).tolist()
    for name in names:
        rows, columns = np.nonzero(status == name)
        ax.plot(
            places[columns],
            heights[rows],
            linestyle="none",
            color="k",
            gid=name,
            **style.status_look(name),
        )
    rows, columns = np.nonzero(provisional(ds, quantity).transpose(y, x).values)
    ax.plot(places[columns], heights[rows], linestyle="none", color="k", **style.HOLLOW)
    rows, columns = np.nonzero(ds["in_doubt"].transpose(y, x).values)
    in_doubt = style.mark_doubtful(ax, places[columns], heights[rows])
    if keys := [*map(style.status_key, names), *provisional_keys(ds, quantity), *in_doubt]:
        ax.legend(
            handles=keys,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=0.8,
            handletextpad=0.1,
        )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not even:
        ruler.tick_each(ax.yaxis, levels)
    ax.set_ylabel(labels.axis_label(y))
    if of_targets:
        ax.set(xlabel=labels.label(x), ylabel=labels.label(y))
    title = Series(ds, quantity, x, y).title()
    # The legend has the line just above the frame.
    ax.set_title(
        title, loc="left", fontsize="medium", pad=6 + 14 * -(-len(keys) // 3), gid=style.TITLE
    )
    return ax


def _consecutive(values: np.ndarray) -> bool:
    return len(values) > 1 and values.dtype.kind == "i" and bool((np.diff(values) == 1).all())


def _edges(centres: np.ndarray, lone_half_width: float) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-lone_half_width, lone_half_width])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
