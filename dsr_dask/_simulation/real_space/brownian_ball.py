"""Exact steps of Brownian motion outside a disc or sphere: a walk on half-spaces.

The target lies behind its tangent plane at the point nearest to the searcher. A step runs until it
meets that plane, or until its time is up, and both have known distributions. Near the target each
such step squares the relative gap, so a few of them close it to rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_bridge import (
    FOUND,
    GOES_ON,
    Noise,
    crosses,
    crossing_fraction,
    finite_duration,
    normal,
)

# A gap below this fraction of the radius is rounding.
_TOUCHING = 1e-13


class Ball(NamedTuple):
    """The target and the motion. Positions are measured from the target's centre."""

    diffusion: float
    drift: float
    radius: float
    # Room for one step's displacement.
    shift: np.ndarray

    @classmethod
    def of(cls, process: Brownian) -> "Ball":
        """Return the ball of a process in two or more dimensions."""
        numbers = process.diffusion, process.drift, process.radius
        return cls._make([*map(float, numbers), np.empty(process.d)])


@inlined
def length(x: np.ndarray, offset: float) -> float:
    """Return the length of a vector, with ``offset`` added to its first entry."""
    squares = (x[0] + offset) ** 2
    for k in range(1, x.size):
        squares += x[k] ** 2
    return math.sqrt(squares)


@inlined
def step_to_ball(ball: Ball, noise: Noise, x: np.ndarray, longest: float) -> tuple[float, int]:
    """Move ``x`` for the time ``longest`` at most. Return the time taken, and how the step ends."""
    distance = length(x, 0.0)
    gap = distance - ball.radius
    if gap <= _TOUCHING * ball.radius:
        return 0.0, FOUND
    for k in range(x.size):
        x[k] /= distance
    time = finite_duration(longest, gap, ball.diffusion)
    area = ball.diffusion * time
    after = gap + ball.drift * x[0] * time + math.sqrt(2 * area) * normal(noise)
    if crosses(noise, gap, after, area):
        time, after = time * crossing_fraction(noise, gap, after, area), 0.0
    # The motion along the plane is independent of that across it.
    width, across = math.sqrt(2 * ball.diffusion * time), 0.0
    for k in range(x.size):
        ball.shift[k] = width * normal(noise) + (ball.drift * time if k == 0 else 0.0)
        across += ball.shift[k] * x[k]
    for k in range(x.size):
        x[k] = (ball.radius + after) * x[k] + (ball.shift[k] - across * x[k])
    return time, GOES_ON
