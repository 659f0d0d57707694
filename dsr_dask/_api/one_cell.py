"""Raw trajectories and the exact first-passage law, for a single cell."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session, rules_of
from dsr_dask._api.types import Client, OneProtocol, Reals, StorePath
from dsr_dask._exact.first_passage import first_passage_law
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob, fail_now
from dsr_dask._execution.solving import plan_job, task_name
from dsr_dask._execution.sweeping import seconds_per_trajectory
from dsr_dask._limits import MAX_ARRAY_VALUES
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid, single
from dsr_dask._results import dataset
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SWEEP
from dsr_dask._simulation.batches import affordable, batch_trajectories, ladder_for


def _attributes(function: str, engine: str, grid: Grid, arguments: dict[str, Any]) -> dict:
    point = {name: values.item() for name, values in grid.axes.values.items()}
    return dataset.attributes(function, engine, point | arguments, rules_of(grid))


def sample(
    *,
    p_r: float,
    N_r: int,
    x_T: int,
    n: int = 10_000,
    max_steps: int = 10**10,
    protocol: OneProtocol = "dynamic",
    p: float = 0.5,
    beta: Reals = (0, 1, 2),
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The ``fpt`` and ``cost`` of each trajectory that `sweep` would average for one cell.

    Raises ValueError if the mean is infinite or ``n`` trajectories would pass ``max_steps``,
    since keeping only those that finish would bias the sample.

    >>> sample(p_r=0.1, N_r=3, x_T=5, n=100).cost.shape
    (100, 3)
    """
    betas, seed = checks.betas(beta), checks.seed(seed)
    n = checks.whole("n", n, 1, MAX_ARRAY_VALUES // (1 + len(betas)))
    max_steps = checks.whole("max_steps", max_steps)
    session = Session(store, overwrite, client, progress)
    grid = single(protocol, p, p_r=p_r, N_r=N_r, x_T=x_T)
    cell, arguments = (
        grid.cell(0),
        {"n": n, "max_steps": max_steps, "beta": list(betas), "seed": seed},
    )
    too_long = ValueError(
        f"n={n:,} trajectories at {cell} may take more than max_steps={max_steps:,} steps: "
        "lower n or raise max_steps"
    )
    with session.in_one_go() as write:
        plan = Ledger(SWEEP, grid.axes, arguments, {})
        session.run(planning := plan_job(plan, grid, np.ones(grid.axes.shape, bool)), "plan")
        for reason in planning.failures:
            fail_now(reason)
        mean, std = plan.cells["plan_mean"].item(), plan.cells["plan_std"].item()
        if mean == np.inf:
            raise ValueError(f"the mean first-passage time is infinite at {cell}: change p_r")
        if not plan.cells["planned"].item() or affordable(mean, std, max_steps) < n:
            raise too_long
        ladder, each = ladder_for(mean), seconds_per_trajectory(mean, cell.p_r, cell.N_r)
        values = np.empty((n, 1 + len(betas)))

        def piece(batch: int) -> Piece:
            rows = values[ladder.start(batch) : ladder.start(batch + 1)]
            args = cell, betas, seed, max_steps, mean, n, batch
            name = task_name("sample", cell)
            return Piece(
                name, batch_trajectories, args, each * len(rows), partial(keep, rows), fail_now
            )

        def keep(rows: np.ndarray, trajectories: np.ndarray | None) -> None:
            if trajectories is None:
                raise too_long
            rows[:] = trajectories

        session.run(SimpleJob(map(piece, range(ladder.batches(n))), each * n), "sample")
        shape = (*grid.axes.shape, n)
        columns: dict[str, np.ndarray] = {
            "fpt": values[:, 0].astype(np.int64).reshape(shape),
            "cost": values[:, 1:].reshape(*shape, len(betas)),
        }
        attrs = _attributes("sample", "simulate", grid, arguments)
        ds = dataset.build(grid.axes, columns, {"beta": betas}, attrs, ("trajectory",))
        write(ds)
    return ds


def first_passage(
    *,
    p_r: float,
    N_r: int,
    x_T: int,
    t_max: int,
    protocol: OneProtocol = "dynamic",
    p: float = 0.5,
    beta: Reals = (0, 1, 2),
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The exact ``pmf``, P(T = t), and ``survival``, P(T > t), for t = 0 to ``t_max``.

    ``beta`` and ``seed`` have no effect; they are accepted so that one set of keywords serves all.

    >>> first_passage(p_r=0.5, N_r=3, x_T=3, t_max=5).pmf.values.tolist()
    [0.0, 0.0, 0.0, 0.0625, 0.0, 0.0546875]
    """
    t_max = checks.whole("t_max", t_max, 0, MAX_ARRAY_VALUES // 4)
    checks.betas(beta)
    checks.seed(seed)
    session = Session(store, overwrite, client, progress)
    grid = single(protocol, p, p_r=p_r, N_r=N_r, x_T=x_T)
    grid.require_solvable()
    cell, laws = grid.cell(0), list[np.ndarray]()
    with session.in_one_go() as write:
        piece = Piece(
            task_name("solve", cell), first_passage_law, (cell, t_max), 1, laws.extend, fail_now
        )
        session.run(SimpleJob([piece]), "first passage")
        pmf, survival = (law.reshape(*grid.axes.shape, -1) for law in laws)
        attrs = _attributes("first_passage", "exact", grid, {"t_max": t_max})
        times = {"t": np.arange(t_max + 1)}
        ds = dataset.build(grid.axes, {"pmf": pmf, "survival": survival}, times, attrs, ("t",))
        write(ds)
    return ds
