"""Which of a result's dimensions runs along an axis of a plot, and where its values stand."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.drawn_so_far import Sheet
from dsr_dask._model.parameters import PARAMETERS, Kind, Shown
from dsr_dask._model.processes.walker import CONTINUOUS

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


def along(ds: xr.Dataset, dim: str) -> xr.Dataset:
    if dim in ds.dims:
        return ds
    wider = ds.expand_dims(dim)
    beside = [name for name in ds.coords if name != dim and dim_of(ds, str(name)) == dim]
    return wider.assign_coords({name: ds[name].variable.set_dims(dim) for name in beside})


def dim_of(ds: xr.Dataset, name: str) -> str:
    """The dimension that a coordinate runs along."""
    if name == "rate":
        return "p_r"
    return str(ds[name].dims[0]) if name in ds.coords and ds[name].ndim == 1 else name


def in_rates(ds: xr.Dataset) -> bool:
    """On the continuous clock users think in rates, which mean nothing on the discrete one."""
    return "clock" in ds.coords and bool((ds["clock"] == CONTINUOUS).all())


def usual_name(ds: xr.Dataset, dim: str) -> str:
    has_rate = dim == "p_r" and "rate" in ds.coords and set(ds["rate"].dims) <= {"p_r"}
    return "rate" if has_rate and in_rates(ds) else dim


def require_axes(ds: xr.Dataset, quantity: str, **roles: str | None) -> set[str]:
    """Each role that is given must name an axis of its own. Returns their dimensions."""
    array, taken = ds[quantity], dict[str, str]()
    known = [str(k) for k in dict.fromkeys([*PARAMETERS, *array.coords]) if k in array.coords]
    known += [str(dim) for dim in array.dims if dim not in known]
    for role, name in roles.items():
        if name is None:
            continue
        if not isinstance(name, str) or name not in known:
            raise ValueError(f"{role} must be one of {', '.join(known)}, not {name!r}")
        if other := taken.get(dim := dim_of(ds, name)):
            raise ValueError(f"{other} and {role} must be two parameters, not both {name!r}")
        taken[dim] = role
    return set(taken)


def by_likelihood(ds: xr.Dataset, quantity: str, taken: set[str]) -> list[str]:
    """The free axes, with the best for the bottom of a plot first.

    That is the usual one if it varies, or else the longest. Names come after numbers, and beta,
    which has several values unasked, after both.
    """
    array, usual = ds[quantity], usual_axis(ds)
    names = dict.fromkeys([usual, "N_r", *optional(ds), *PARAMETERS])

    def rank(dim: str) -> tuple[Any, ...]:
        if (size := array[dim].size) == 1:
            return (True,)
        words = is_text(array[dim].values) and not (dim == "x_T" and on_network(ds))
        return False, dim != usual, dim == "beta", words, -size

    return sorted((dim for dim in names if dim in array.coords and dim not in taken), key=rank)


def horizontal(ds: xr.Dataset, quantity: str = "status", **roles: str | None) -> str:
    """The coordinate along the bottom: ``x``, or the likeliest that has no other role."""
    taken = require_axes(ds, quantity, **roles)
    if x := roles.get("x"):
        return x
    if not (free := by_likelihood(ds, quantity, taken)):
        raise ValueError(f"{quantity} has no parameter left to draw it against")
    name = usual_name(ds, free[0])
    return name if is_text(ds[name].values) or np.isfinite(ds[name]).all() else free[0]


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
        self,
        name: str,
        ds: xr.Dataset,
        sheet: Sheet,
        exact: xr.Dataset | None = None,
        ranked: bool = False,
    ) -> None:
        self._name, self._own, self._sheet = name, ds[name].values, sheet
        values = np.union1d(self._own, self._own if exact is None else exact[name])
        self._ranks: list[Any] | None = None
        if ranked or is_text(values) or not np.isfinite(values).all() or name in sheet.ranks:
            # Those of an earlier call keep their places.
            self._ranks = list(dict.fromkeys([*sheet.ranks.get(name, []), *values.tolist()]))
            sheet.ranks[name] = self._ranks

    def placed(self, ds: xr.Dataset) -> xr.Dataset:
        places = ds[self._name].values
        if self._ranks is not None:
            rank = {value: k for k, value in enumerate(self._ranks)}
            places = np.array([rank[value] for value in places.tolist()])
        return ds.assign_coords({PLACE: (ds[self._name].dims, places)})

    def draw(self, log: bool | None = None) -> None:
        """``log`` allows a logarithmic axis; by default the values' spacing decides."""
        ax = self._sheet.ax
        ax.set_xlabel(labels.axis_label(self._name))
        if self._ranks is not None:
            tick_each(ax.xaxis, np.array(self._ranks))
            return
        if style.wants_log(self._own) if log is None else log:
            self._sheet.fit("x", self._own)
        several = self._sheet.calls and self._own.dtype.kind == "f"
        style.tick_grid_axis(ax, np.tile(self._own, 2) if several else self._own)
