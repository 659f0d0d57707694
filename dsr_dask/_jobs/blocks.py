"""Divide a grid into blocks for the exact solver, and write what comes back."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.registry import solver_of
from dsr_dask._execution.job import Piece
from dsr_dask._model.grid import Grid, NotRecorded
from dsr_dask._model.processes.process import Process
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger

_BLOCK_SECONDS, _BLOCK_CELLS = 0.1, 100_000


class Block(NamedTuple):
    """Cells that a solver takes in one call."""

    # Processes that differ in their target alone, and the values of the tuned axis for each.
    targets: list[Process]
    tuned: np.ndarray
    # The cells' flat indices, by tuned value and target.
    indices: np.ndarray
    seconds: float


def blocks(grid: Grid, missing: np.ndarray) -> Iterator[Block]:
    """Yield rectangles of tuned values and targets that cover the missing cells."""
    if grid.existing is not None:
        missing = missing & grid.existing
    for rectangle in _rectangles(grid, missing):
        try:
            targets = list(map(grid.process, rectangle[0].tolist()))
        except NotRecorded:
            continue
        fixed, per_row = solver_of(targets[0]).seconds(targets)
        rows = min(max(_BLOCK_SECONDS, fixed) / per_row, _BLOCK_CELLS / len(targets))
        for start in range(0, len(rectangle), step := max(int(rows), 1)):
            indices = rectangle[start : start + step]
            tuned = grid.axes.at(grid.tuned_axis, indices[:, 0])
            yield Block(targets, tuned, indices, fixed + per_row * len(tuned))


def _rectangles(grid: Grid, missing: np.ndarray) -> Iterator[np.ndarray]:
    """Yield flat indices by tuned value and target: all the rows that miss the same targets."""
    axes = grid.axes
    target_axes = [name for name in grid.kind.target_axes if name in axes.values]
    inner = [axes.position(name) for name in (grid.tuned_axis, *target_axes) if name in axes.values]
    order = [*(k for k in range(missing.ndim) if k not in inner), *inner]
    shape = -1, len(axes[grid.tuned_axis]), math.prod(len(axes[name]) for name in target_axes)
    planes = missing.transpose(order).reshape(shape)
    flat = np.arange(axes.size, dtype=np.int32).reshape(axes.shape).transpose(order).reshape(shape)
    for k in np.flatnonzero(planes.any(axis=(1, 2))):
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(planes[k].any(axis=1)).tolist():
            rows_by_pattern.setdefault(planes[k, row].tobytes(), []).append(row)
        for rows in rows_by_pattern.values():
            yield flat[k, rows][:, planes[k, rows[0]]]


def task_name(action: str, process: Process) -> str:
    """Return the name under which the dashboard shows a task."""
    return f"dsr-{action}-{process.task_label}"


def write(ledger: Ledger, indices: Any, **fields: Any) -> None:
    """Set fields of the records at those flat indices."""
    for name, values in fields.items():
        ledger.flat[name][indices] = values
    ledger.changed[indices] = True


def mark_failed(ledger: Ledger, indices: Any, _reason: str) -> None:
    """Give the cells at those flat indices the status of a task that kept failing."""
    write(ledger, indices, status=Status.FAILED)


def block_piece(
    action: str, ledger: Ledger, block: Block, function: Callable[..., dict[str, Any]], *args: Any
) -> Piece:
    """Return the piece that writes the fields `function(targets, tuned, *args)` to a block."""
    return Piece(
        task_name(action, block.targets[0]),
        function,
        (block.targets, block.tuned, *args),
        block.seconds,
        lambda fields: write(ledger, block.indices, **fields),
        partial(mark_failed, ledger, block.indices),
    )
