"""Split a Dataset into lines, each with a look that says which it is."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from dsr_dask._api.inputs import as_result
from dsr_dask._figures import labels, style
from dsr_dask._model.parameters import PARAMETERS

_COLOUR_ORDER = tuple(dict.fromkeys(("N_r", "beta", "x_T", *PARAMETERS)))
_MOST_LINES, _MOST_KEYS, _MOST_MARK_ROWS = 200, 10, 6


def selected(ds: Any, variables: tuple[str, ...], selection: dict[str, Any]) -> xr.Dataset:
    ds = as_result("ds", ds, *variables, lazy=True)
    for dim, wanted in selection.items():
        if dim not in ds.coords:
            raise TypeError(f"{dim} is not one of this Dataset's coordinates, {list(ds.coords)}")
        if dim in PARAMETERS:  # No limit, or no wall, is kept as infinity.
            none = PARAMETERS[dim].neutral
            if isinstance(wanted, list | tuple):
                wanted = [none if value is None else value for value in wanted]
            wanted = none if wanted is None else wanted
        if not isinstance(wanted, slice) and not np.isin(wanted, ds[dim].values).all():
            raise ValueError(
                f"{dim} must be among {np.ravel(ds[dim])[:20].tolist()}, not {wanted!r}"
            )
        if dim in ds.dims:
            ds = ds.sel({dim: wanted})
    if empty := [dim for dim, size in ds.sizes.items() if size == 0]:
        raise ValueError(f"the selection leaves no value of {empty[0]}")
    for name in variables[:1]:
        if ds[name].dtype.kind not in "fiub":
            raise ValueError(f"quantity must be a number to plot, and {name!r} is not")
    ds = ds.compute().sortby([dim for dim in _COLOUR_ORDER if dim in ds.indexes])
    # Cells that the user has masked need no mark.
    return ds.assign(status=ds["status"].fillna("ok").astype(str)) if "status" in ds else ds


def one_of_each(ds: xr.Dataset, *kept: str) -> xr.Dataset:
    for dim in [dim for dim in ds.dims if dim not in kept]:
        if ds.sizes[dim] > 1:
            example = ds[dim].values.item(0)
            example = None if example in (math.inf, -math.inf) else example
            raise ValueError(f"a map needs one {dim}: pass, for example, {dim}={example!r}")
        ds = ds.squeeze(dim)
    return ds


def along(ds: xr.Dataset, dim: str) -> xr.Dataset:
    return ds if dim in ds.dims else ds.expand_dims(dim)


class Line(NamedTuple):
    where: dict[str, Any]
    colour: Any
    marker: str
    dashes: str


class Series:
    """Colour follows N_r, or else the first dimension that varies; marker and dashes the rest."""

    def __init__(self, ds: xr.Dataset, quantity: str, *across: str) -> None:
        self._ds, array = ds, ds[quantity]
        dims = [dim for dim in _COLOUR_ORDER if dim in array.coords and dim not in across]
        self._fixed = {dim: array[dim].item() for dim in dims if array[dim].size == 1}
        varying = [dim for dim in dims if dim not in self._fixed]
        if (count := math.prod(array.sizes[dim] for dim in varying)) > _MOST_LINES:
            raise ValueError(
                f"ds has {count:,} lines to draw: select fewer of {', '.join(varying)}"
            )
        self._by_colour, self._by_marker = self._points(varying[:1]), self._points(varying[1:])
        self._colours = style.ordered_colours(len(self._by_colour))
        self._marked: dict[str, None] = {}
        self._mark_rows = 0

    def _points(self, dims: list[str]) -> list[dict[str, Any]]:
        values = (self._ds[dim].values.tolist() for dim in dims)
        return [dict(zip(dims, point, strict=True)) for point in itertools.product(*values)]

    def __iter__(self) -> Iterator[Line]:
        for first, colour in zip(self._by_colour, self._colours, strict=True):
            for k, second in enumerate(self._by_marker):
                yield Line(self._fixed | first | second, colour, *self._pattern(k))

    @property
    def dashes_repeat(self) -> bool:
        return len(self._by_marker) > len(style.DASHES)

    @staticmethod
    def _pattern(k: int) -> tuple[str, str]:
        return style.MARKERS[k % len(style.MARKERS)], style.DASHES[k % len(style.DASHES)]

    def title(self) -> str:
        shown = {dim: value for dim, value in self._fixed.items() if dim != "beta"}
        return labels.title(shown, self._ds)

    def mark_missing(self, ax: Axes, line: Line, x: np.ndarray, why: xr.DataArray) -> None:
        """Each line's cells without a value get a row of marks above the frame."""
        status = at(why, line)
        x, status = x[status != "ok"], status[status != "ok"]
        if not status.size:
            return
        lift = 5 + 5 * (self._mark_rows % _MOST_MARK_ROWS)
        above = offset_copy(
            ax.get_xaxis_transform(), ax.get_figure(root=True), y=lift, units="points"
        )
        for name in np.unique(status).tolist():
            places = x[status == name]
            look = {"color": line.colour, "linestyle": "none", **style.status_look(name)}
            ax.add_line(
                Line2D(
                    places, np.ones(len(places)), transform=above, clip_on=False, gid=name, **look
                )
            )
            self._marked[name] = None
        self._mark_rows += 1

    def finish(self, ax: Axes, extra: list[Line2D], legend: bool, markers: bool = True) -> None:
        rows = min(self._mark_rows, _MOST_MARK_ROWS)
        ax.set_title(self.title(), loc="left", fontsize="medium", pad=6 + 5 * rows, gid=style.TITLE)
        keys = []
        if len(self._by_colour) > 1:
            shown = np.unique(
                np.linspace(0, len(self._colours) - 1, _MOST_KEYS).round().astype(int)
            )
            keys += [
                style.key(
                    labels.settings(self._by_colour[k]),
                    color=self._colours[k],
                    linestyle="-",
                    linewidth=2.5,
                )
                for k in shown
            ]
        for k, point in enumerate(self._by_marker if len(self._by_marker) > 1 else []):
            marker, dashes = self._pattern(k)
            keys.append(
                style.key(
                    labels.settings(point),
                    marker=marker if markers else "",
                    linestyle=dashes,
                    linewidth=1,
                )
            )
        keys += [*extra, *map(style.status_key, self._marked)]
        if legend:
            style.legend_beside(ax, keys)


def at(array: xr.DataArray, line: Line) -> np.ndarray:
    return array.sel({dim: value for dim, value in line.where.items() if dim in array.dims}).values


def why_missing(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """The status of each value that cannot be drawn, and "ok" for the rest.

    A cost can be infinite in a cell that is otherwise fine.
    """
    values = ds[quantity]
    why = xr.where(values.isnull(), ds["status"], xr.where(np.isinf(values), "infinite", "ok"))
    return why.transpose(*values.dims)


def provisional(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """The cells with a value that is less precise than was asked for."""
    return ds["status"].isin(["partial", "pending", "failed"]) & np.isfinite(ds[quantity])


def provisional_keys(ds: xr.Dataset, quantity: str) -> list[Line2D]:
    hollow = provisional(ds, quantity)
    names = [name for name in np.unique(ds["status"]) if (hollow & (ds["status"] == name)).any()]
    return [style.key(f"{' or '.join(names)}, so far", **style.HOLLOW)] if names else []


def doubtful(ds: xr.Dataset, quantity: str) -> xr.DataArray:
    """The values whose error bars cannot be trusted. An error shares the mark of its value."""
    flag = ds.get(f"{quantity.removesuffix('_se')}_doubtful", 0)
    # Masking turns a flag into 1, 0 or NaN.
    return (abs(ds[quantity]) < np.inf) & (flag == 1)


def mark_doubtful(ax: Axes, ds: xr.Dataset, x: str, y: str) -> list[Line2D]:
    """Of ``y`` against ``x``, either of which may be in doubt; returns the key, if any is."""
    marked = (doubtful(ds, x) | doubtful(ds, y)) & np.isfinite(ds[x] + ds[y])
    xs, ys, marked = xr.broadcast(ds[x], ds[y], marked)
    return style.mark_doubtful(ax, xs.values[marked.values], ys.values[marked.values])
