"""Find the exact optimum of every cell of a grid, with one piece of work for each cell."""

from functools import partial

import numpy as np

from dsr_dask._exact.registry import solver_of, unsolvable
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import mark_failed, task_name, write
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import Optimum, exact_optimum, write_optimum
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import ANY_BUDGET
from dsr_dask._results.ledger import Ledger


def solver_seconds(walker: Walker) -> float:
    """Estimate the time of `exact_optimum`, as that of four blocks with twelve p_r each."""
    fixed, per_point = solver_of(walker).seconds([walker])
    return 0.01 if unsolvable(walker) else 4 * (fixed + 12 * per_point)


def has_exact_optima(ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> bool:
    """Say whether every wanted cell has a result, so that `exact_job` would only check them."""
    return not np.isin(ledger.cells["status"][wanted], (Status.PENDING, Status.FAILED)).any()


def exact_job(ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> SimpleJob:
    """Return the job for the wanted cells whose whole range of p_r has not been scanned yet."""

    def keep(index: int, optimum: Optimum) -> None:
        write_optimum(ledger.flat[index], optimum.status, optimum.p_r, optimum.mean)
        write(ledger, index, found=optimum.hit_probability, scanned_budget=ANY_BUDGET)

    def piece(index: int) -> Piece:
        walker = grid.process(index)
        args = walker, Goal.of(grid, index, ledger.arguments)
        name, fail = task_name("optimize", walker), partial(mark_failed, ledger, index)
        return Piece(name, exact_optimum, args, solver_seconds(walker), partial(keep, index), fail)

    missing = wanted & (ledger.cells["scanned_budget"] == 0)
    # A small N_r is mostly Python, which holds the GIL. In this order threads get a mix of sizes,
    # and the nearest targets, which are the quickest, come last.
    indices = np.arange(missing.size).reshape(missing.shape).T[missing.T][::-1]
    return SimpleJob(map(piece, indices.tolist()))
