"""Before a sweep: which cells are infinite, what the others will cost, and how wild they are."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dsr_dask._exact.excursion_solver import look_ahead
from dsr_dask._exact.finiteness.on_line import Fate, cost_if_infinite
from dsr_dask._exact.finiteness.on_real_line import tails
from dsr_dask._exact.registry import fate, space_of, unsolvable
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import blocks, mark_failed, task_name, write
from dsr_dask._jobs.unseen import heed_unseen
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import COSTS, TIME, Moment
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.renewal.pilot import pilot

Fields = dict[str, Any]
_PILOT_SECONDS = 0.01
# In 2D and 3D the outlook is good to a few percent, and a mean too low would overrun the budget.
_ROUGH_MARGIN = 1.05


def _judgement(shape: np.ndarray, moments: np.ndarray) -> Fields:
    return {"judged": True, "shape": np.maximum(np.minimum(shape, 1e38), -1e38), "moments": moments}


def _judge(targets: list[Walker], p_r: np.ndarray, costs: Costs) -> Fields:
    return _judgement(*look_ahead(targets, p_r, costs)[1:])


def _by_pilot(cell: Walker, costs: Costs, seed: int, max_steps: int) -> tuple[float, float, float]:
    if (outcome := fate(cell)) is not Fate.FINITE:
        return math.inf, math.inf, cost_if_infinite(outcome, costs)
    space_of(cell).refuse_if_never_reset(cell)
    return *pilot(cell, seed, max_steps), 0


def _plan(
    targets: list[Walker], p_r: np.ndarray, costs: Costs, seed: int, max_steps: int
) -> Fields:
    """By the solver where it can, and else by a pilot run."""
    cell = targets[0]
    if unsolvable(cell):
        mean, std, cost = np.zeros((3, len(p_r), len(targets)))
        piloted = np.ones(mean.shape, bool)
        shape = np.zeros((*mean.shape, 2 + len(costs.betas), 3))
        moments = np.full((*shape.shape[:-1], 2), Moment.UNKNOWN, np.uint8)
    else:
        jumps, shape, moments = look_ahead(targets, p_r, costs)
        mean, std, cost = jumps.mean[..., TIME], jumps.std[..., TIME], np.zeros(jumps.status.shape)
        if cell.d > 1:
            mean *= _ROUGH_MARGIN
        if np.count_nonzero(~np.isfinite(mean + std)):
            # A spread that the solver will not vouch for is one that all but vanishes.
            std[np.isnan(std) & np.isfinite(mean)] = 1
            cost = np.where(np.isinf(mean), jumps.mean[..., COSTS].max(-1, initial=0), 0)
        piloted = (moments[..., TIME, 0] == Moment.UNKNOWN.value) | cell.rule.footprint.piloted
    for row, column in np.argwhere(piloted) if np.count_nonzero(piloted) else ():
        one = targets[column].but(p_r=p_r.item(row))
        at = row, column
        if cell.off_lattice:
            shape[at], moments[at] = tails(one, costs)
        is_unsolved = cell.off_lattice or moments[at][TIME, 0] == Moment.UNKNOWN
        mean[at], std[at], cost[at] = _by_pilot(one, costs, seed, max_steps)
        if is_unsolved:
            heed_unseen(shape[at], moments[at], one, costs, seed, mean[at])
    overran = piloted & np.isnan(mean)
    return _judgement(shape, moments) | {
        "planned": ~overran,
        "plan_mean": mean,
        "plan_std": std,
        "infinite_cost": cost,
        "delayed": not cell.time_is_steps,
        "status": np.where(overran, Status.OVER_BUDGET.value, Status.PENDING.value),
        "overrun_budget": overran * max_steps,
    }


def _keep(ledger: Ledger, indices: np.ndarray, fields: Fields) -> None:
    write(ledger, indices, **fields)


def plan_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    seed, max_steps = ledger.arguments["seed"], ledger.arguments["max_steps"]

    def pieces() -> Iterator[Piece]:
        missing = wanted & ~ledger.cells["planned"] & (ledger.cells["overrun_budget"] < max_steps)
        for targets, p_r, indices, seconds in blocks(grid, missing):
            cell, parts = targets[0], [(slice(None), slice(None))]
            if cell.rule.footprint.piloted or unsolvable(cell):
                parts = [(slice(i, i + 1), slice(j, j + 1)) for i, j in np.ndindex(indices.shape)]
                seconds = _PILOT_SECONDS
            for rows, columns in parts:
                args = targets[columns], p_r[rows], grid.costs, seed, max_steps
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
            (targets, p_r, grid.costs),
            seconds,
            partial(_keep, ledger, indices),
            lambda _: None,
        )
        for targets, p_r, indices, seconds in blocks(grid, wanted & ~ledger.cells["judged"])
        if not unsolvable(targets[0])
    )
