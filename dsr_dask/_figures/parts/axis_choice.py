"""Choose which dimension runs along an axis of a plot, and where its values stand."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._model.parameters import PARAMETERS, Kind, Shown
from dsr_dask._model.processes.walker import CONTINUOUS
from dsr_dask._results.recorded_model import axes_of, is_optimum, parameters_of, tuned_axis

# The coordinate that holds a value's position on the horizontal axis.
PLACE = "place on the axis"
_MOST_TICKS, _MOST_NAMES = 12, 40
# Names with more letters than this between them are turned upright.
_LETTERS_ACROSS = 32
TARGET = "x_T", "y_T", "z_T"


def varying(ds: xr.Dataset, *ways: Shown) -> list[str]:
    """Return the parameters that have several values and are shown in one of these ways."""
    return [
        k for k, row in parameters_of(ds).items() if ds.sizes.get(k, 1) > 1 and row.shown in ways
    ]


def optional(ds: xr.Dataset) -> list[str]:
    """Return the optional keywords that vary, which are likely what the study is about."""
    return varying(ds, Shown.COORDINATE_IF_GIVEN, Shown.ATTRIBUTE)


def on_network(ds: xr.Dataset) -> bool:
    """Say whether the result is of a walk on a network."""
    return "network" in ds.attrs


def target_plane(ds: xr.Dataset) -> list[str]:
    """Return the first two of the target's coordinates that vary, if two do."""
    dims = [dim for dim in TARGET if ds.sizes.get(dim, 1) > 1]
    return dims[:2] if len(dims) > 1 else []


def usual_axis(ds: xr.Dataset) -> str:
    """Return the default horizontal axis: the target for an optimum, and else the tuned axis."""
    return "x_T" if is_optimum(ds) else tuned_axis(ds)


def along(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """Make ``dim`` a dimension, if a selection has left it a scalar coordinate."""
    if dim in ds.dims:
        return ds
    wider = ds.expand_dims(dim)
    beside = [name for name in ds.coords if name != dim and dim_of(ds, str(name)) == dim]
    return wider.assign_coords({name: ds[name].variable.set_dims(dim) for name in beside})


def dim_of(ds: xr.Dataset, name: str) -> str:
    """Return the dimension that a coordinate runs along."""
    if name == "rate" and tuned_axis(ds) == "p_r" and name not in axes_of(ds):
        return "p_r"
    return str(ds[name].dims[0]) if name in ds.coords and ds[name].ndim == 1 else name


def in_rates(ds: xr.Dataset) -> bool:
    """Say whether all cells are in continuous time, where a rate is shown in place of p_r."""
    return "clock" in ds.coords and bool((ds["clock"] == CONTINUOUS).all())


def usual_name(ds: xr.Dataset, dim: str) -> str:
    """Return the coordinate to show for a dimension: itself, or the rate for p_r."""
    has_rate = dim == "p_r" and "rate" in ds.coords and set(ds["rate"].dims) <= {"p_r"}
    return "rate" if has_rate and in_rates(ds) else dim


def require_axes(ds: xr.Dataset, quantity: str, **roles: str | None) -> set[str]:
    """Check that each given role names an axis of its own, and return their dimensions."""
    array, used = ds[quantity], dict[str, str]()
    known = [
        str(k) for k in dict.fromkeys([*parameters_of(ds), *array.coords]) if k in array.coords
    ]
    known += [str(dim) for dim in array.dims if dim not in known]
    for role, name in roles.items():
        if name is None:
            continue
        if not isinstance(name, str) or name not in known:
            raise ValueError(f"{role} must be one of {', '.join(known)}, not {name!r}")
        if other := used.get(dim := dim_of(ds, name)):
            raise ValueError(f"{other} and {role} must be two parameters, not both {name!r}")
        used[dim] = role
    return set(used)


def by_likelihood(ds: xr.Dataset, quantity: str, used: set[str]) -> list[str]:
    """Return the unused axes, with the best for the bottom of a plot first.

    That is the usual one if it varies, or else the longest. Names come after numbers, and beta,
    which has several values unasked, after both.
    """
    array, usual = ds[quantity], usual_axis(ds)
    names = dict.fromkeys([usual, "N_r", *optional(ds), *parameters_of(ds)])

    def rank(dim: str) -> tuple[Any, ...]:
        if (size := array[dim].size) == 1:
            return (True,)
        words = is_text(array[dim].values) and not (dim == "x_T" and on_network(ds))
        return False, dim != usual, dim == "beta", words, -size

    return sorted((dim for dim in names if dim in array.coords and dim not in used), key=rank)


def horizontal(ds: xr.Dataset, quantity: str = "status", **roles: str | None) -> str:
    """Return the horizontal coordinate: ``x``, or the likeliest that has no other role."""
    used = require_axes(ds, quantity, **roles)
    if x := roles.get("x"):
        return x
    if not (free := by_likelihood(ds, quantity, used)):
        raise ValueError(f"{quantity} has no parameter left to draw it against")
    name = usual_name(ds, free[0])
    return name if is_text(ds[name].values) or np.isfinite(ds[name]).all() else free[0]


def is_text(values: np.ndarray) -> bool:
    """Say whether the values are names and not numbers."""
    return values.dtype.kind not in "fiu"


def has_order(ds: xr.Dataset, dim: str) -> bool:
    """Say whether a line may join a dimension's values. A node's number is only a name."""
    nodes = on_network(ds) and dim in PARAMETERS and PARAMETERS[dim].kind is Kind.SITE
    return not (nodes or is_text(ds[dim].values))


def tick_each(axis: Axis, values: np.ndarray) -> None:
    """Label values that stand at 0, 1, 2 and so on, always with the last, which may be inf."""
    # A name cannot be read off its neighbours, so more of them are shown.
    most = _MOST_NAMES if is_text(values) else _MOST_TICKS
    at = np.arange(len(values))[:: -1 - len(values) // most][::-1]
    texts, look = [labels.tick_label(value) for value in values[at].tolist()], dict[str, Any]()
    if len(at) > _MOST_TICKS:
        look["fontsize"] = "xx-small"
    if is_text(values) and axis is axis.axes.xaxis and sum(map(len, texts)) > _LETTERS_ACROSS:
        look["rotation"] = 90
    axis.set_ticks(at, texts, **look)


class HorizontalAxis:
    """The positions of a coordinate's values along the bottom of a panel.

    Finite numbers stand at their values. With names or infinity, all stand evenly spaced.
    """

    def __init__(
        self,
        name: str,
        ds: xr.Dataset,
        panel: Panel,
        exact: xr.Dataset | None = None,
        ranked: bool = False,
    ) -> None:
        self._name, self._own, self._panel = name, ds[name].values, panel
        self._label = labels.axis_label(name, parameters_of(ds))
        values = np.union1d(self._own, self._own if exact is None else exact[name])
        self._ranks: list[Any] | None = None
        if ranked or is_text(values) or not np.isfinite(values).all() or name in panel.ranks:
            # Those of an earlier call keep their places.
            self._ranks = list(dict.fromkeys([*panel.ranks.get(name, []), *values.tolist()]))
            panel.ranks[name] = self._ranks

    def placed(self, ds: xr.Dataset) -> xr.Dataset:
        """Add the coordinate `PLACE`, which holds each value's position."""
        places = ds[self._name].values
        if self._ranks is not None:
            rank = {value: k for k, value in enumerate(self._ranks)}
            places = np.array([rank[value] for value in places.tolist()])
        return ds.assign_coords({PLACE: (ds[self._name].dims, places)})

    def draw(self, log: bool | None = None) -> None:
        """Set the label and ticks. ``log`` allows a logarithmic scale, or else the values do."""
        ax = self._panel.ax
        ax.set_xlabel(self._label)
        if self._ranks is not None:
            tick_each(ax.xaxis, np.array(self._ranks))
            return
        if style.wants_log(self._own) if log is None else log:
            self._panel.fit("x", self._own)
        several = self._panel.calls and self._own.dtype.kind == "f"
        style.tick_grid_axis(ax, np.tile(self._own, 2) if several else self._own)
