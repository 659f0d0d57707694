"""One step of Brownian motion in one dimension, between the target and any walls.

Without a force the step is exact. With one, the displacement is that of Heun's method, and the
force's table limits the step's duration.
"""

import math
from typing import NamedTuple

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_bridge import (
    FOUND,
    GOES_ON,
    MISSED,
    Noise,
    crosses,
    crossing_fraction,
    finite_duration,
    normal,
    overshoot,
    time_out_of_reach,
)


class Side(NamedTuple):
    """The interval on one side of the target. An end may be infinite."""

    low: float
    high: float
    # How a search ends at each: `GOES_ON` stands for a reflecting wall.
    low_ending: int
    high_ending: int
    # No step is longer, so that none meets both ends.
    longest: float


class Line(NamedTuple):
    """The motion, the target's two edges, and the intervals beside it."""

    diffusion: float
    drift: float
    target_low: float
    target_high: float
    left: Side
    right: Side

    @classmethod
    def of(cls, process: Brownian) -> "Line":
        """Return the line of a process in one dimension. A target on a wall is found."""
        diffusion, drift = float(process.diffusion), float(process.drift)
        lower, upper = float(process.lower), float(process.upper)
        wall = MISSED if process.can_miss else GOES_ON

        def side(low: float, high: float, low_ending: int, high_ending: int) -> Side:
            longest = math.inf
            if 0 < high - low < math.inf:
                longest = time_out_of_reach.py_func(high - low, abs(drift), diffusion)  # type: ignore[attr-defined]
            return Side(low, high, low_ending, high_ending, longest)

        low, high = float(process.x_T - process.radius), float(process.x_T + process.radius)
        left = side(lower, min(low, upper), wall, FOUND if low <= upper else wall)
        right = side(max(high, lower), upper, FOUND if high >= lower else wall, wall)
        return cls(diffusion, drift, low, high, left, right)


@inlined
def step_on_line(line: Line, noise: Noise, x: float, longest: float) -> tuple[float, float, int]:
    """Move for ``longest`` at most. Return the position, the time taken, and how the step ends."""
    if line.target_low <= x <= line.target_high:
        return x, 0.0, FOUND
    side = line.left if x < line.target_low else line.right
    gap = max(line.target_low - x, x - line.target_high)
    time = finite_duration(min(longest, side.longest), gap, line.diffusion)
    area = line.diffusion * time
    end = x + line.drift * time + math.sqrt(2 * area) * normal(noise)
    push = 0.0
    for sign, edge, ending in (1.0, side.low, side.low_ending), (-1.0, side.high, side.high_ending):
        if math.isinf(edge):
            continue
        before, after = sign * (x - edge), sign * (end - edge)
        if ending == GOES_ON:
            # Skorokhod's reflection pushes the path back by as much as it got beyond the wall.
            push += sign * overshoot(noise, before, after, area)
        elif crosses(noise, before, after, area):
            return edge, time * crossing_fraction(noise, before, after, area), ending
    return min(max(end + push, side.low), side.high), time, GOES_ON
