"""Before a sweep: which cells are infinite, what the others will cost, and how wild they are."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dsr_dask._exact.registry import outlook, solver_of, unsolvable
from dsr_dask._exact.solver import Fate, cost_if_infinite
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import blocks, mark_failed, task_name, write
from dsr_dask._jobs.unseen_tails import heed_unseen
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.process import Process
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.registry import simulator_of

Fields = dict[str, Any]
_PILOT_SECONDS = 0.01


def _judgement(shape: np.ndarray, moments: np.ndarray) -> Fields:
    return {"judged": True, "shape": np.maximum(np.minimum(shape, 1e38), -1e38), "moments": moments}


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
    return *simulator_of(process)(process, costs, seed).pilot(max_steps), 0


def _plan(
    targets: list[Process], tuned: np.ndarray, costs: Costs, seed: int, max_steps: int
) -> Fields:
    """Return the planned fields of a block's records: by the solver if it can, else by a pilot."""
    mean, std, cost, piloted, shape, moments = outlook(targets, tuned, costs)
    for row, column in np.argwhere(piloted) if piloted.any() else ():
        at, process = (row, column), targets[column].tuned_to(tuned.item(row))
        mean[at], std[at], cost[at] = _by_pilot(process, costs, seed, max_steps)
        if unsolvable(process) or named(moments[at], -2).time[0] == Moment.UNKNOWN:
            heed_unseen(shape[at], moments[at], process, costs, seed, mean[at])
    overran = piloted & np.isnan(mean)
    return _judgement(shape, moments) | {
        "planned": ~overran,
        "plan_mean": mean,
        "plan_std": std,
        "infinite_cost": cost,
        "delayed": not targets[0].time_is_steps,
        "status": np.where(overran, Status.OVER_BUDGET.value, Status.PENDING.value),
        "overrun_budget": overran * max_steps,
    }


def _keep(ledger: Ledger, indices: np.ndarray, fields: Fields) -> None:
    write(ledger, indices, **fields)


def plan_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    seed, max_steps = ledger.arguments["seed"], ledger.arguments["max_steps"]

    def pieces() -> Iterator[Piece]:
        missing = wanted & ~ledger.cells["planned"] & (ledger.cells["overrun_budget"] < max_steps)
        for targets, tuned, indices, seconds in blocks(grid, missing):
            cell, parts = targets[0], [(slice(None), slice(None))]
            if solver_of(cell).always_needs_pilot(cell):
                parts = [(slice(i, i + 1), slice(j, j + 1)) for i, j in np.ndindex(indices.shape)]
                seconds = _PILOT_SECONDS
            for rows, columns in parts:
                args = targets[columns], tuned[rows], grid.costs, seed, max_steps
                ends = (
                    partial(end, ledger, indices[rows, columns]) for end in (_keep, mark_failed)
                )
                yield Piece(task_name("plan", cell), _plan, args, seconds, *ends)

    return SimpleJob(pieces())


def judge_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """The exact law's shape alone. If that fails, the sample has to do."""
    return SimpleJob(
        Piece(
            task_name("plan", targets[0]),
            _judge,
            (targets, tuned, grid.costs),
            seconds,
            partial(_keep, ledger, indices),
            lambda _: None,
        )
        for targets, tuned, indices, seconds in blocks(grid, wanted & ~ledger.cells["judged"])
        if not unsolvable(targets[0])
    )
