"""What the simulation asks of a kind of process: whole searches, as named columns.

A subclass of `Simulator` implements `searches`, and is listed in `registry`. Batches, random
streams, budgets and what is recorded of the searches are then taken care of.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.process import Process
from dsr_dask._model.quantities import named
from dsr_dask._simulation.moments import MEAN, SQUARES
from dsr_dask._simulation.reducers import AllRows, Moments, Reducer, Tallies, Tally
from dsr_dask._simulation.rng.streams import alone, streams
from dsr_dask._simulation.searches import Batches, Searches, row_type

P = TypeVar("P", bound=Process)
FIRST_PILOT_SEARCHES, _FIRST_PILOT_STEPS = 64, 2**19


class OverBudget(Exception):
    """The batch passed its step limit. None of it may be used: that would favour short searches."""


class Simulator(ABC, Generic[P]):
    """Simulates the searches of a process, and of the other cells of its family."""

    def __init__(self, process: P, costs: Costs, seed: int, purpose: str = "sweep") -> None:
        self.process, self.costs = process, costs.at(process)
        self.seed, self.purpose = seed, purpose
        self.row_type = row_type(len(costs.betas), process.can_miss)

    @abstractmethod
    def searches(self, batches: Batches, rng: np.ndarray, max_steps: int) -> Iterator[Searches]:
        """Yield all the searches of each batch, in rows of ``self.row_type``.

        - Batch k draws from the state ``rng[k]`` alone, and never reads the costs' betas to decide
          what to draw. How it is divided among `Searches` must not depend on the other batches.
        - Searches are used in the order in which they started, so that none is favoured.
        - Once a cell's batches have taken more than ``max_steps`` steps, the rest of them may be
          left out. The steps must then be reported, since they are what shows it.
        - Yield, or call `halt_if_asked`, every 0.1 s or so. That keeps Ctrl-C prompt.
        """

    @classmethod
    def check(cls, grid: Grid) -> None:
        """Raise any mistake in the user's functions that shows on the driver, before any task."""

    @classmethod
    def seconds_per_step(cls, process: P, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a step, to size tasks by. ``values`` gives the cells' axes."""
        return 2e-8

    @classmethod
    def seconds_per_batch(cls, process: P, family_size: int) -> float:
        """Estimate the time that it takes to start a batch, in a family of so many cells."""
        return 3.4e-4

    def run(self, batches: Batches, max_steps: int, *reducers: Reducer) -> np.ndarray:
        """Hand the batches' searches to the reducers, and return the steps of each batch."""
        rng = streams(self.seed, self.process, self.purpose, batches.family, batches.number)
        steps = np.zeros(len(rng), np.int64)
        for searches in self.searches(batches, rng, max_steps):
            steps[searches.batches] += searches.steps
            for reducer in reducers:
                reducer.add(searches)
            halt_if_asked()
        return steps

    def tallies(self, batches: Batches, max_steps: int) -> Tallies:
        """Return each batch's tally. Past ``max_steps``, a cell's moments mean nothing."""
        reduced = Moments(len(batches.size), len(self.costs.betas))
        steps = self.run(batches, max_steps, reduced)
        return Tallies(batches.size, steps, reduced.moments)

    def tally(self, batch: int, n: int, scale: float, max_steps: int) -> Tally:
        """Return the tally of one batch of the process itself, or raise `OverBudget`."""
        reduced = Moments(1, len(self.costs.betas))
        steps = self.run_one(batch, n, scale, max_steps, reduced)
        return Tally(n, steps, reduced.moments[0])

    def rows(self, batch: int, n: int, scale: float, max_steps: int) -> np.ndarray:
        """Return the searches that `tally` would reduce, or raise `OverBudget`."""
        self.run_one(batch, n, scale, max_steps, kept := AllRows())
        return kept.rows

    def run_one(self, batch: int, n: int, scale: float, max_steps: int, reducer: Reducer) -> int:
        """Hand one batch to the reducer and return its steps, or raise `OverBudget`."""
        entries = map(np.atleast_1d, (batch, n, float(scale), False))
        steps = self.run(Batches(alone(self.process), *entries), max_steps, reducer).item()
        if steps > max_steps:
            raise OverBudget
        return int(steps)

    def pilot(self, max_steps: int) -> tuple[float, float]:
        """Estimate the mean and standard deviation of a search's steps, on the high side.

        This plans a cell that no solver treats. The searches are then thrown away. Both values are
        NaN if the pilot run itself passes ``max_steps``.
        """
        try:
            tally = self._pilot_tally(max_steps)
        except OverBudget:
            return math.nan, math.nan
        time, steps = named(tally.moments, -2).time, tally.steps / tally.n
        cv = math.sqrt(time[SQUARES] / tally.n) / time[MEAN] if time[MEAN] else 0
        return 2 * steps, 2 * steps * max(cv, 1)

    def _pilot_tally(self, max_steps: int) -> Tally:
        """Double a sample until `has_seen_the_tail`, and return its tally."""
        trial = type(self)(self.process, Costs((0.0,)), self.seed, "pilot")
        tally = trial.tally(0, FIRST_PILOT_SEARCHES, _FIRST_PILOT_STEPS, max_steps)
        for batch in itertools.count(1):
            if self.has_seen_the_tail(tally):
                break
            scale = max(2 * tally.steps, _FIRST_PILOT_STEPS)
            tally += trial.tally(batch, tally.n, scale, max_steps - tally.steps)
        return tally

    def has_seen_the_tail(self, tally: Tally) -> bool:
        """Say whether a pilot run may stop. By default, its mean time is then known to 10%.

        The tally's one cost is the number of resets. While a sample misses the tail of the time,
        its longest search carries it, and the error stays large.
        """
        time = named(tally.moments, -2).time
        is_precise = time[SQUARES] <= (0.1 * tally.n * time[MEAN]) ** 2
        return bool(is_precise and tally.n > FIRST_PILOT_SEARCHES)
