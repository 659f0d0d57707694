"""Find the exact optimum of every cell of a grid, with one piece of work for each cell."""

from functools import partial
from typing import Any

import numpy as np

from dsr_dask._exact.registry import solver_of, unsolvable
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import mark_failed, task_name, write
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.process import Process
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.status import Status
from dsr_dask._optimum.any_process.exact import exact_optimum as optimum_of_process
from dsr_dask._optimum.exact import exact_optimum, optimum_fields
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import ANY_BUDGET
from dsr_dask._results.ledger import Ledger


def solver_seconds(process: Process) -> float:
    """Estimate the time of `exact_optimum`, as that of four blocks with twelve p_r each."""
    fixed, per_point = solver_of(process).seconds([process])
    return 0.01 if unsolvable(process) else 4 * (fixed + 12 * per_point)


def _fields(process: Walker | RealSpaceProcess, goal: Goal) -> dict[str, Any]:
    """Return the fields of a cell's record. This is what a worker runs."""
    if isinstance(process, RealSpaceProcess):
        return optimum_of_process(process, goal).fields()
    best = exact_optimum(process, goal)
    return optimum_fields(best.status, best.p_r, best.mean) | {"found": best.hit_probability}


def has_exact_optima(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> bool:
    """Say whether every wanted cell has a result, so that `exact_job` would only check them."""
    return not np.isin(ledger.cells["status"][wanted], (Status.PENDING, Status.FAILED)).any()


def exact_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """Return the job for the wanted cells whose whole range of p_r has not been scanned yet."""

    def keep(index: int, fields: dict[str, Any]) -> None:
        write(ledger, index, **fields, scanned_budget=ANY_BUDGET)

    def piece(index: int) -> Piece:
        process = grid.process(index)
        args = process, Goal.of(grid, index, ledger.arguments)
        name, fail = task_name("optimize", process), partial(mark_failed, ledger, index)
        return Piece(name, _fields, args, solver_seconds(process), partial(keep, index), fail)

    missing = wanted & (ledger.cells["scanned_budget"] == 0)
    # A small N_r is mostly Python, which holds the GIL. In this order threads get a mix of sizes,
    # and the nearest targets, which are the quickest, come last.
    indices = np.arange(missing.size).reshape(missing.shape).T[missing.T][::-1]
    return SimpleJob(map(piece, indices.tolist()))
