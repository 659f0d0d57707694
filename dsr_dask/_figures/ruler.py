"""Which of a result's dimensions runs along an axis of a plot, and where its values stand."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from dsr_dask._figures import labels, style
from dsr_dask._model.parameters import PARAMETERS, Kind, Shown

# The coordinate that holds a value's position on the horizontal axis.
PLACE = "place"
_MOST_TICKS, _MOST_NAMES = 12, 40
# Names with more letters than this between them are turned upright.
_LETTERS_ACROSS = 32
TARGET = "x_T", "y_T", "z_T"


def varying(ds: xr.Dataset, *ways: Shown) -> list[str]:
    """The parameters with several values, in the table's order."""
    return [
        name for name in PARAMETERS if ds.sizes.get(name, 1) > 1 and labels.shown_as(name, *ways)
    ]


def optional(ds: xr.Dataset) -> list[str]:
    """A list for a keyword that could be left out is likely what the study is about."""
    return varying(ds, Shown.COORDINATE_IF_GIVEN, Shown.ATTRIBUTE)


def on_network(ds: xr.Dataset) -> bool:
    return "network" in ds.attrs


def target_plane(ds: xr.Dataset) -> list[str]:
    """The first two of the target's coordinates that vary, if two do."""
    dims = [dim for dim in TARGET if ds.sizes.get(dim, 1) > 1]
    return dims[:2] if len(dims) > 1 else []


def usual_axis(ds: xr.Dataset) -> str:
    return "x_T" if "p_r_opt" in ds else "p_r"


def require_axis(ds: xr.Dataset, keyword: str, dim: str, quantity: str) -> str:
    known = [name for name in PARAMETERS if name in ds[quantity].coords]
    if dim not in known:
        raise ValueError(f"{keyword} must be one of {', '.join(known)}, not {dim!r}")
    return dim


def horizontal(ds: xr.Dataset, x: str | None = None, quantity: str = "status") -> str:
    """``x``, or the usual axis if it varies, or else the longest of N_r and the optional ones."""
    if x is not None:
        return require_axis(ds, "x", x, quantity)
    usual = usual_axis(ds)
    if ds.sizes.get(usual, 1) > 1:
        return usual
    nodes = ["x_T"] * on_network(ds)
    return max([usual, "N_r", *optional(ds), *nodes], key=lambda dim: ds.sizes.get(dim, 1))


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind not in "fiu"


def has_order(ds: xr.Dataset, dim: str) -> bool:
    """Whether a line may join its values. A node's number is only a name."""
    nodes = on_network(ds) and dim in PARAMETERS and PARAMETERS[dim].kind is Kind.SITE
    return not (nodes or is_text(ds[dim].values))


def tick_each(axis: Axis, values: np.ndarray) -> None:
    """For values that stand at 0, 1, 2 and so on. The last is named: it may be infinite."""
    # A name cannot be read off its neighbours, so more of them are shown.
    most = _MOST_NAMES if is_text(values) else _MOST_TICKS
    at = np.arange(len(values))[:: -1 - len(values) // most][::-1]
    texts, look = [labels.tick_label(value) for value in values[at].tolist()], dict[str, Any]()
    if len(at) > _MOST_TICKS:
        look["fontsize"] = "xx-small"
    if is_text(values) and axis is axis.axes.xaxis and sum(map(len, texts)) > _LETTERS_ACROSS:
        look["rotation"] = 90
    axis.set_ticks(at, texts, **look)


class Ruler:
    """Finite numbers stand at their values. With names or infinity, all stand evenly spaced."""

    def __init__(
        self, dim: str, ds: xr.Dataset, exact: xr.Dataset | None = None, ranked: bool = False
    ) -> None:
        self._dim, self._own = dim, ds[dim].values
        self._all = np.union1d(self._own, self._own if exact is None else exact[dim])
        self._ranked = ranked or is_text(self._all) or not np.isfinite(self._all).all()

    def placed(self, ds: xr.Dataset) -> xr.Dataset:
        values = ds[self._dim].values
        places = np.searchsorted(self._all, values) if self._ranked else values
        return ds.assign_coords({PLACE: (self._dim, places)})

    def draw(self, ax: Axes) -> None:
        ax.set_xlabel(labels.axis_label(self._dim))
        if self._ranked:
            tick_each(ax.xaxis, self._all)
        else:
            style.fit_grid_axis(ax, self._own)
