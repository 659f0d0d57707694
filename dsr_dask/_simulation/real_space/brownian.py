"""Simulate searches of Brownian motion, one step after the other.

A step lasts until the next reset is due, unless a wall, the target or a force cuts it short. Under
a protocol, resets are proposed at the full rate and accepted with the rule's probability, which is
exact (thinning; Lewis and Shedler, Nav. Res. Logist. Q. 26, 403, 1979).
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined, lean_kernel
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_ball import Ball, length, step_to_ball
from dsr_dask._simulation.real_space.brownian_bridge import GOES_ON, MISSED, Noise
from dsr_dask._simulation.real_space.brownian_line import Line, step_on_line
from dsr_dask._simulation.real_space.resets import (
    FIRST_COST,
    TIME,
    ResetClock,
    ResetPrices,
    Timer,
    add_reset,
    as_values,
    draw_wait,
    needs_refill,
)
from dsr_dask._simulation.searches import Batches, Searches
from dsr_dask._simulation.simulator import Simulator

_ROWS, _STEPS_PER_CALL = 2**13, 2**20
# The value of a wait that has yet to be drawn.
_UNDRAWN = -1.0


class Searcher(NamedTuple):
    """The search under way, and where searches start. Positions are measured from ``centre``."""

    x: np.ndarray
    # One entry: the time until the next reset is due.
    wait: np.ndarray
    centre: float
    start: float
    # Resets are allowed from this distance on.
    window: float
    # A pilot run wants the steps of a search in the place of its time.
    counts_steps: bool


@inlined
def _place(x: np.ndarray, first: float) -> None:
    x[0] = first
    for k in range(1, x.size):
        x[k] = 0.0


@lean_kernel
def _advance(
    line: Line | None,
    ball: Ball | None,
    searcher: Searcher,
    noise: Noise,
    timer: Timer,
    prices: ResetPrices,
    values: np.ndarray,
    search: int,
    most_steps: int,
) -> tuple[int, int]:
    """Go on with ``values[search]`` and the rest. Return the search under way, and the steps."""
    x, wait, steps = searcher.x, searcher.wait[0], 0
    while search < len(values) and steps < most_steps:
        if wait == _UNDRAWN:
            if needs_refill(timer):
                break
            wait = draw_wait(timer, noise.rng)
        steps += 1
        if line is not None:
            x[0], time, ending = step_on_line(line, noise, x[0], wait)
        if ball is not None:
            time, ending = step_to_ball(ball, noise, x, wait)
        values[search, TIME] += 1.0 if searcher.counts_steps else time
        wait -= time
        if ending != GOES_ON:
            if ending == MISSED:
                values[search, FIRST_COST + prices.betas.size] = 1.0
            search, wait = search + 1, _UNDRAWN
            _place(x, searcher.start)
        elif not math.isfinite(x[0]):
            break
        elif wait == 0:
            wait = _UNDRAWN
            distance = abs(x[0]) if ball is None else length(x, searcher.centre)
            if distance >= searcher.window:
                add_reset(prices, values, search, distance)
                _place(x, -searcher.centre)
    searcher.wait[0] = wait
    return search, steps


class BrownianSimulator(Simulator[Brownian]):
    """Simulates Brownian motion on a line, or outside a disc or sphere."""

    @classmethod
    def seconds_per_step(cls, process: Brownian, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a step, which draws a number for each dimension."""
        return 1e-8 * (1 + values("d"))

    def searches(self, batches: Batches, rng: np.ndarray, max_steps: int) -> Iterator[Searches]:
        """Yield the searches of each batch, until the cell has passed ``max_steps``."""
        spent = 0
        for batch, size in enumerate(batches.size.tolist()):
            if not batches.follows[batch]:
                spent = 0
            if spent > max_steps:
                continue
            for rows, steps in self._batch(size, rng[batch], max_steps):
                yield Searches.of_batch(batch, rows, steps)
                if (spent := spent + steps) > max_steps:
                    break

    def _batch(
        self, size: int, rng: np.ndarray, max_steps: int
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Yield the rows that each call of the kernel finishes, and its steps."""
        process, is_pilot = self.process, self.purpose == "pilot"
        if process.force or process.rule.function:
            raise ValueError("a force or a rule of your own cannot be simulated yet")
        line, ball = (Line.of(process), None) if process.d == 1 else (None, Ball.of(process))
        centre = float(process.x_T) if ball else 0.0
        window = float(process.N_r) if process.rule.name == "window" else 0.0
        x, start = np.zeros(process.d), (process.x_0 or 0) - centre
        x[0] = start
        searcher = Searcher(x, np.array([_UNDRAWN]), centre, start, window, is_pilot)
        noise, clock = Noise.of(rng), ResetClock(process, rng)
        prices = ResetPrices.of(process, self.costs)
        if is_pilot:
            prices = prices._replace(reset_time=0.0, return_time=0.0)
        most_steps = min(_STEPS_PER_CALL // process.d, max_steps + 1)
        for first in range(0, size, _ROWS):
            rows, done = np.zeros(min(_ROWS, size - first), self.row_type), 0
            while done < len(rows):
                clock.refill()
                arguments = searcher, noise, clock.timer, prices, as_values(rows), done, most_steps
                reached, steps = _advance(line, ball, *arguments)
                # A searcher that has left the range of floats never comes back.
                yield rows[done:reached], steps if np.isfinite(x).all() else max_steps + 1
                done = reached
