"""The simulator of Brownian motion: it runs the kernel, and extends the force's table on demand."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_ball import Ball
from dsr_dask._simulation.real_space.brownian_bridge import OFF_TABLE, Noise
from dsr_dask._simulation.real_space.brownian_force import GrowingTable
from dsr_dask._simulation.real_space.brownian_free import FreeMotion, advance_freely, is_free
from dsr_dask._simulation.real_space.brownian_kernel import Searcher, advance
from dsr_dask._simulation.real_space.brownian_line import Line
from dsr_dask._simulation.real_space.brownian_odds import ending_probability
from dsr_dask._simulation.real_space.brownian_rule import OwnRule, refuse_memory
from dsr_dask._simulation.real_space.resets import ResetClock, ResetPrices, as_values
from dsr_dask._simulation.searches import Batches, Searches
from dsr_dask._simulation.simulator import FIRST_PILOT_SEARCHES, Simulator

_ROWS, _STEPS_PER_CALL = 2**14, 2**20
# A pilot run gets only so many steps if its searches look endless.
_HOPELESS_STEPS = 2**23


class BrownianSimulator(Simulator[Brownian]):
    """Simulates Brownian motion on a line, or outside a disc or sphere."""

    @classmethod
    def check(cls, grid: Grid) -> None:
        """Refuse a rule that reads more than the position, or a force that fails at the start."""
        for number, process in enumerate(grid.representatives()):
            assert isinstance(process, Brownian)
            if process.rule.function:
                OwnRule.of(process)
                refuse_memory(process)
            if number == 0:
                GrowingTable(process).refuse_at_start()

    @classmethod
    def seconds_per_step(cls, process: Brownian, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a step, which draws a number for each dimension."""
        return 1e-8 * (1 + values("d"))

    def pilot(self, max_steps: int) -> tuple[float, float]:
        """Estimate the mean and standard deviation of a search's steps, or give up early.

        The trial's column of times holds the steps, which can be few where the time is long.
        """
        ending = ending_probability(self.process, GrowingTable(self.process).table)
        if ending * max_steps < FIRST_PILOT_SEARCHES:
            max_steps = min(max_steps, _HOPELESS_STEPS)
        return super().pilot(max_steps)

    def searches(self, batches: Batches, rng: np.ndarray, max_steps: int) -> Iterator[Searches]:
        """Yield the searches of each batch, until the cell has passed ``max_steps``."""
        spent = 0
        for batch, size in enumerate(batches.size.tolist()):
            if not batches.follows[batch]:
                spent = 0
            if spent > max_steps:
                continue
            # A pilot run counts steps, which only the general kernel does.
            is_plain = is_free(self.process) and self.purpose != "pilot"
            simulate = self._free_batch if is_plain else self._batch
            for rows, steps in simulate(size, rng[batch], max_steps):
                yield Searches.of_batch(batch, rows, steps)
                if (spent := spent + steps) > max_steps:
                    break

    def _free_batch(
        self, size: int, rng: np.ndarray, max_steps: int
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Do as `_batch` does, for a process that `is_free`."""
        prices = ResetPrices.of(self.process, self.costs)
        fixed = FreeMotion.of(self.process), Noise.of(rng), prices
        most_steps = min(_STEPS_PER_CALL, max_steps + 1)
        for first in range(0, size, _ROWS):
            rows, done = np.zeros(min(_ROWS, size - first), self.row_type), 0
            while done < len(rows):
                reached, steps = advance_freely(*fixed, as_values(rows), done, most_steps)
                yield rows[done:reached], steps
                done = reached

    def _batch(
        self, size: int, rng: np.ndarray, max_steps: int
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Yield the rows that each call of the kernel finishes, and its steps."""
        process, is_pilot = self.process, self.purpose == "pilot"
        line, ball = (Line.of(process), None) if process.d == 1 else (None, Ball.of(process))
        force, rule = GrowingTable(process), OwnRule.of(process) if process.rule.function else None
        searcher, clock = Searcher.at_start(process, is_pilot), ResetClock(process, rng)
        prices = ResetPrices.of(process, self.costs)
        if is_pilot:
            prices = prices._replace(reset_time=0.0, return_time=0.0)
        fixed = rule, searcher, Noise.of(rng), clock.timer, prices
        most_steps = min(math.ceil(_STEPS_PER_CALL / process.d), max_steps + 1)
        for first in range(0, size, _ROWS):
            rows, done = np.zeros(min(_ROWS, size - first), self.row_type), 0
            while done < len(rows):
                clock.refill()
                try:
                    reached, steps, ending = advance(
                        line, ball, force.table, *fixed, as_values(rows), done, most_steps
                    )
                except Exception as error:
                    if rule is None:
                        raise
                    raise ValueError(f"protocol {process.rule.name!r} failed: {error}") from error
                # A searcher that has left the range of floats, or of any table, never comes back.
                is_lost = not np.isfinite(searcher.x).all() or (
                    ending == OFF_TABLE and not force.extend_to(searcher.x[0])
                )
                yield rows[done:reached], max_steps + 1 if is_lost else steps
                done = reached
