"""Simulate the searches of a user's own step, and name the mistakes that show as it runs."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.own_step import OwnStep, TimedStep
from dsr_dask._simulation.real_space.resets import ResetClock, ResetPrices, as_values
from dsr_dask._simulation.real_space.rules import new_memory
from dsr_dask._simulation.real_space.step_code import ROLES, compile_code
from dsr_dask._simulation.real_space.step_kernel import PROGRESS, Settings, simulate, start_length
from dsr_dask._simulation.real_space.trial import try_out
from dsr_dask._simulation.rng.generator import new_sources
from dsr_dask._simulation.rng.streams import stream
from dsr_dask._simulation.searches import Batches, Searches
from dsr_dask._simulation.simulator import FIRST_PILOT_SEARCHES, OverBudget, Simulator

_ROWS = 4096
_FIRST_CALL_STEPS, _CALL_SECONDS = 16, 0.02
_FEWEST_STEPS_TO_GIVE_UP = 2**24


class StepSimulator(Simulator[OwnStep]):
    """Runs one search after the other, since a user's reset may carry the state on."""

    def __init__(self, process: OwnStep, costs: Costs, seed: int, purpose: str = "sweep") -> None:
        super().__init__(process, costs, seed, purpose)
        self._code, self._prices = compile_code(process), ResetPrices.of(process, costs)
        x_0 = math.nan if process.x_0 is None else float(process.x_0)
        self._settings = Settings(
            isinstance(process, TimedStep), process.step_length, float(process.p_r), x_0, process.d
        )
        # It follows the step's speed, so that each call of the kernel returns soon.
        self._steps_per_call = _FIRST_CALL_STEPS

    @classmethod
    def check(cls, grid: Grid) -> None:
        """Compile the user's functions, and try them for a few steps."""
        try_out(cls, grid)

    @classmethod
    def seconds_per_step(cls, process: OwnStep, values: Any) -> float:
        """Return the time of a step that draws a number or two."""
        return 1e-8

    def pilot(self, max_steps: int) -> tuple[float, float]:
        """Give up early if even one search takes more than its part of a pilot run's budget."""
        first = type(self)(self.process, Costs((0.0,)), self.seed, "first search")
        most = max(max_steps // FIRST_PILOT_SEARCHES, _FEWEST_STEPS_TO_GIVE_UP)
        try:
            first.tally(0, 1, 0, min(most, max_steps))
        except OverBudget:
            return math.nan, math.nan
        return super().pilot(max_steps)

    def searches(self, batches: Batches, rng: np.ndarray, max_steps: int) -> Iterator[Searches]:
        """Yield the searches of each batch, until its cell has passed ``max_steps``."""
        x, used = self._new_state(), 0
        for batch, size in enumerate(batches.size.tolist()):
            used = used if batches.follows[batch] else 0
            for rows, steps in self._batch(size, rng[batch], x, max_steps - used):
                used += steps
                yield Searches.of_batch(batch, rows, steps)

    def _batch(
        self, size: int, words: np.ndarray, x: np.ndarray, budget: int
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Yield blocks of a batch's rows with their steps. The budget may cut them short."""
        generator, pool = new_sources(words)
        timer_rng = generator.bit_generator.random_raw(len(words))
        clock, memory = ResetClock(self.process, timer_rng), new_memory(self.process)
        progress = np.zeros(1, PROGRESS)
        now = progress[0]
        fixed = self._settings, self._code, self._prices, clock.timer, timer_rng, generator, pool
        for first in range(0, size, _ROWS):
            rows = np.zeros(min(_ROWS, size - first), self.row_type)
            now["search"], before = 0, int(now["steps"])
            while now["search"] < len(rows) and now["steps"] <= budget:
                halt_if_asked()
                clock.refill()
                limit = min(int(now["steps"]) + self._steps_per_call, budget + 1)
                began = time.perf_counter()
                with self._naming_mistakes(now["report"], x):
                    simulate(*fixed, x, memory, progress, as_values(rows), limit)
                if time.perf_counter() - began > _CALL_SECONDS:
                    self._steps_per_call = max(self._steps_per_call // 2, 1)
                elif now["steps"] == limit:
                    self._steps_per_call *= 4
            yield rows[: now["search"]], int(now["steps"]) - before
            if now["steps"] > budget:
                return

    def _new_state(self) -> np.ndarray:
        """Return an array as long as the start, which must have the d entries of a position."""
        length, d = len(self._code.start.values), self.process.d
        if self._code.start.address:
            sources = new_sources(stream(self.seed, self.process, "length", 0))
            with self._naming_mistakes({"role": ROLES.index("start")}, np.empty(0)):
                length = start_length(self._code, *sources)
        if length < d:
            raise ValueError(
                f"d={d} needs a state of {d} or more entries, but the start has {length}: give "
                "process=Process(step, start=...)"
            )
        return np.zeros(length)

    @contextlib.contextmanager
    def _naming_mistakes(self, report: Any, x: np.ndarray) -> Iterator[None]:
        """Turn an exception from compiled code into one that names the function and the state."""
        try:
            yield
        except (Exception, SystemExit) as error:
            role = ROLES[report["role"]]
            function = (
                self.process.rule.function if role == "protocol" else getattr(self.process, role)
            )
            if not isinstance(function, UserFunction):
                raise
            cause = f"raised {type(error).__name__}: {error}"
            if not np.isfinite(x).all():
                cause = "put NaN or inf into the state"
            elif isinstance(error, IndexError) and role != "start":
                cause += f". The state has length {len(x)}, which Process(step, start=...) sets"
            state = "" if role == "start" else f"x = {np.array2string(x, threshold=8)}; "
            raise ValueError(f"{function.title} {cause} ({state}{self.process})") from None
