"""Run batches of one cell's trajectories on the fast kernel."""

import threading

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.cell import Cell
from dsr_dask._simulation import waves
from dsr_dask._simulation.leaps import Law
from dsr_dask._simulation.powers import power_table
from dsr_dask._simulation.random import stream
from dsr_dask._simulation.tally import Tally

_ARENA_WORDS = 2**22
# (steps that the cell has reached, horizon, horizon from the origin). Long leaps are faster but
# their tables take longer to build, so they wait until the cell is large enough to repay them.
_HORIZONS = ((2**27, 48, 96), (2**24, 32, 64), (2**20, 16, 32), (2**16, 8, 16), (0, 4, 8))
_per_thread = threading.local()


class OverBudget(Exception):
    """The batch passed its step limit. None of it may be used: that would favour short ones."""


class LeftTable(ValueError):
    def __init__(self, cell: Cell) -> None:
        super().__init__(
            f"a walker left the tabulated part of the rule at {cell}: {cell.machine.gap}"
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def law_of(cell: Cell) -> Law:
    walk = cell.walk
    return Law(walk.machine.table, walk.right, walk.left, cell.p_r, cell.distance)


class Sampler:
    """Keeps a cell's tables between batches. A thread may use only its newest Sampler."""

    def __init__(self, cell: Cell, betas: tuple[float, ...], seed: int) -> None:
        self._cell, self._seed, self._quantities = cell, seed, 1 + len(betas)
        self._law = law_of(cell)
        self._betas, self._powers = power_table(betas)
        self._tables: waves.Tables | None = None
        if not hasattr(_per_thread, "arena"):
            _per_thread.arena = np.empty(_ARENA_WORDS, np.uint64)
            lengths, places = np.empty((2, waves.WAVE), np.int64)
            _per_thread.wave = waves.Wave(lengths, places, np.empty(waves.WAVE, np.uint32))

    def tally(self, batch: int, n: int, scale: float, max_steps: int, purpose: str = "") -> Tally:
        """``scale`` is about the number of steps in this batch and all before it."""
        return self._run(batch, n, scale, max_steps, purpose, room=3 * waves.WAVE // 2)[0]

    def trajectories(self, batch: int, n: int, scale: float, max_steps: int) -> np.ndarray:
        """The rows of times and costs that ``tally`` would reduce."""
        values = self._run(batch, n, scale, max_steps, "", room=n + 2 * waves.WAVE)[1]
        return values[: self._quantities, :n]

    def _run(
        self, batch: int, n: int, scale: float, max_steps: int, purpose: str, room: int
    ) -> tuple[Tally, np.ndarray]:
        moments = np.zeros((self._quantities, 4))
        if self._cell.distance == 0:
            return Tally(n, 0, moments), np.zeros((self._quantities, room))
        values = np.empty((1 + self._betas.size, room))
        progress, carried = np.zeros(waves.PROGRESS_SLOTS, np.int64), np.zeros(self._betas.size)
        rng = stream(self._seed, self._cell, purpose or "sweep", batch)
        setting = self._law, self._tables_for(scale), _per_thread.wave, self._betas, self._powers
        stop = waves.PAUSED
        while stop == waves.PAUSED:
            halt_if_asked()
            stop = waves.advance(*setting, n, max_steps, rng, progress, carried, values, moments)
        if stop == waves.OVER_BUDGET:
            raise OverBudget
        if stop == waves.LEFT_TABLE:
            raise LeftTable(self._cell)
        return Tally(n, int(progress[waves.STEPS]), moments), values

    def _tables_for(self, scale: float) -> waves.Tables:
        machine, target = self._cell.machine, self._cell.distance
        edge, memories = machine.edge, machine.memories
        if (edge + 1) * memories > 2**14:  # Too many states for long leaps to fit the arena.
            scale = min(scale, 2**16)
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
                arena=_per_thread.arena,
                codes=np.empty(2 * most_outcomes, np.int64),
                chances=np.empty(2 * most_outcomes),
            )
        return self._tables
