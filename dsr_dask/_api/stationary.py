"""Where the walker is in the long run, without a target."""

from collections import Counter
from typing import Unpack

import numpy as np
import xarray as xr

from dsr_dask._api.advice import warn_unless_ok
from dsr_dask._api.session import Session
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Client, StorePath
from dsr_dask._exact.relaxation import Plan, plan_stops
from dsr_dask._exact.stationary import stationary_extent, stationary_probability
from dsr_dask._jobs.positions import counting, each_cell
from dsr_dask._limits import MAX_ARRAY_VALUES, MAX_SITE
from dsr_dask._model import checks
from dsr_dask._model.cell import Cell
from dsr_dask._model.gaps import refuse_if_never_reset
from dsr_dask._model.grid import Grid
from dsr_dask._model.parameters import StationaryModel
from dsr_dask._model.reach import has_stationary_law
from dsr_dask._model.status import Status
from dsr_dask._results import dataset
from dsr_dask._results.records import STATUS_LABELS

_SMALLEST_EXTENT = 10


@takes(StationaryModel, "whose walker has no target, no start to remember and instant resets")
def stationary(
    *,
    method: str = "exact",
    x_max: int | None = None,
    n: int = 1_000_000,
    t: int = 1000,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[StationaryModel],
) -> xr.Dataset:
    """The stationary ``probability`` of each site ``x``, for a walker without a target.

    ``method="simulate"`` counts ``n`` walkers after ``t`` steps and adds ``probability_se``.
    Where their law at ``t`` is not the stationary one, they stop at random later times.
    If that is not enough either, the status is ``partial`` and a warning says what ``t`` would do.
    ``x`` runs from ``-x_max`` to ``x_max``: by default as far as any walker got or, for the
    exact law, until under 1e-15 lies beyond. A cell without a stationary law has the status
    ``none``; if no cell has one, this raises ValueError. The other arguments are as in `sweep`;
    ``beta`` has no effect.

    >>> round(stationary(p_r=0.5, N_r=1).probability.sel(x=0).item(), 6)
    0.57735
    """
    method = checks.choice("method", method, ("exact", "simulate"))
    x_max = None if x_max is None else checks.whole("x_max", x_max, 0, MAX_SITE)
    sampling = {"n": checks.whole("n", n), "t": checks.whole("t", t), "seed": checks.seed(seed)}
    session = Session(store, overwrite, client, progress)
    grid = Grid.checked(model)
    _check_width(grid, x_max or _SMALLEST_EXTENT)
    if method == "exact":
        grid.require_solvable(whole=True)
    cells = {index: grid.cell(index) for index in range(grid.axes.size)}
    cells = {
        i: cell for i, cell in cells.items() if has_stationary_law(cell.machine, cell.p, cell.p_r)
    }
    if not cells:
        raise ValueError(
            "no stationary distribution exists: the walker spreads without end, because p_r is 0 "
            "or the protocol lets it escape the resets"
        )
    for cell in cells.values():
        refuse_if_never_reset(cell, with_target=False)
    status = np.full(grid.axes.size, Status.NONE)
    status[list(cells)] = Status.OK
    unrelaxed: dict[int, Plan] = {}
    with session.in_one_go() as write:
        if method == "exact":
            columns, sampling = _exact(session, grid, cells, x_max), {}
        else:
            columns, unrelaxed = _simulated(session, grid, cells, x_max, **sampling)
            status[list(unrelaxed)] = Status.PARTIAL
        extent = columns["probability"].shape[-1] // 2
        columns = {name: values.reshape(*grid.axes.shape, -1) for name, values in columns.items()}
        columns["status"] = STATUS_LABELS[status].reshape(grid.axes.shape)
        arguments = {"method": method, "x_max": x_max, **sampling}
        attrs = dataset.attributes("stationary", method, arguments, grid.rules())
        ds = dataset.build(grid.axes, columns, {"x": np.arange(-extent, extent + 1)}, attrs)
        write(ds)
    warn_unless_ok(ds, [], partial=_advice(unrelaxed))
    return ds


def _check_width(grid: Grid, extent: int) -> None:
    if extent > MAX_SITE or grid.axes.size * (2 * extent + 1) > MAX_ARRAY_VALUES:
        raise ValueError(
            f"x_max would be {extent:,} or more for {grid.axes.size:,} cells, which is too wide "
            "to list: give a smaller x_max"
        )


def _table(grid: Grid, extent: int) -> np.ndarray:
    _check_width(grid, extent)
    return np.full((grid.axes.size, 2 * extent + 1), np.nan)


def _exact(session: Session, grid: Grid, cells: dict[int, Cell], x_max: int | None) -> dict:
    if x_max is None:
        extents: dict[int, int] = {}
        session.run(each_cell(cells, stationary_extent, extents), "stationary")
        x_max = max(_SMALLEST_EXTENT, *extents.values())
    probability = _table(grid, x_max)
    session.run(each_cell(cells, stationary_probability, probability, x_max), "stationary")
    return {"probability": probability}


def _simulated(
    session: Session,
    grid: Grid,
    cells: dict[int, Cell],
    x_max: int | None,
    n: int,
    t: int,
    seed: int,
) -> tuple[dict, dict[int, Plan]]:
    """Also returns the plans of the cells that are not stationary yet."""
    plans: dict[int, Plan] = {}
    session.run(each_cell(cells, plan_stops, plans, n, t), "planning")
    counts: dict[int, Counter[int]] = {index: Counter() for index in cells}
    session.run(counting(cells, plans, counts, n, seed), "stationary")
    if x_max is None:
        x_max = max(_SMALLEST_EXTENT, *(abs(x) for seen in counts.values() for x in seen))
    probability = _table(grid, x_max)
    for index, seen in counts.items():
        probability[index] = [seen[x] / n for x in range(-x_max, x_max + 1)]
    errors = np.sqrt(probability * (1 - probability) / n)
    unrelaxed = {index: plan for index, plan in plans.items() if not plan.stationary}
    return {"probability": probability, "probability_se": errors}, unrelaxed


def _advice(unrelaxed: dict[int, Plan]) -> str:
    enough = [plan.enough for plan in unrelaxed.values() if plan.enough]
    remedies = [f"raise t to {max(enough)}"] if enough else []
    if unknown := len(unrelaxed) - len(enough):
        remedies.append(
            f"for {unknown} of them resets are too rare to tell what t would do, so raise t "
            'a lot or use method="exact"'
        )
    return f"not stationary yet, so the errors may be too small: {'; '.join(remedies)}"
