"""A quantity over the plane of two parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from dsr_dask._api.inputs import require_grid
from dsr_dask._figures import labels, ruler, style
from dsr_dask._figures.series import (
    Series,
    along,
    doubtful,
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
    usual, optional = [ruler.usual_axis(ds), "N_r"], ruler.optional(ds)
    free = dict.fromkeys([*usual, *(AXES if asked or optional else ())])
    ranked = sorted((dim for dim in free if dim not in asked), key=lambda d: ds.sizes.get(d, 1) < 2)
    likeliest = iter(ranked)
    return x or next(likeliest), y or next(likeliest)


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

    A list for an optional keyword, such as ``x_0``, takes the place of an axis with one value.
    Cells without a value are marked by their status.
    """
    ds = selected(ds, (quantity, "N_r", "status"), selection)
    x, y = _plane(ds, quantity, x, y)
    require_grid("ds", ds, (x, y))
    ds = along(along(ds, x), y)
    ds = ds[[quantity, "status"]].assign(in_doubt=doubtful(ds, quantity))
    for dim in [dim for dim in ds.dims if dim not in (x, y)]:
        if ds.sizes[dim] > 1:
            raise ValueError(
                f"a map needs one {dim}: pass, for example, {dim}={ds[dim].values.item(0)!r}"
            )
        ds = ds.squeeze(dim)
    ds = ds.transpose(y, x)
    values, status = ds[quantity].values, why_missing(ds, quantity).values
    # A cell must not spread over whole numbers that were left out.
    gaps = ds[x].dtype.kind == "i" and not _consecutive(ds[x].values)
    ax, horizontal = style.axes_or_new(ax), ruler.Ruler(x, ds, ranked=gaps)
    horizontal.draw(ax)
    places, levels = horizontal.placed(ds)[ruler.PLACE].values, ds[y].values
    even = _consecutive(levels)
    heights = levels if even else np.arange(len(levels))
    finite = values[np.isfinite(values)]
    norm, extend = Normalize(), "neither"
    if finite.size and finite.max() > 10 * finite.min() > 0:
        norm = LogNorm(finite.min(), min(finite.max(), _WIDEST_RANGE * finite.min()))
        extend = "max" if finite.max() > _WIDEST_RANGE * finite.min() else "neither"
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
        cmap="cividis",
        rasterized=True,
    )
    ax.set_facecolor("0.92")
    ax.figure.colorbar(mesh, ax=ax, label=labels.quantity_label(ds, quantity), extend=extend)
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
