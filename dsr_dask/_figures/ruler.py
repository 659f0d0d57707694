"""Which of a result's dimensions runs along an axis of a plot, and where its values stand."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from dsr_dask._figures import labels, style
from dsr_dask._model.parameters import PARAMETERS, Shown

# The coordinate that holds a value's position on the horizontal axis.
PLACE = "place"
_MOST_TICKS = 12


def varying(ds: xr.Dataset, *ways: Shown) -> list[str]:
    """The parameters with several values, in the table's order."""
    return [
        name for name in PARAMETERS if ds.sizes.get(name, 1) > 1 and labels.shown_as(name, *ways)
    ]


def optional(ds: xr.Dataset) -> list[str]:
    """A list for a keyword that could be left out is likely what the study is about."""
    return varying(ds, Shown.COORDINATE_IF_GIVEN, Shown.ATTRIBUTE)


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
    return max([usual, "N_r", *optional(ds)], key=lambda dim: ds.sizes.get(dim, 1))


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind not in "fiu"


def tick_each(axis: Axis, values: np.ndarray) -> None:
    """For values that stand at 0, 1, 2 and so on. The last is named: it may be infinite."""
    at = np.arange(len(values))[:: -1 - len(values) // _MOST_TICKS][::-1]
    axis.set_ticks(at, [labels.tick_label(value) for value in values[at].tolist()])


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
