"""Divide a grid into blocks for the exact solver, and write what comes back."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.registry import space_of
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger

_BLOCK_SECONDS, _BLOCK_CELLS = 0.1, 100_000
_TARGET = "x_T", "y_T", "z_T"


class Block(NamedTuple):
    # Cells that differ in their target alone, and the p_r at which each is wanted.
    targets: list[Walker]
    p_r: np.ndarray
    # Flat, by p_r and target.
    indices: np.ndarray
    seconds: float


def blocks(grid: Grid, missing: np.ndarray) -> Iterator[Block]:
    """Rectangles that cover the missing cells."""
    axes = grid.axes
    if grid.existing is not None:
        missing = missing & grid.existing
    inner = [axes.position(name) for name in ("p_r", *_TARGET) if name in axes.values]
    order = [*(k for k in range(missing.ndim) if k not in inner), *inner]
    shape = -1, len(axes["p_r"]), math.prod(len(axes[name]) for name in _TARGET)
    planes = missing.transpose(order).reshape(shape)
    flat = np.arange(axes.size, dtype=np.int32).reshape(axes.shape).transpose(order).reshape(shape)
    for k in np.flatnonzero(planes.any(axis=(1, 2))):
        rows_by_pattern: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(planes[k].any(axis=1)).tolist():
            rows_by_pattern.setdefault(planes[k, row].tobytes(), []).append(row)
        for rows in rows_by_pattern.values():
            indices = flat[k, rows][:, planes[k, rows[0]]]
            targets = list(map(grid.cell, indices[0].tolist()))
            if targets[0].rule is None:  # A result that lacks this rule.
                continue
            fixed, per_row = space_of(targets[0]).seconds(targets)
            step = max(
                int(min(max(_BLOCK_SECONDS, fixed) / per_row, _BLOCK_CELLS / len(targets))), 1
            )
            for start in range(0, len(rows), step):
                p_r = axes["p_r"][rows[start : start + step]]
                yield Block(targets, p_r, indices[start : start + step], fixed + per_row * len(p_r))


def task_name(action: str, cell: Walker) -> str:
    """Dask groups by the leading all-letter words, and its progress panel shows 15 letters."""
    protocol = re.sub(r"\W", "_", cell.rule.name)
    target = re.sub(r"[^\w-]", "_", str(cell.x_T))
    return f"dsr-{action}-{protocol}:N_r={cell.N_r},x_T={target}"


def write(ledger: Ledger, indices: Any, **fields: Any) -> None:
    for name, values in fields.items():
        ledger.flat[name][indices] = values
    ledger.changed[indices] = True


def mark_failed(ledger: Ledger, indices: Any, _: str) -> None:
    write(ledger, indices, status=Status.FAILED)
