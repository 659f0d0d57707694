"""Solve a grid exactly."""

from typing import Any

import numpy as np

from dsr_dask._exact.registry import solve_block
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import block_piece, blocks
from dsr_dask._model.grid import Grid
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger


def _solve(*args: Any) -> dict[str, Any]:
    return solve_block(*args)._asdict()


def solve_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """Return the job that solves the wanted cells that are pending or have failed."""
    missing = wanted & np.isin(ledger.cells["status"], (Status.PENDING, Status.FAILED))
    todo = blocks(grid, missing)
    return SimpleJob(block_piece("solve", ledger, block, _solve, grid.costs) for block in todo)
