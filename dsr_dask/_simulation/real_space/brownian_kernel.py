"""The loop over the steps of Brownian searches.

A step lasts until the next reset is due, unless a wall, the target or a force cuts it short. Under
a protocol, resets are proposed at the full rate and accepted with the rule's probability, which is
exact (thinning; Lewis and Shedler, Nav. Res. Logist. Q. 26, 403, 1979).
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined, lean_kernel
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_ball import Ball, length, step_to_ball
from dsr_dask._simulation.real_space.brownian_bridge import (
    GOES_ON,
    MISSED,
    OFF_TABLE,
    Noise,
    time_out_of_reach,
)
from dsr_dask._simulation.real_space.brownian_force import ForceTable
from dsr_dask._simulation.real_space.brownian_line import Line, step_on_line
from dsr_dask._simulation.real_space.brownian_rule import OwnRule, accepts
from dsr_dask._simulation.real_space.resets import (
    FIRST_COST,
    TIME,
    ResetPrices,
    Timer,
    add_reset,
    draw_wait,
    needs_refill,
)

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
    # Bounds on the drift and the diffusion of that distance. A force has none: its speed is inf.
    speed: float
    diffusion: float
    # A pilot run wants the steps of a search in the place of its time.
    counts_steps: bool

    @classmethod
    def at_start(cls, process: Brownian, counts_steps: bool) -> "Searcher":
        """Return a searcher that is about to take its first step."""
        centre = float(process.x_T) if process.d > 1 else 0.0
        x = np.zeros(process.d)
        x[0] = start = (process.x_0 or 0) - centre
        is_window = process.rule.name == "window" and process.rate > 0
        speed = math.inf if process.force else abs(process.drift)
        window = map(float, (process.N_r if is_window else 0, speed, process.d * process.diffusion))
        return cls._make([x, np.array([_UNDRAWN]), centre, start, *window, counts_steps])


@inlined
def _place(ball: Ball | None, x: np.ndarray, first: float) -> float:
    """Put the searcher on that point of the x axis. On a line, the kernel keeps x as a number."""
    if ball is not None:
        x[0] = first
        for k in range(1, x.size):
            x[k] = 0.0
    return first


@inlined
def _distance(ball: Ball | None, searcher: Searcher, x: float) -> float:
    return abs(x) if ball is None else length(searcher.x, searcher.centre)


@lean_kernel
def advance(
    line: Line | None,
    ball: Ball | None,
    force: ForceTable | None,
    rule: OwnRule | None,
    searcher: Searcher,
    noise: Noise,
    timer: Timer,
    prices: ResetPrices,
    values: np.ndarray,
    search: int,
    most_steps: int,
) -> tuple[int, int, int]:
    """Go on with ``values[search]`` and the rest, for ``most_steps`` steps at most.

    The searcher moves on a ``line`` or outside a ``ball``, under any ``force`` and ``rule``. What
    is None is compiled away. ``timer`` says when resets come, and ``prices`` what they add to a
    search's row of ``values``. ``searcher`` keeps an unfinished search for the next call.

    Return the search reached, the steps, and how the last ended.
    """
    x, wait, node, steps, ending = searcher.x[0], searcher.wait[0], 0, 0, GOES_ON
    while search < len(values) and steps < most_steps:
        if wait == _UNDRAWN:
            if needs_refill(timer):
                break
            wait = draw_wait(timer, noise.rng)
        longest, is_paused = wait, False
        if searcher.window > 0:
            # Deep in the window every reset would be turned down, and a Poisson clock can pause.
            room = max(searcher.window - _distance(ball, searcher, x), 0.0)
            calm = time_out_of_reach(room, searcher.speed, searcher.diffusion)
            if calm > timer.mean:
                longest, is_paused = calm, True
        if line is not None:
            x, node, time, ending = step_on_line(line, force, noise, x, node, longest)
        if ball is not None:
            time, ending = step_to_ball(ball, noise, searcher.x, longest)
            x = searcher.x[0]
        if ending == OFF_TABLE:
            break
        steps += 1
        values[search, TIME] += 1.0 if searcher.counts_steps else time
        wait -= 0.0 if is_paused else time
        if ending != GOES_ON:
            if ending == MISSED:
                values[search, FIRST_COST + prices.betas.size] = 1.0
            search, wait, x = search + 1, _UNDRAWN, _place(ball, searcher.x, searcher.start)
        elif not math.isfinite(x):
            break
        elif wait == 0:
            wait, distance = _UNDRAWN, _distance(ball, searcher, x)
            is_reset = distance >= searcher.window
            if rule is not None:
                searcher.x[0] = x
                is_reset = accepts(rule, noise, searcher.x, searcher.centre)
            if is_reset:
                add_reset(prices, values, search, distance)
                x = _place(ball, searcher.x, -searcher.centre)
    searcher.x[0], searcher.wait[0] = x, wait
    return search, steps, ending
