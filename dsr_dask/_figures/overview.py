"""Choose and arrange the plots that suit a result."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr_dask._api.recorded import always_shown, require_grid
from dsr_dask._figures.curves import curves
from dsr_dask._figures.distributions import axis_or_sites, distribution
from dsr_dask._figures.heatmap import heatmap
from dsr_dask._figures.optimum import best_setting, optimum, rounds
from dsr_dask._figures.parts import axis_choice, labels
from dsr_dask._figures.parts.axis_choice import along, dim_of, horizontal, target_plane
from dsr_dask._figures.parts.keywords import Look, select_cells
from dsr_dask._figures.parts.lines import exact_for, is_exact
from dsr_dask._figures.parts.panels import panels, parts_of, share_legend, with_figure_title
from dsr_dask._figures.positions import space_dims
from dsr_dask._figures.tradeoff import traded, tradeoff
from dsr_dask._results.columns import HITS
from dsr_dask._results.recorded_model import axes_of, is_optimum, tuned_axis

_MOST_TARGETS, _MOST_THRESHOLDS, _MOST_OTHERS = 4, 10, 20
_MOST_MAPS = 3


class _Request(NamedTuple):
    """What the user asked for. Whatever is None is chosen here."""

    quantity: str | None
    x: str | None
    hue: str | None
    col: str | None
    look: Look

    def panels(self, rows: int, columns: int, *size: float) -> tuple[Figure, np.ndarray, dict]:
        """Return a new figure, its Axes, and the keywords for Matplotlib in each panel."""
        figure, axes = panels(rows, columns, *size, figsize=self.look.figsize)  # type: ignore[misc]
        look = with_figure_title(figure, self.look)
        return figure, axes, look.frame | look.drawn


def _thinned(ds: xr.Dataset, *kept: str) -> tuple[xr.Dataset, str]:
    """Keep few enough lines to read, and return them with a note of what is left out."""
    most = {"N_r": _MOST_THRESHOLDS, "x_T": _MOST_TARGETS}
    dims = [dim for dim in axes_of(ds) if ds.sizes.get(dim, 1) > 1 and dim not in kept]
    others = [dim for dim in dims if dim not in most]
    room = _MOST_OTHERS
    for k, dim in enumerate(sorted(others, key=lambda dim: ds.sizes[dim])):
        most[dim] = min(ds.sizes[dim], max(1, int(room ** (1 / (len(others) - k)))))
        room //= most[dim]
    return _subsampled(ds, {dim: most[dim] for dim in dims})


def _subsampled(ds: xr.Dataset, most: dict[str, int]) -> tuple[xr.Dataset, str]:
    """Keep at most ``most[dim]`` evenly spaced values of each dimension, and note the cuts."""
    notes = []
    for dim, count in most.items():
        if (size := ds.sizes[dim]) > count:
            ds = ds.isel({dim: np.linspace(0, size - 1, count).round().astype(int)})
            notes.append(f"{count} of {size} values of {labels.label(dim)}")
    return ds, "; ".join(notes)


def _is_mapped(ds: xr.Dataset) -> bool:
    """Say whether to draw maps. A few targets at many p_r say more as curves."""
    if "probability" in ds:
        return len(space_dims(ds)) > 1
    plane = target_plane(ds)
    return bool(plane) and math.prod(ds.sizes[dim] for dim in plane) > ds.sizes.get(
        tuned_axis(ds), 1
    )


def _hits(ds: xr.Dataset) -> list[str]:
    return [HITS] if HITS in ds else []


def _side_by_side(
    ds: xr.Dataset,
    draws: list[Callable[..., Axes]],
    col: str | None,
    request: _Request,
    width: float,
) -> tuple[Figure, np.ndarray]:
    """Give each of ``draws`` a panel, or with ``col`` a row with a panel for each value."""
    parts = parts_of(ds, col)
    shape = (len(draws), len(parts)) if col else (1, len(draws))
    figure, axes, look = request.panels(*shape, 3.4, width)
    for ax, (draw, part) in zip(axes.flat, itertools.product(draws, parts), strict=True):
        draw(part, ax=ax, **look)
    return figure, axes


def _maps(ds: xr.Dataset, request: _Request) -> tuple[Figure, str]:
    """Draw the maps of one cell side by side, or a column of them for each of a few cells."""
    others = [
        dim for dim in axes_of(ds) if ds.sizes.get(dim, 1) > 1 and dim not in target_plane(ds)
    ]
    col = dim_of(ds, request.col) if request.col else max(others, key=ds.sizes.get, default=None)  # type: ignore[arg-type]
    most = {dim: _MOST_MAPS if dim == col else 1 for dim in others if not request.col or dim != col}
    ds, note = _subsampled(ds, most)
    draws: list[Callable[..., Axes]] = [partial(distribution, quantity=request.quantity)]
    if "mfpt" in ds:
        names = [best_setting(ds), "mfpt"] if is_optimum(ds) else ["mfpt", "cost_mean"]
        names = [request.quantity] if request.quantity else names + _hits(ds)
        draws = [partial(heatmap, quantity=name) for name in names]
    return _side_by_side(ds, draws, col, request, 4.2)[0], note


def _optima(ds: xr.Dataset, request: _Request) -> tuple[Figure, np.ndarray]:
    """Draw the optimum, its time or its trade-off, and any rounds of its search."""
    draws: list[Callable[..., Axes]] = [partial(optimum, quantity=request.quantity, x=request.x)]
    if not request.quantity:
        trades = traded(ds) and traded(ds) not in (request.hue, request.col)
        draws.append(tradeoff if trades else partial(optimum, quantity="mfpt", x=request.x))
        if "round" in ds.dims and request.hue in (None, "N_r"):
            draws.append(_last_rounds)
    draws = [partial(draw, hue=request.hue) for draw in draws]
    return _side_by_side(ds, draws, request.col, request, 3.4)


def _last_rounds(ds: xr.Dataset, **keywords: Any) -> Axes:
    last = {dim: [-1] for dim in axes_of(ds) if dim in ds.dims and dim != "N_r"}
    return rounds(_thinned(ds.isel(last))[0], **keywords)


def _curves(ds: xr.Dataset, request: _Request) -> tuple[Figure, np.ndarray]:
    """Draw a row for each quantity, and by default a column for each target."""
    across = dim_of(ds, request.x or "")
    ds = along(ds, across)
    names = [request.quantity] if request.quantity else ["mfpt", "cost_mean", *_hits(ds)]
    if "beta" in (request.x, request.hue, request.col):
        names = [name for name in names if "beta" in ds[name].coords]
    col = request.col or (
        "x_T" if "x_T" in ds.coords and "x_T" not in (across, request.hue) else None
    )
    parts = parts_of(ds, col)
    # One solve serves every panel.
    solved = None if is_exact(ds) else exact_for(ds, True, across)
    size = (3.8, 4.9) if len(names) == len(parts) == 1 else ()
    figure, axes, look = request.panels(len(names), len(parts), *size)
    for column, part in zip(axes.T, parts, strict=True):
        for ax, name in zip(column, names, strict=True):
            exact = False if solved is None else solved
            curves(part, name, x=request.x, hue=request.hue, ax=ax, exact=exact, **look)
    return figure, axes


def _main_panel(ds: xr.Dataset, request: _Request) -> Callable[..., Axes]:
    """Return the one plot that says most about a result, with its keywords bound."""
    quantity, x, hue, col, _ = request
    if "mfpt" not in ds:
        return partial(distribution, quantity=quantity, x=x, hue=hue, col=col)
    plane, usual = target_plane(ds), best_setting(ds) if is_optimum(ds) else "mfpt"
    if plane and not (x or hue) and ds["status"].size == math.prod(ds.sizes[k] for k in plane):
        return partial(heatmap, quantity=quantity or usual, col=col)
    if is_optimum(ds) and traded(ds) and not (quantity or x):
        return partial(tradeoff, hue=hue, col=col)
    draw = optimum if is_optimum(ds) else curves
    return partial(draw, quantity=quantity or usual, x=x, hue=hue, col=col)


def overview(
    ds: xr.Dataset,
    quantity: str | None = None,
    *,
    x: Any = None,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **keywords: Any,
) -> Figure:
    """Draw the usual figure: time and cost for a grid, the optimum, or a distribution.

    An optimum over a list of ``cost_weight`` or ``max_cost`` also gets its trade-off curve.
    Absorbing walls add ``hit_probability``, and a plane of targets gives maps. ``quantity`` draws
    that variable alone. With ``ax``, only the main panel is drawn. Of a very large grid it shows,
    and says so, evenly spaced values. `dsr_dask.plot` describes the other keywords.
    """
    x, keywords = axis_or_sites(x, keywords)
    ds, look = select_cells(ds, (quantity,) if quantity else (), keywords)
    request, mapped = _Request(quantity, x, hue, col, look), _is_mapped(ds) and not (x or hue)
    if ax is not None or not ("mfpt" in ds or mapped):
        drawn = _main_panel(ds, request)(
            ds, ax=ax, figsize=look.figsize, **look.frame, **look.drawn
        )
        return cast(Figure, drawn.get_figure(root=True))
    needs_beta = "beta" in (x, hue, col) and "cost_mean" in ds
    richest = quantity or ("cost_mean" if needs_beta else "status")
    used = axis_choice.require_axes(ds, richest, x=x, hue=hue, col=col)
    if "mfpt" in ds:
        require_grid("ds", ds, (k for k in ("N_r", "x_T") if k in (*always_shown(ds), *ds.coords)))
        if is_optimum(ds) and "beta" in used and not quantity:
            request = request._replace(quantity="cost_mean")
    if "beta" in ds.dims and "beta" not in used and (mapped or "beta" not in keywords):
        nearest = np.abs(ds["beta"].values - ds.attrs.get("cost_beta", 1)).argmin()
        ds = ds.isel(beta=nearest)
    if mapped:
        figure, note = _maps(ds, request)
    else:
        x = horizontal(ds, richest, x=x, hue=hue, col=col)
        ds, note = _thinned(ds, dim_of(ds, x), *used)
        figure, axes = (_optima if is_optimum(ds) else _curves)(ds, request._replace(x=x))
        share_legend(figure, axes)
    if note:
        figure.supxlabel(f"Showing {note}", fontsize="medium")
    return figure
