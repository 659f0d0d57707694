"""Divide a grid into blocks for the exact solver, to solve it or to plan a sweep."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dsr_dask._exact.solver import Solution, solve_block
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._model.cell import Cell
from dsr_dask._model.gaps import refuse_if_never_reset
from dsr_dask._model.grid import Grid
from dsr_dask._model.machine import Machine
from dsr_dask._model.reach import Fate, fate
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.batches import pilot

_BLOCK_SECONDS, _BLOCK_CELLS = 0.1, 100_000


def solver_seconds(machine: Machine, farthest: int) -> tuple[float, float]:
    """The modelled time for a block, and for each p_r in it."""
    sites, size = farthest + machine.edge, machine.memories
    return 0.004 + 1e-4 * sites, 3e-5 + 3e-7 * size**3 + sites * (2e-6 + 1e-9 * size**3)


def _blocks(grid: Grid, missing: np.ndarray) -> Iterator[tuple[Cell, np.ndarray, tuple, float]]:
    """For each rectangle of missing cells: one cell, all flat indices, solver arguments, time."""
    p_r, x_T = grid.axes.values["p_r"], grid.axes.values["x_T"]
    for protocol, p, N_r in np.argwhere(missing.any(axis=(2, 4))):
        plane = missing[protocol, p, :, N_r]
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(plane.any(axis=1)).tolist():
            rows_by_pattern.setdefault(plane[row].tobytes(), []).append(row)
        for all_rows in rows_by_pattern.values():
            columns = np.flatnonzero(plane[all_rows[0]])
            where = protocol, p, np.array(all_rows)[:, None], N_r, columns
            indices = np.ravel_multi_index(where, missing.shape)
            cell = grid.cell(int(indices[0, 0]))
            fixed, per_row = solver_seconds(cell.machine, np.abs(x_T[columns]).max())
            step = max(
                int(min(max(_BLOCK_SECONDS, fixed) / per_row, _BLOCK_CELLS / len(columns))), 1
            )
            for start in range(0, len(all_rows), step):
                rows = all_rows[start : start + step]
                args = cell.machine, cell.p, p_r[rows], x_T[columns]
                yield cell, indices[start : start + step], args, fixed + per_row * len(rows)


def task_name(action: str, cell: Cell) -> str:
    """Dask groups by the leading all-letter words, and its progress panel shows 15 letters."""
    protocol = re.sub(r"\W", "_", cell.machine.name)
    return f"dsr-{action}-{protocol}:N_r={cell.N_r},x_T={cell.x_T}"


def write(ledger: Ledger, indices: Any, **fields: Any) -> None:
    for name, values in fields.items():
        ledger.flat[name][indices] = values
    ledger.changed[indices] = True


def mark_failed(ledger: Ledger, indices: Any, _: str) -> None:
    write(ledger, indices, status=Status.FAILED)


def solve_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    def keep(indices: np.ndarray, solution: Solution) -> None:
        write(ledger, indices, **solution._asdict())

    missing = wanted & np.isin(ledger.cells["status"], (Status.PENDING, Status.FAILED))
    return SimpleJob(
        Piece(
            task_name("solve", cell),
            solve_block,
            (*args, ledger.betas),
            seconds,
            partial(keep, indices),
            partial(mark_failed, ledger, indices),
        )
        for cell, indices, args, seconds in _blocks(grid, missing)
    )


def _plan_exactly(machine: Machine, p: float, p_r: np.ndarray, x_T: np.ndarray) -> np.ndarray:
    """The time's mean and spread, and the cost where the mean is infinite."""
    mean, std, status = solve_block(machine, p, p_r, x_T, ())
    plan = np.stack([mean[..., 0], std[..., 0], np.zeros(status.shape)], -1)
    # A spread that the solver will not vouch for is one that all but vanishes.
    plan[(status == Status.INACCURATE) & np.isfinite(plan[..., 0]), 1] = 1
    for row, column in np.argwhere(status == Status.INFINITE):
        cell = Cell(machine, p, p_r[row], 0, int(x_T[column]))
        plan[row, column, 2] = fate(cell.walk, cell.p_r, cell.distance).value
    return plan


def _plan_by_pilot(cell: Cell, seed: int, max_steps: int) -> np.ndarray:
    if (outcome := fate(cell.walk, cell.p_r, cell.distance)) is not Fate.FINITE:
        return np.array([np.inf, np.inf, outcome.value])
    refuse_if_never_reset(cell.walk, cell.p_r, cell.distance)
    return np.array([*pilot(cell, seed, max_steps), 0])


def plan_job(ledger: Ledger, grid: Grid, wanted: np.ndarray) -> SimpleJob:
    """Find which cells are infinite and what the others will cost."""
    seed, max_steps = ledger.arguments["seed"], ledger.arguments["max_steps"]

    def keep(indices: Any, plan: np.ndarray) -> None:
        mean, std, cost = np.moveaxis(plan, -1, 0)
        write(ledger, indices, planned=True, plan_mean=mean, plan_std=std, infinite_cost=cost)
        write(ledger, indices, status=Status.PENDING)

    def keep_pilot(index: int, plan: np.ndarray) -> None:
        if np.isnan(plan[0]):
            write(ledger, index, status=Status.OVER_BUDGET, overrun_budget=max_steps)
        else:
            keep(index, plan)

    def pieces() -> Iterator[Piece]:
        missing = wanted & ~ledger.cells["planned"] & (ledger.cells["overrun_budget"] < max_steps)
        for cell, indices, args, seconds in _blocks(grid, missing):
            name = task_name("plan", cell)
            if not cell.machine.unsolvable:
                ends = partial(keep, indices), partial(mark_failed, ledger, indices)
                yield Piece(name, _plan_exactly, args, seconds, *ends)
                continue
            for index in indices.ravel().tolist():
                ends = partial(keep_pilot, index), partial(mark_failed, ledger, index)
                yield Piece(name, _plan_by_pilot, (grid.cell(index), seed, max_steps), 0.01, *ends)

    return SimpleJob(pieces())
