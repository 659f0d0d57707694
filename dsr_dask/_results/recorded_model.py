"""Read from a result which parameters its process has, and which of them sets the resets."""

import json
from typing import Any

import xarray as xr

from dsr_dask._model.parameters import PARAMETERS, Parameter
from dsr_dask._model.processes.registry import grid_type

# The axes that can say how often resets come. A walker's rate only labels its p_r.
TUNED_AXES = "p_r", "rate", "period"


def arguments_of(ds: xr.Dataset) -> dict[str, Any]:
    """Return the arguments that a result records, which are none if it lost its attributes."""
    return dict(json.loads(ds.attrs.get("arguments", "{}")))


def is_of_walker(ds: xr.Dataset) -> bool:
    """Say whether the result was made without the keyword ``process``."""
    return "process" not in ds.attrs


def parameters_of(ds: xr.Dataset) -> dict[str, Parameter]:
    """Return the row of each keyword of a result's process, and of the user's own parameters."""
    if is_of_walker(ds):
        return PARAMETERS
    grid = grid_type(arguments := arguments_of(ds))
    return {**grid.kind.parameters, **grid.axis_rows(arguments)}


def axes_of(ds: xr.Dataset) -> dict[str, Parameter]:
    """Return those of a result's `parameters_of` that can be dimensions of its grid."""
    return {name: row for name, row in parameters_of(ds).items() if row.is_axis}


def tuned_axis(ds: xr.Dataset) -> str:
    """Return "p_r", "rate" or "period". An optimum, or a waiting time, has no such coordinate."""
    if is_of_walker(ds):  # It may also be any result that has lost its attributes.
        return next((k for k in TUNED_AXES if k in ds.coords or f"{k}_opt" in ds), "p_r")
    return grid_type(arguments := arguments_of(ds)).tuned_axis_of(arguments)


def is_optimum(ds: xr.Dataset) -> bool:
    """Say whether the result holds the best value of its tuned axis."""
    return any(f"{name}_opt" in ds for name in TUNED_AXES)
