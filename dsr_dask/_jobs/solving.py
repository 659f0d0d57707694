"""Solve a grid exactly."""

from functools import partial

import numpy as np

from dsr_dask._exact.registry import solve_block
from dsr_dask._exact.solver import Solution
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import blocks, mark_failed, task_name, write
from dsr_dask._model.grid import Grid
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger


def solve_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    def keep(indices: np.ndarray, solution: Solution) -> None:
        write(ledger, indices, **solution._asdict())

    missing = wanted & np.isin(ledger.cells["status"], (Status.PENDING, Status.FAILED))
    return SimpleJob(
        Piece(
            task_name("solve", targets[0]),
            solve_block,
            (targets, tuned, grid.costs),
            seconds,
            partial(keep, indices),
            partial(mark_failed, ledger, indices),
        )
        for targets, tuned, indices, seconds in blocks(grid, missing)
    )
