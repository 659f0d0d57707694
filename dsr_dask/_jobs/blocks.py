"""Divide a grid into blocks for the exact solver, and write what comes back."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.line import uses_matrices
from dsr_dask._model.cell import Cell
from dsr_dask._model.grid import Grid
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger

_BLOCK_SECONDS, _BLOCK_CELLS = 0.1, 100_000


class Block(NamedTuple):
    """Cells that differ from ``cell`` in p_r and x_T alone."""

    cell: Cell
    p_r: np.ndarray
    x_T: np.ndarray
    # Flat, by p_r and x_T.
    indices: np.ndarray
    seconds: float


def solver_seconds(cell: Cell, x_T: np.ndarray) -> tuple[float, float]:
    """The modelled time for a block, and for each p_r in it."""
    size = cell.machine.memories
    if not uses_matrices(cell.machine):
        return len(x_T) * (0.01 + 1e-5 * size), len(x_T) * 1e-3
    sites = int(np.abs(x_T).max()) + cell.machine.edge
    sites += int(np.abs(x_T - cell.x_0).max()) if cell.x_0 else 0
    return 0.004 + 1e-4 * sites, 3e-5 + 3e-7 * size**3 + sites * (2e-6 + 1e-9 * size**3)


def blocks(grid: Grid, missing: np.ndarray) -> Iterator[Block]:
    """Rectangles that cover the missing cells."""
    axes = grid.axes
    inner = axes.position("p_r"), axes.position("x_T")
    outer = [k for k in range(missing.ndim) if k not in inner]
    strides = np.array(list(axes.strides.values()))
    planes = missing.transpose(*outer, *inner)
    for point in np.argwhere(planes.any(axis=(-2, -1))):
        plane = planes[tuple(point)]
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(plane.any(axis=1)).tolist():
            rows_by_pattern.setdefault(plane[row].tobytes(), []).append(row)
        for rows in map(np.array, rows_by_pattern.values()):
            columns = np.flatnonzero(plane[rows[0]])
            indices = np.add.outer(rows * strides[inner[0]], columns * strides[inner[1]])
            indices += point @ strides[outer]
            cell, x_T = grid.cell(int(indices[0, 0])), axes["x_T"][columns]
            fixed, per_row = solver_seconds(cell, x_T)
            step = max(int(min(max(_BLOCK_SECONDS, fixed) / per_row, _BLOCK_CELLS / len(x_T))), 1)
            for start in range(0, len(rows), step):
                p_r = axes["p_r"][rows[start : start + step]]
                seconds = fixed + per_row * len(p_r)
                yield Block(cell, p_r, x_T, indices[start : start + step], seconds)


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
