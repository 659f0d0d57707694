"""The function `stationary`, which says where a walker without a target is in the long run."""

from collections import Counter
from typing import Unpack

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Client, StorePath
from dsr_dask._api.warnings.misread_rules import warn_of_misread_rules
from dsr_dask._api.warnings.statuses import warn_unless_ok
from dsr_dask._exact.distributions.line_stationary import NEGLIGIBLE_MASS
from dsr_dask._exact.distributions.registry import distributions_of
from dsr_dask._exact.distributions.relaxation import Plan, plan_stops
from dsr_dask._exact.registry import require_solvable, solver_of
from dsr_dask._jobs.positions import counting, job_for_each_cell
from dsr_dask._limits import MAX_ARRAY_VALUES, MAX_SITE
from dsr_dask._model import checks
from dsr_dask._model.parameters import StationaryModel
from dsr_dask._model.processes.walker import DISCRETE, NEAREST, Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.spaces.space import ABSORBING
from dsr_dask._model.status import Status
from dsr_dask._results import dataset
from dsr_dask._results.records import STATUS_LABELS

_SMALLEST_EXTENT = 10
_UNSOLVED = (
    "too slow to solve, beyond the rule's table, or split between traps: raise p_r or use "
    'method="simulate"'
)
# By cell: the coordinates of sites and their probabilities. An unsolved cell is left out.
_ByCell = dict[int, tuple[np.ndarray, np.ndarray]]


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
    """Compute the stationary ``probability`` of each site ``x``, for a walker without a target.

    The model's keywords and the other arguments are as in `sweep`; ``beta`` has no effect. Both
    clocks have the same distribution.

    Parameters
    ----------
    method
        ``"exact"``, or ``"simulate"`` to count walkers.
    x_max
        The sites listed run from ``-x_max`` to ``x_max``. By default they go as far as any walker
        got or, for the exact method, until under 1e-15 lies beyond.
    n
        The number of walkers to simulate.
    t
        The jumps that each makes, on either clock. Where they are not yet stationary,
        they stop at random later times. If that is not enough either, the status is ``partial``
        and a warning says what ``t`` would do.

    Returns
    -------
    xarray.Dataset
        ``probability`` along ``x``, and in 2D and 3D also ``y`` and ``z``. On a network ``x`` is
        the node. A simulation adds ``probability_se``. The ``status`` of a cell without a
        stationary distribution is ``none``.

    Raises
    ------
    ValueError
        If no cell has a stationary distribution.

    Examples
    --------
    >>> round(stationary(p_r=0.5, N_r=1).probability.sel(x=0).item(), 6)
    0.57735
    """
    method = checks.choice("method", method, ("exact", "simulate"))
    x_max = None if x_max is None else checks.whole("x_max", x_max, 0, MAX_SITE)
    sampling = {"n": checks.whole("n", n), "t": checks.whole("t", t), "seed": checks.seed(seed)}
    session = Session(store, overwrite, client, progress)
    grid = WalkerGrid.checked(model)
    if (grid.axes["jumps"] != NEAREST).any():
        raise ValueError("continuous jumps have no sites, whose probabilities stationary gives")
    if ABSORBING in grid.axes["boundary"]:
        raise ValueError("boundary 'absorbing' has no meaning in stationary: every walker is lost")
    if grid.network and x_max is not None:
        raise ValueError("x_max has no meaning on a network, where x runs over all the nodes")
    _listed_sites(grid, x_max or _SMALLEST_EXTENT, x_max is None)
    if method == "exact":
        require_solvable(grid)
    # Jumps come at one rate in every state, so both clocks have the same distribution.
    on_jumps = grid.on(grid.axes.with_all("clock", DISCRETE))
    walkers = {index: on_jumps.process(index) for index in range(grid.axes.size)}
    walkers = {k: one for k, one in walkers.items() if distributions_of(one).has_stationary()}
    if not walkers:
        raise ValueError(
            "no stationary distribution exists: the walker wanders off for good, because p_r is 0 "
            "or the protocol lets it escape the resets"
        )
    for walker in walkers.values():
        solver_of(walker).refuse_if_undecided(walker, with_target=False)
    status = np.full(grid.axes.size, Status.NONE)
    status[list(walkers)] = Status.OK
    unrelaxed: dict[int, Plan] = {}
    warn_of_misread_rules(grid)
    with session.in_one_go() as write:
        if method == "exact":
            by_cell, extent = _exact(session, walkers, x_max)
            status[list(walkers.keys() - by_cell.keys())] = Status.INACCURATE
            sampling = {}
        else:
            by_cell, extent, unrelaxed = _simulated(session, walkers, x_max, **sampling)
            status[list(unrelaxed)] = Status.PARTIAL
        sites, d = _listed_sites(grid, extent, x_max is None), grid.axes["d"][-1]
        probability = _table(grid, by_cell, sites)
        columns = {"probability": probability}
        if method == "simulate":
            columns["probability_se"] = np.sqrt(probability * (1 - probability) / sampling["n"])
        columns["status"] = STATUS_LABELS[status].reshape(grid.axes.shape)
        arguments = {"method": method, "x_max": x_max, **sampling, **grid.description()}
        attrs = dataset.attributes("stationary", method, arguments, grid.rules())
        coords = dict.fromkeys("xyz"[:d], grid.network.nodes if grid.network else sites)
        ds = dataset.build(grid.axes, columns, coords, attrs)
        write(ds)
    warn_unless_ok(ds, [], partial=_advice(unrelaxed), inaccurate=_UNSOLVED)
    return ds


def _listed_sites(grid: WalkerGrid, extent: int, within_walls: bool) -> np.ndarray:
    """Return the values of ``x`` up to ``extent``, or refuse if the result would be too large."""
    low, high = -extent, extent
    if grid.network:
        low, high = 0, len(grid.network.nodes) - 1
    elif within_walls:
        low, high = int(max(low, grid.axes["lower"][0])), int(min(high, grid.axes["upper"][-1]))
    size = grid.axes.size * (high - low + 1) ** int(grid.axes["d"][-1])
    if extent > MAX_SITE or size > MAX_ARRAY_VALUES:
        raise ValueError(
            f"x_max would be {extent:,} or more for {grid.axes.size:,} cells, which is too wide "
            "to list: give a smaller x_max"
        )
    return np.arange(low, high + 1)


def _table(grid: WalkerGrid, by_cell: _ByCell, sites: np.ndarray) -> np.ndarray:
    """Return the probabilities as one array. A cell with fewer dimensions lies along the first."""
    shape = (len(sites),) * grid.axes["d"][-1]
    table = np.full((grid.axes.size, *shape), np.nan)
    for index, (coordinates, probabilities) in by_cell.items():
        at = np.pad(coordinates, ((0, 0), (0, len(shape) - coordinates.shape[1]))) - sites[0]
        listed = ((at >= 0) & (at < len(sites))).all(1)
        table[index] = 0
        table[index][tuple(at[listed].T)] = probabilities[listed]
    return table.reshape(*grid.axes.shape, *shape)


def _extent(walker: Walker) -> int:
    return distributions_of(walker).stationary_extent()


def _probabilities(walker: Walker, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
    return distributions_of(walker).stationary(x_max)


def _exact(session: Session, walkers: dict[int, Walker], x_max: int | None) -> tuple[_ByCell, int]:
    """Return the exact probabilities, and how far from the origin the listed sites must reach.

    On the infinite line a distribution has no end, so each is solved as far as the widest reaches.
    """
    extents: dict[int, int] = {}
    by_cell: _ByCell = {}
    if x_max is None:
        endless = {k: one for k, one in walkers.items() if distributions_of(one).needs_extent}
        session.run(job_for_each_cell(endless, _extent, extents), "stationary")
    extent = max([_SMALLEST_EXTENT, *extents.values()]) if x_max is None else x_max
    if extent > MAX_SITE or len(walkers) * (2 * extent + 1) > MAX_ARRAY_VALUES:
        return by_cell, extent
    session.run(job_for_each_cell(walkers, _probabilities, by_cell, extent), "stationary")
    by_cell = {index: found for index, found in by_cell.items() if found is not None}
    for index, (sites, probabilities) in by_cell.items():
        if x_max is None and index not in extents and not walkers[index].network:
            beyond = np.bincount(np.abs(sites).max(1), probabilities)[::-1].cumsum()
            extent = max(extent, int(np.count_nonzero(beyond > NEGLIGIBLE_MASS)) - 1)
    return by_cell, extent


def _simulated(
    session: Session, walkers: dict[int, Walker], x_max: int | None, n: int, t: int, seed: int
) -> tuple[_ByCell, int, dict[int, Plan]]:
    """Return the observed fractions, their extent, and the plans of cells not yet stationary."""
    plans: dict[int, Plan] = {}
    session.run(job_for_each_cell(walkers, plan_stops, plans, n, t), "planning")
    counts: dict[int, Counter[tuple]] = {index: Counter() for index in walkers}
    session.run(counting(walkers, plans, counts, n, seed), "stationary")
    by_cell, extent = {}, _SMALLEST_EXTENT
    for index, seen in counts.items():
        sites = np.array(list(seen))
        by_cell[index] = sites, np.array(list(seen.values())) / n
        if not walkers[index].network:
            extent = max(extent, int(np.abs(sites).max()))
    unrelaxed = {index: plan for index, plan in plans.items() if not plan.stationary}
    return by_cell, extent if x_max is None else x_max, unrelaxed


def _advice(unrelaxed: dict[int, Plan]) -> str:
    """Say which ``t`` would make these cells stationary."""
    enough = [plan.enough for plan in unrelaxed.values() if plan.enough]
    remedies = [f"raise t to {max(enough)}"] if enough else []
    if unknown := len(unrelaxed) - len(enough):
        remedies.append(
            f"for {unknown} of them resets are too rare to tell what t would do, so raise t "
            'a lot or use method="exact"'
        )
    return f"not stationary yet, so the errors may be too small: {'; '.join(remedies)}"
