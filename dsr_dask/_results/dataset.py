"""Label arrays as an xarray Dataset whose attributes and types also save as netCDF."""

import contextlib
import json
import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from dsr_dask._model.axes import Axes
from dsr_dask._model.grid import Rules
from dsr_dask._model.parameters import Shown
from dsr_dask._model.processes.rates import rate_labels
from dsr_dask._model.processes.rulebook import network_of, rules_on
from dsr_dask._model.processes.walker import CONTINUOUS
from dsr_dask._results import network_arrays
from dsr_dask._results.variables import describe
from dsr_dask._version import __version__

FORMAT_VERSION = 4
_INT32 = 2**31 - 1
Variables = dict[Hashable, Any]


def _portable_attribute(value: Any) -> Any:
    """Return a value as netCDF 3 holds it: as floats or 32-bit integers if exact, else as text."""
    if isinstance(value, str):
        return value
    items = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, Integral) and abs(int(item)) <= _INT32 for item in items):
        items = [int(item) for item in items]
    elif all(isinstance(item, Real) and (float(item) == item or item != item) for item in items):
        items = [float(item) for item in items]
    else:
        return json.dumps(value, sort_keys=True)
    return items if isinstance(value, list | tuple) else items[0]


def _portable_encoding(values: np.ndarray) -> dict[str, str]:
    """Save counts past 32 bits as floats, which hold them exactly.

    Floats get an encoding too, since its loss is how `combined_errors` notices arithmetic on them.
    """
    wide = values.dtype.kind == "i" and _INT32 < np.abs(values).max(initial=0) <= 2**53
    return {"dtype": "float64"} if wide or values.dtype == np.float64 else {}


def portable(stored: xr.Dataset) -> xr.Dataset:
    """Free a store's arrays of its chunks and compressor, so that they save in any format."""
    for variable in stored.variables.values():
        variable.encoding = _portable_encoding(variable.values)
    for name in json.loads(stored.attrs.get("arguments", "{}")).keys() & stored.attrs.keys():
        stored.attrs[name] = _portable_attribute(stored.attrs[name])
    return stored


def as_given(values: np.ndarray) -> list[Any]:
    """Return an axis's values as a user gives them, with None for no wall or no limit."""
    return [None if value in (math.inf, -math.inf) else value for value in values.tolist()]


def scalars(axes: Axes) -> dict[str, Any]:
    """Return the value of each axis that was given as one value."""
    return {name: as_given(axes[name])[0] for name in sorted(axes.scalar)}


def attributes(function: str, engine: str, arguments: dict[str, Any], rules: Rules) -> dict:
    """Return a result's attributes, which record its call in plain numbers and text."""
    # These are coordinates. As attributes, names such as "mode" would break SciPy's netCDF writer.
    users_own = arguments.get("parameters", ())
    attrs: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "package": "dsr_dask",
        "package_version": __version__,
        "function": function,
        "engine": engine,
        **{
            name: _portable_attribute(value)
            for name, value in arguments.items()
            if value is not None and not name.endswith("_table") and name not in users_own
        },
        "arguments": json.dumps(arguments, sort_keys=True),
    }
    return attrs | rule_attributes(rules)


def rule_attributes(rules: Rules) -> dict[str, Any]:
    """Return the attributes that hold the user's rules, as text, and the network, as arrays."""
    attrs: dict[str, Any] = {}
    if tables := rules_on(rules, None):
        attrs["rules"] = json.dumps(tables, sort_keys=True, separators=(",", ":"))
    if network := network_of(rules):
        attrs |= network_arrays.as_attributes(network)
    return attrs


def place(cell: xr.DataArray, dims: Iterable[Hashable]) -> str:
    """Say where one element is, as "p_r=0.1, N_r=3"."""
    values = {dim: cell[dim].item() for dim in dims if dim in cell.coords}
    return ", ".join(
        f"{dim}={v:.6g}" if isinstance(v, float) else f"{dim}={v}" for dim, v in values.items()
    )


def labelled(
    name: str, dims: tuple[Hashable, ...], values: Any, long_name: str = ""
) -> xr.Variable:
    """Return an array as a variable with its long name and its encoding."""
    values, attrs = np.asarray(values), {"long_name": long_name or describe(name).long_name}
    return xr.Variable(dims, values, attrs, _portable_encoding(values), fastpath=values.ndim > 0)


def _assembled(variables: Variables, coords: Variables, attrs: dict[str, Any]) -> xr.Dataset:
    """Make a Dataset without the constructor's copying and aligning.

    Those take longer than a small sweep. Skipping them needs a private method of xarray's; without
    it, the constructor gives the same Dataset.
    """
    with contextlib.suppress(AttributeError, TypeError):
        merged, indexes = variables | coords, dict[Hashable, Any]()
        for name in (name for name, coord in coords.items() if coord.dims == (name,)):
            values = coords[name].values
            indexes[name] = PandasIndex(pd.Index(values, name=name), name, values.dtype)
            merged |= indexes[name].create_variables(coords)
        return xr.Dataset._construct_direct(merged, set(coords), None, attrs, indexes)
    return xr.Dataset(variables, coords, attrs)


def build(
    axes: Axes,
    columns: Mapping[str, np.ndarray],
    extra_coords: Mapping[str, Any],
    attrs: dict[str, Any],
    shared_dims: tuple[str, ...] = (),
) -> xr.Dataset:
    """Return the columns as a Dataset, without the dimensions that were given as one value.

    Each column runs over all of `axes`, then `shared_dims`, then its own extra dimensions.
    """
    pick = tuple(0 if name in axes.scalar else slice(None) for name in axes.values)
    coords: Variables = {
        name: labelled(name, (), values[0], axes.rows[name].long_name)
        if name in axes.scalar
        else labelled(name, (name,), values, axes.rows[name].long_name)
        for name, values in axes.values.items()
        if name not in axes.scalar or axes.rows[name].shown is not Shown.ATTRIBUTE
    }
    if "p_r" in coords and axes.has("clock", CONTINUOUS):
        rates = rate_labels(axes["p_r"]).reshape(coords["p_r"].shape)
        coords["rate"] = labelled("rate", coords["p_r"].dims, rates)
    coords |= {name: labelled(name, (name,), np.asarray(v)) for name, v in extra_coords.items()}
    variables: Variables = {}
    for name, values in columns.items():
        dims = axes.dims + shared_dims + describe(name).extra_dims
        variables[name] = labelled(name, dims[: values[pick].ndim], values[pick])
    return _assembled(variables, coords, attrs)
