"""Pick cells by their coordinates, as those were typed or printed."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._model.checks import is_list
from dsr_dask._model.parameters import Kind, Parameter
from dsr_dask._model.spaces.nodes import as_text
from dsr_dask._results.recorded_model import parameters_of

# xarray prints 4 digits in a summary and 6 decimals in an array. Nothing here prints fewer.
_FEWEST_DIGITS, _ARRAY_DECIMALS, _LEAST_IN_DECIMALS = 4, 6, 1e-4
_ROUNDING_DIGITS = 12
_MOST_LISTED = 20


def select(ds: xr.Dataset, selection: Mapping[str, Any]) -> xr.Dataset:
    """Select as ``ds.sel`` does, but along any coordinate, and by values as they were printed.

    One value drops its dimension; a list or a slice keeps it. ``None`` is no wall or no limit.

    >>> ds = xr.Dataset(coords={"p_r": [0.005, 0.00759964, 0.1]})
    >>> select(ds, {"p_r": 0.0076}).p_r.item()
    0.00759964
    """
    rows = parameters_of(ds)
    for name, wanted in selection.items():
        if name not in ds.coords or ds[name].ndim > 1:
            names = [str(key) for key, coord in ds.coords.items() if coord.ndim <= 1]
            raise TypeError(f"{name} is not one of this Dataset's coordinates, {names}")
        axis, row = np.ravel(ds[name].values), rows.get(name)
        at: Any
        if isinstance(wanted, slice):
            at = _between(row, axis, wanted)
        elif _is_one_value(row, axis, wanted):
            at = _position(name, row, axis, wanted)
        else:
            at = [_position(name, row, axis, value) for value in wanted]
        if np.size(at) == 0:
            raise ValueError(f"the selection leaves no value of {name}")
        ds = ds.isel(dict.fromkeys(ds[name].dims, at))
    return ds


def _is_one_value(row: Parameter | None, axis: np.ndarray, wanted: Any) -> bool:
    """Tell one value from a list.

    A tuple may be a node: it is a list only if it is not on the axis itself, but its items are.
    """
    if not isinstance(wanted, tuple | frozenset) or axis.dtype.kind in "fiub":
        return not is_list(wanted)
    return bool(_matches(row, axis, wanted)) or not any(_matches(row, axis, v) for v in wanted)


def _position(name: str, row: Parameter | None, axis: np.ndarray, wanted: Any) -> int:
    if isinstance(wanted, np.generic | np.ndarray | xr.DataArray):
        wanted = wanted.item()
    found = _matches(row, axis, wanted)
    if len(found) > 1:
        raise ValueError(f"{name}={wanted} is ambiguous: it could be {axis[found].tolist()}")
    if not found:
        raise ValueError(f"{name} must be among {_choices(axis, wanted)}, not {wanted!r}")
    return found[0]


def _matches(row: Parameter | None, axis: np.ndarray, wanted: Any) -> list[int]:
    """Find the values that read as `wanted`, at the most digits at which any does."""
    if wanted is None and row is not None:
        wanted = row.neutral
    if axis.dtype.kind not in "fiub":
        labels = wanted if isinstance(wanted, str) else None, as_text(wanted)
        return [k for k, value in enumerate(axis.tolist()) if value in labels]
    if not isinstance(wanted, Real):
        return []
    same = np.flatnonzero(axis == wanted).tolist()
    if same or axis.dtype.kind != "f" or (row is not None and row.kind is Kind.WALL):
        return same
    number = float(wanted)
    near = np.flatnonzero(np.isclose(axis, number, rtol=0.01, atol=0)).tolist()
    # A probability of 1 is another regime than 0.99999, and no table prints one for the other.
    fewest = _ROUNDING_DIGITS if number == 1 else _FEWEST_DIGITS
    for digits in range(16, fewest - 1, -1):
        typed = float(f"{number:.{max(digits, _ROUNDING_DIGITS)}g}")
        if found := [k for k in near if float(f"{axis[k]:.{digits}g}") == typed]:
            return found
    if not _LEAST_IN_DECIMALS <= abs(number) < 1:
        return []
    return [k for k in near if round(axis.item(k), _ARRAY_DECIMALS) == number]


def _between(row: Parameter | None, axis: np.ndarray, ends: slice) -> np.ndarray:
    """Return the indices between two ends, which are included and need not be on the axis."""
    inside = np.ones(len(axis), bool)
    for end, within in ((ends.start, np.greater_equal), (ends.stop, np.less_equal)):
        if end is not None:
            found = _matches(row, axis, end)
            inside &= within(axis, axis[found[0]] if len(found) == 1 else end)
    return np.flatnonzero(inside)[:: ends.step]


def _choices(axis: np.ndarray, wanted: Any) -> str:
    """List an axis's values for a message: of a long axis, those nearest to the wanted one."""
    if len(axis) <= _MOST_LISTED:
        return _listed(axis.tolist())
    start = 0
    if axis.dtype.kind in "fiu" and isinstance(wanted, Real) and math.isfinite(wanted):
        nearest = int(np.nanargmin(abs(axis - float(wanted))))
        start = min(max(nearest - 2, 0), len(axis) - 5)
    return f"its {len(axis):,} values, such as {_listed(axis[start : start + 5].tolist())}"


def _listed(values: list) -> str:
    """List values to six digits, unless that would make two equal or round one to 1."""
    short = [float(f"{v:.6g}") if isinstance(v, float) else v for v in values]
    is_clear = len(set(short)) == len(values) and (1 in values or 1 not in short)
    return str(short if is_clear else values)
