"""A quantity over the (p_r, N_r) plane."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from dsr_dask._figures import style
from dsr_dask._figures.series import (
    Series,
    along,
    doubtful,
    provisional,
    provisional_keys,
    selected,
)

# The scale stops here above the lowest value, so that huge cells do not flatten the valley.
_WIDEST_RANGE = 100


def heatmap(
    ds: xr.Dataset, quantity: str = "mfpt", *, ax: Axes | None = None, **selection: Any
) -> Axes:
    """A map over p_r and N_r for one target. Cells without a value are marked by their status."""
    ds = along(along(selected(ds, (quantity, "p_r", "N_r", "status"), selection), "p_r"), "N_r")
    ds = ds[[quantity, "status"]].assign(in_doubt=doubtful(ds, quantity))
    for dim in set(ds.dims) - {"p_r", "N_r"}:
        if ds.sizes[dim] > 1:
            raise ValueError(
                f"a map needs one {dim}: pass, for example, {dim}={ds[dim].values[0].item()!r}"
            )
        ds = ds.squeeze(dim)
    values, status = (ds[name].transpose("N_r", "p_r").values for name in (quantity, "status"))
    p_r, N_r = ds["p_r"].values, ds["N_r"].values
    ax = style.axes_or_new(ax)
    style.fit_grid_axis(ax, p_r)
    even = len(N_r) > 1 and (np.diff(N_r) == 1).all()
    heights = N_r if even else np.arange(len(N_r))
    finite = values[np.isfinite(values)]
    norm, extend = Normalize(), "neither"
    if finite.size and finite.max() > 10 * finite.min() > 0:
        norm = LogNorm(finite.min(), min(finite.max(), _WIDEST_RANGE * finite.min()))
        extend = "max" if finite.max() > _WIDEST_RANGE * finite.min() else "neither"
    scale = ax.xaxis.get_transform()
    x_edges = scale.inverted().transform(_edges(scale.transform(p_r), p_r[0] / 10 or 0.01))
    x_edges = np.maximum(
        x_edges, -0.1 * abs(x_edges[1])
    )  # Keeps p_r = 0 from showing negative ticks.
    mesh = ax.pcolormesh(
        x_edges,
        _edges(heights, 0.5),
        np.ma.masked_invalid(values),
        norm=norm,
        cmap="cividis",
        rasterized=True,
    )
    ax.set_facecolor("0.92")
    beta = ds["beta"].item() if "beta" in ds.coords else None
    ax.figure.colorbar(mesh, ax=ax, label=style.label(quantity, beta), extend=extend)
    names = np.unique(status[~np.isfinite(values) & (status != "ok")]).tolist()
    for name in names:
        rows, columns = np.nonzero((status == name) & ~np.isfinite(values))
        ax.plot(
            p_r[columns],
            heights[rows],
            linestyle="none",
            color="k",
            gid=name,
            **style.status_look(name),
        )
    rows, columns = np.nonzero(provisional(ds, quantity).transpose("N_r", "p_r").values)
    ax.plot(p_r[columns], heights[rows], linestyle="none", color="k", **style.HOLLOW)
    rows, columns = np.nonzero(ds["in_doubt"].transpose("N_r", "p_r").values)
    in_doubt = style.mark_doubtful(ax, p_r[columns], heights[rows])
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
        every = 1 + len(N_r) // 12
        ax.set_yticks(heights[::every], N_r[::every])
    ax.set(xlabel=style.label("p_r"), ylabel=style.label("N_r"))
    title = Series(ds[quantity].isel(p_r=0, N_r=0, drop=True), "").title()
    # The legend has the line just above the frame.
    ax.set_title(
        title, loc="left", fontsize="medium", pad=6 + 14 * -(-len(keys) // 3), gid=style.TITLE
    )
    return ax


def _edges(centres: np.ndarray, lone_half_width: float) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-lone_half_width, lone_half_width])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
