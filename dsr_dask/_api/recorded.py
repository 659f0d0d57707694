"""Take a result as an argument: check it, rebuild the grid that it records, and solve that."""

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.stores import load
from dsr_dask._exact.registry import SOLVERS, require_solvable
from dsr_dask._jobs.planning import judge_job
from dsr_dask._jobs.solving import solve_job
from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import DATA_NAMES, OWN, SQUARED, Costs
from dsr_dask._model.grid import Grid, Rules
from dsr_dask._model.parameters import Parameter, Shown
from dsr_dask._model.processes.registry import grid_type
from dsr_dask._model.processes.rulebook import network_of, rules_on
from dsr_dask._model.quantities import named
from dsr_dask._model.rules.protocol import BUILT_IN
from dsr_dask._results import network_arrays
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.model_id import MODEL_ID, PLAIN, model_ids
from dsr_dask._results.recorded_distribution import distribution_named
from dsr_dask._results.recorded_model import arguments_of, axes_of
from dsr_dask._results.records import SOLVE, SWEEP, RunKind
from dsr_dask._results.store.access import read_network

_VALUES = "mfpt", "fpt_std", "cv", "cost_mean", "cost_std", "hit_probability"
_JOINED = (
    "simulated joins runs with different networks, costs or rules, and its attributes describe "
    "only the first: compare each run before joining them"
)


def as_result(name: str, value: Any, *variables: str, lazy: bool = False) -> xr.Dataset:
    """Return the argument ``name``, loaded if it is a path, and check that it has ``variables``."""
    ds = load(value) if isinstance(value, str | os.PathLike) else value
    if not isinstance(ds, xr.Dataset):
        raise TypeError(f"{name} must be a Dataset or a store's path, not {type(value).__name__}")
    if missing := [variable for variable in variables if variable not in ds.variables]:
        made_by = ds.attrs.get("function", "elsewhere")
        raise ValueError(
            f"{name} has no {missing[0]!r}, which this needs. What was given comes from {made_by}, "
            f"and has {', '.join(map(str, ds.data_vars))}"
        )
    return ds if lazy else ds.compute()


def grid_dims(ds: xr.Dataset) -> dict[str, Parameter]:
    """Return the row of each axis that a result of sweep or solve can have, for its process."""
    return {name: row for name, row in axes_of(ds).items() if row.shown is not Shown.ATTRIBUTE}


def always_shown(ds: xr.Dataset) -> list[str]:
    """Return the axes that every sweep of a result's process has."""
    return [name for name, row in grid_dims(ds).items() if row.is_always_shown]


def require_grid(name: str, ds: xr.Dataset, dims: Iterable[str] | None = None) -> None:
    """Refuse a result that has lost those axes; by default, any that its process always has."""
    for dim in always_shown(ds) if dims is None else dims:
        if dim not in ds.coords or ds[dim].dims not in ((), (dim,)):
            raise ValueError(
                f"{name} must have {dim} as a dimension or a scalar coordinate: select from it "
                "without dropping, stacking or pointwise indexing"
            )


def _recorded_axes(ds: xr.Dataset, replaced: dict[str, np.ndarray]) -> Axes:
    """Return the axes of a result, with other values along some."""
    arguments, dims = arguments_of(ds), grid_dims(ds)
    given = {name: ds[name].values for name in dims if name in ds.coords} | replaced
    needed = *always_shown(ds), *ds.attrs.get("varied", "").split()
    require_grid("simulated", ds, (name for name in needed if name not in given))
    kept = (name for name in dims if arguments.get(name) is not None)
    given = {name: np.array(arguments[name]) for name in kept} | given
    values = {k: np.unique(np.array(given[k].tolist())) for k in dims if k in given}
    scalar = frozenset(name for name in values if given[name].ndim == 0)
    return Axes(values, scalar, grid_type(arguments).axis_rows(arguments))


def _recorded_rules(ds: xr.Dataset, arguments: dict[str, Any]) -> Rules:
    """Return the rules and the network. xarray leaves the network in the store that it opens."""
    rules = network_arrays.rules_in(ds.attrs)
    if "network" not in arguments:
        return rules_on(rules, None)
    network = network_of(rules)
    if not network and "source" in ds.encoding:
        network = read_network(Path(ds.encoding["source"]))
    if str(network) != arguments["network"]:
        raise ValueError(
            "the Dataset's attributes lack the network that it was made on: read its store with "
            "dsr_dask.load"
        )
    return rules_on(rules, network)


def _position(ds: xr.Dataset, name: str, axis: Any) -> xr.DataArray:
    return xr.apply_ufunc(lambda values: np.searchsorted(axis, values), ds[name].compute())


def _flat_index(ds: xr.Dataset, axes: Axes) -> Any:
    """Return where each cell of ``ds`` stands in the grid."""
    return sum(_position(ds, k, axes[k]) * axes.strides[k] for k in axes.values if k in ds.coords)


def _cells_with_values(ds: xr.Dataset, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index and the model_id of each cell of ``ds`` that has a value."""
    has_value = xr.DataArray(False)
    for name in (name for name in _VALUES if name in ds):
        has_value = has_value | ds[name].notnull().any({"beta"} & set(ds[name].dims))
    ids = ds[MODEL_ID].fillna(PLAIN) if MODEL_ID in ds else xr.DataArray(np.nan)
    chosen, index, ids = xr.broadcast(has_value, _flat_index(ds, axes), ids)
    return index.values[chosen.values], ids.values[chosen.values]


def _rebuilt(axes: Axes, arguments: dict[str, Any], rules: Rules, costs: Costs) -> Grid:
    """Return the grid of a record. A waiting time that SciPy knows by name needs no recent call."""
    kind, label = grid_type(arguments), arguments.get("waiting_time")
    if (
        label
        and costs.form != OWN
        and "force" not in arguments
        and (waits := distribution_named(label))
    ):
        others = {name: value for name, value in arguments.items() if name != "waiting_time"}
        grid: Any = kind.recorded(axes, others, rules, costs)
        return replace(grid, shared={**grid.shared, "waiting_time": waits})
    return kind.recorded(axes, arguments, rules, costs)


def recorded_grid(ds: xr.Dataset, tuned: np.ndarray | None = None) -> Grid:
    """Return the grid that spans the cells of ``ds``, by its own record.

    Any ``tuned`` replace its values of p_r, the rate or the period. A result is refused if the
    record does not describe all its cells. If its axes span impossible cells, as after a merge,
    only those exist that have a value somewhere along the tuned axis.
    """
    arguments = arguments_of(ds)
    kind, rules = grid_type(arguments), _recorded_rules(ds, arguments)
    if not any(issubclass(solved, kind.kind) for solved in SOLVERS):
        raise ValueError(
            f"there is no exact solver for process {kind.kind.name!r}, so nothing to compare with. "
            "To check a step of your own, try another seed, and a list of any dt."
        )
    name = kind.tuned_axis_of(arguments)
    axes = _recorded_axes(ds, {} if tuned is None else {name: tuned})
    own = _recorded_axes(ds, {}) if name in ds.coords else axes
    index, ids = _cells_with_values(ds, own)
    # Either side is NaN where there is nothing on record.
    if (abs(ids - model_ids(own, arguments, rules).flat[index]) > 0).any():
        raise ValueError(_JOINED)
    betas = np.unique(ds["beta"]).tolist() if "beta" in ds.coords else []
    costs = Costs.from_arguments({"beta": betas} | arguments).only(*betas)
    grid = _rebuilt(axes, arguments, rules, costs)
    try:
        grid.refuse_meaningless()
    except ValueError:  # No single call could have asked for all these cells.
        filled = np.zeros(own.shape, bool)
        filled.flat[index] = True
        existing = filled.any(own.position(name), keepdims=True) if name in own.values else filled
        grid = replace(grid, existing=np.broadcast_to(existing, axes.shape))
    if not (processes := list(grid.representatives())):
        cause = "attributes lack the rules that it was made with"
        raise ValueError(f"the Dataset's {cause if index.size else 'cells have no values'}")
    lacks_roots = costs.form == OWN and DATA_NAMES[SQUARED][0] not in arguments
    if lacks_roots and any(process.cost_metric == SQUARED for process in processes):
        raise ValueError("the Dataset's attributes lack the table of its cost in 2D and 3D")
    require_solvable(grid)
    return grid


def _computed(kind: RunKind, grid: Grid, client: Any, progress: bool) -> Ledger:
    ledger = Ledger(kind, grid.axes, grid.as_arguments(), {})
    job = (solve_job if kind is SOLVE else judge_job)(ledger, grid, np.ones(grid.axes.shape, bool))
    Session(None, False, client, progress).run(job, "solve")
    return ledger


def exact_twin(ds: xr.Dataset, tuned: np.ndarray | None = None) -> xr.Dataset:
    """Solve the model that ``ds`` records, on its own grid or at other ``tuned`` values."""
    require_grid("simulated", ds)
    exact = _computed(SOLVE, recorded_grid(ds, tuned), None, False).dataset()
    return exact.squeeze("beta") if "beta" in ds.coords and "beta" not in ds.dims else exact


def exact_beside(ds: xr.Dataset, client: Any, progress: bool) -> dict[str, xr.DataArray]:
    """Return the exact moments and shapes of a sweep's cells, however it was selected or joined."""
    grid = recorded_grid(ds)
    protocols = np.ravel(ds.coords.get("protocol", ())).tolist()
    if not {*protocols} <= {*BUILT_IN, *json.loads(ds.attrs.get("rules", "{}"))}:
        raise ValueError(_JOINED)
    solved, index = _computed(SOLVE, grid, client, progress), _flat_index(ds, grid.axes)
    columns = solved.columns(solved.flat, {})
    shapes = _computed(SWEEP, grid, client, progress).flat["shape"].astype(float)
    for k, name in enumerate(("skew", "excess", "skew_of_squares")):
        time, cost, missed = named(shapes[..., k])
        columns |= {f"fpt_{name}": time, f"cost_{name}": cost, f"hit_{name}": missed}
    columns["hit_std"] = named(solved.flat["std"]).missed
    at = [index, _position(ds, "beta", grid.costs.betas)] if grid.costs.betas else [index]
    return {
        name: xr.apply_ufunc(lambda *where, of=values: of[where], *at[: values.ndim])
        for name, values in columns.items()
        if values.ndim <= len(at)
    }
