"""Plan a sweep: find which cells are infinite, and the others' length and skew.

The exact solver gives these where it can, and a short pilot simulation where it cannot.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsr_dask._exact.registry import outlook, solver_of, unsolvable
from dsr_dask._exact.solver import Fate, cost_if_infinite
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import Block, block_piece, blocks
from dsr_dask._jobs.unseen_tails import allow_for_unseen_tails
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.process import Process
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status
from dsr_dask._results.doubts import OF_MEAN
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.registry import simulator_of
from dsr_dask._simulation.simulator import FIRST_PILOT_SEARCHES

Fields = dict[str, Any]
_PILOT_SECONDS = 0.01


def _judgement(shape: np.ndarray, moments: np.ndarray) -> Fields:
    # A record keeps the shape in 32 bits.
    return {"judged": True, "shape": shape.clip(-1e38, 1e38), "moments": moments}


def _judge(targets: list[Process], tuned: np.ndarray, costs: Costs) -> Fields:
    found = outlook(targets, tuned, costs)
    return _judgement(found.shape, found.moments)


def _by_pilot(
    process: Process, costs: Costs, seed: int, max_steps: int
) -> tuple[float, float, float]:
    """Return the mean and standard deviation of a search's steps, and its cost if they are inf."""
    solver = solver_of(process)
    if (fate := solver.fate(process)) is not Fate.FINITE:
        return math.inf, math.inf, cost_if_infinite(fate, costs)
    solver.refuse_if_undecided(process)
    if FIRST_PILOT_SEARCHES * solver.fewest_steps(process) > max_steps:
        return math.nan, math.nan, 0
    return *simulator_of(process)(process, costs, seed).pilot(max_steps), 0


def _plan(
    targets: list[Process], tuned: np.ndarray, costs: Costs, seed: int, max_steps: int
) -> Fields:
    """Return the planned fields of a block's records: by the solver if it can, else by a pilot."""
    mean, std, cost, piloted, shape, moments = outlook(targets, tuned, costs)
    for row, column in np.argwhere(piloted):
        at, process = (row, column), targets[column].tuned_to(tuned.item(row))
        mean[at], std[at], cost[at] = _by_pilot(process, costs, seed, max_steps)
        if unsolvable(process) or named(moments[at], -2).time[OF_MEAN] == Moment.UNKNOWN:
            allow_for_unseen_tails(shape[at], moments[at], process, costs, seed, mean[at])
        if isinstance(process, RealSpaceProcess) and process.is_never_reset:
            named(moments[at], -2).cost[:] = Moment.CONSTANT
    overran = piloted & np.isnan(mean)
    return _judgement(shape, moments) | {
        "planned": ~overran,
        "plan_mean": mean,
        "plan_std": std,
        "infinite_cost": cost,
        "delayed": not targets[0].time_is_steps,
        "status": np.where(overran, Status.OVER_BUDGET.value, Status.PENDING.value),
        "overrun_budget": np.where(overran, max_steps, 0),
    }


def _planning_blocks(grid: Grid, missing: np.ndarray) -> Iterator[Block]:
    """Yield the solver's blocks, but each cell alone where a pilot must simulate it."""
    for block in blocks(grid, missing):
        targets, tuned, indices, _ = block
        if not solver_of(targets[0]).always_needs_pilot(targets[0]):
            yield block
            continue
        for row, column in np.ndindex(indices.shape):
            index = indices[row, column].reshape(1, 1)
            yield Block([targets[column]], tuned[[row]], index, _PILOT_SECONDS)


def plan_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """Return the job that plans the wanted cells, but for those whose pilot overran this budget."""
    seed, max_steps = ledger.arguments["seed"], ledger.arguments["max_steps"]
    missing = wanted & ~ledger.cells["planned"] & (ledger.cells["overrun_budget"] < max_steps)
    return SimpleJob(
        block_piece("plan", ledger, block, _plan, grid.costs, seed, max_steps)
        for block in _planning_blocks(grid, missing)
    )


def judge_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """Return the job that records only the shape of the wanted cells' exact distributions.

    A failure marks no cell, since the sample's own shape can stand in.
    """
    return SimpleJob(
        block_piece("plan", ledger, block, _judge, grid.costs)._replace(on_failure=lambda _: None)
        for block in blocks(grid, wanted & ~ledger.cells["judged"])
        if not unsolvable(block.targets[0])
    )
