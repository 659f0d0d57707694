"""Run batches of one cell's trajectories on the fast kernel."""

import threading
from functools import lru_cache

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.cell import Cell
from dsr_dask._simulation import waves
from dsr_dask._simulation.lanes import FLOAT_LANES
from dsr_dask._simulation.leaps import Law
from dsr_dask._simulation.powers import power_table
from dsr_dask._simulation.random import stream
from dsr_dask._simulation.tally import Tally

_ARENA_WORDS = 2**22
# (steps that the cell has reached, horizon, horizon from the origin). Long leaps are faster but
# their tables take longer to build, so they wait until the cell is large enough to repay them.
_HORIZONS = ((2**26, 32, 126), (2**23, 24, 96), (2**19, 16, 48), (2**15, 8, 24), (0, 4, 12))


class OverBudget(Exception):
    """The batch passed its step limit. None of it may be used: that would favour short ones."""


def left_table(cell: Cell) -> ValueError:
    return ValueError(f"a walker left the tabulated part of the rule ({cell}): {cell.machine.gap}")


def law_of(cell: Cell) -> Law:
    walk = cell.walk
    return Law(walk.machine.table, walk.right, walk.left, cell.p_r, cell.distance)


class _Workspace(threading.local):
    """Kept from cell to cell, since fresh pages cost more than a small cell does."""

    def __init__(self) -> None:
        self.arena = np.empty(_ARENA_WORDS, np.uint64)
        self.wave = waves.Wave.empty()
        self.powers = lru_cache(4)(lambda betas: power_table(np.array(betas, float), waves.WAVE))
        self.sampler = lru_cache(1)(lambda *problem: Sampler(*problem))


_workspace = _Workspace()


def sampler_for(cell: Cell, betas: tuple[float, ...], seed: int) -> "Sampler":
    """This thread's one Sampler, which is the last task's if that had the same cell."""
    return _workspace.sampler(cell, betas, seed)


class Sampler:
    """Keeps a cell's tables between batches. They live in the thread's arena."""

    def __init__(self, cell: Cell, betas: tuple[float, ...], seed: int) -> None:
        self._cell, self._seed = cell, seed
        self._law = law_of(cell)
        self._betas, self._powers = np.array(betas, float), _workspace.powers(betas)
        self._tables: waves.Tables | None = None

    def tally(self, batch: int, n: int, scale: float, max_steps: int, purpose: str = "") -> Tally:
        """``scale`` is about the number of steps in this batch and all before it."""
        return self._run(batch, n, scale, max_steps, purpose, room=3 * waves.WAVE // 2)[0]

    def trajectories(self, batch: int, n: int, scale: float, max_steps: int) -> np.ndarray:
        """What ``tally`` would reduce: a row of (time, costs...) for each trajectory."""
        values = self._run(batch, n, scale, max_steps, "", room=n + 2 * waves.WAVE)[1][:, :n]
        return np.hstack([values[0, :, :1], *values[:, :, 1:]])[:, : 1 + self._betas.size]

    def _run(
        self, batch: int, n: int, scale: float, max_steps: int, purpose: str, room: int
    ) -> tuple[Tally, np.ndarray]:
        moments = np.zeros((1 + self._betas.size, 4))
        values = np.empty((len(self._powers), room, FLOAT_LANES))
        if self._cell.distance == 0:
            return Tally(n, 0, moments), np.zeros_like(values)
        values[:, 0] = 0
        progress = np.zeros(waves.PROGRESS_SLOTS, np.int64)
        rng = stream(self._seed, self._cell, purpose or "sweep", batch)
        setting = self._law, self._tables_for(scale), _workspace.wave, self._betas, self._powers
        stop = waves.PAUSED
        while stop == waves.PAUSED:
            halt_if_asked()
            stop = waves.advance(*setting, n, max_steps, rng, progress, values, moments)
        if stop == waves.OVER_BUDGET:
            raise OverBudget
        if stop == waves.LEFT_TABLE:
            raise left_table(self._cell)
        return Tally(n, int(progress[waves.STEPS]), moments), values

    def _tables_for(self, scale: float) -> waves.Tables:
        machine, target = self._cell.machine, self._cell.distance
        edge, memories = machine.edge, machine.memories
        if (edge + 1) * memories > 2**14:  # Too many states for long leaps to fit the arena.
            scale = min(scale, 2**15)
        horizon, origin_horizon = next(pair for least, *pair in _HORIZONS if scale >= least)
        if self._tables is None or self._tables.horizon != horizon:
            near_target = target - horizon - 1
            lowest = -edge - horizon if edge else near_target
            plain_start = edge + horizon
            plain_length = max(near_target - plain_start, 0) if edge else 0
            rows = target - lowest - plain_length
            most_outcomes = (origin_horizon + 1) * (2 * origin_horizon + memories)
            self._tables = waves.Tables(
                horizon,
                origin_horizon,
                lowest,
                plain_start,
                plain_length,
                directory=np.zeros(rows * memories + 2, np.int64),
                arena=_workspace.arena,
                halves=_workspace.arena.view(np.int32),
                codes=np.empty(2 * most_outcomes, np.int64),
                chances=np.empty(2 * most_outcomes),
            )
        return self._tables
