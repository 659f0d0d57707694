"""The function `sample`, which returns the single trajectories of one cell."""

from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr

from dsr_dask._api.any_model import AnyModel
from dsr_dask._api.session import Session, new_ledger
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Client, StorePath
from dsr_dask._api.warnings.misread_rules import warn_of_misread_rules
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob, fail_now
from dsr_dask._jobs.blocks import task_name
from dsr_dask._jobs.planning import plan_job
from dsr_dask._jobs.sweeping import CostModel
from dsr_dask._limits import MAX_ARRAY_VALUES
from dsr_dask._model import checks
from dsr_dask._model.parameters import Model
from dsr_dask._model.processes.registry import grid_of
from dsr_dask._results import dataset
from dsr_dask._results.records import SWEEP
from dsr_dask._simulation.batch_sizes import affordable, batch_sizes_for
from dsr_dask._simulation.batches import batch_rows
from dsr_dask._simulation.registry import check_functions
from dsr_dask._simulation.searches import row_type


@takes(Model, any_process=True)
def sample(
    *,
    n: int = 10_000,
    max_steps: int = 10**10,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[AnyModel],
) -> xr.Dataset:
    """Return the ``fpt`` and ``cost`` of each trajectory that `sweep` would average for one cell.

    The arguments are those of `sweep`, but each of the model's keywords takes one value.

    Returns
    -------
    xarray.Dataset
        ``fpt`` and ``cost`` along ``trajectory``. ``fpt`` holds integers, unless resets take time
        or time is continuous. With absorbing walls, ``hit`` says which ended on the target.

    Raises
    ------
    ValueError
        If the mean number of steps is infinite, or ``n`` trajectories would pass ``max_steps``.
        To keep only those that finish would bias the sample.

    Examples
    --------
    >>> sample(p_r=0.1, N_r=3, x_T=5, n=100).cost.shape
    (100, 3)
    """
    session = Session(store, overwrite, client, progress)
    grid = grid_of(model).as_one_cell()
    seed, max_steps = checks.seed(seed), checks.whole("max_steps", max_steps)
    process, betas = grid.process(0), grid.costs.betas
    n = checks.whole("n", n, 1, MAX_ARRAY_VALUES // (1 + len(betas)))
    arguments = {"n": n, "max_steps": max_steps, "seed": seed}
    too_long = ValueError(
        f"n={n:,} trajectories at {process} may take more than max_steps={max_steps:,} steps: "
        f"lower n or raise max_steps{process.overrun_hint}"
    )
    check_functions(grid)
    warn_of_misread_rules(grid)
    with session.in_one_go() as write:
        plan = new_ledger(SWEEP, grid, arguments)
        session.run(planning := plan_job(plan, grid, np.ones(grid.axes.shape, bool)), "plan")
        for reason in planning.failures:
            fail_now(reason)
        mean, std = plan.cells["plan_mean"].item(), plan.cells["plan_std"].item()
        if mean == np.inf:
            resets = grid.description().get("resets", grid.tuned_axis)
            raise ValueError(
                f"the mean first-passage time is infinite at {process}: change {resets}"
            )
        if not plan.cells["planned"].item() or affordable(mean, std, max_steps) < n:
            raise too_long
        sizes = batch_sizes_for(mean)
        seconds_each = CostModel(grid).per_search(np.zeros(1, int), mean).item()
        values = np.empty(n, row_type(len(betas), process.can_miss))

        def piece(batch: int) -> Piece:
            rows = values[sizes.start(batch) : sizes.start(batch + 1)]
            args = process, grid.costs, seed, max_steps, mean, n, batch
            name, seconds = task_name("sample", process), seconds_each * len(rows)
            return Piece(name, batch_rows, args, seconds, partial(keep, rows), fail_now)

        def keep(rows: np.ndarray, trajectories: np.ndarray | None) -> None:
            if trajectories is None:
                raise too_long
            rows[:] = trajectories

        session.run(SimpleJob(map(piece, range(sizes.batches(n))), seconds_each * n), "sample")
        shape = (*grid.axes.shape, n)
        times = values["time"].astype(np.int64 if process.time_is_steps else float)
        costs = values["cost"].copy().reshape(*shape, len(betas))
        columns = {"fpt": times.reshape(shape), "cost": costs}
        if process.can_miss:
            columns["hit"] = (values["missed"] == 0).reshape(shape)
        recorded = dataset.scalars(grid.axes) | plan.arguments
        attrs = dataset.attributes("sample", "simulate", recorded, grid.rules())
        ds = dataset.build(grid.axes, columns, {"beta": betas}, attrs, ("trajectory",))
        write(ds)
    return ds
