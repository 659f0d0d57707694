"""One step of Brownian motion in one dimension, between the target and any walls.

Without a force the step is exact. With one, the displacement is that of Heun's method, and the
force's table limits the step's duration.
"""

import math
from typing import Any, NamedTuple

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_bridge import (
    FOUND,
    GOES_ON,
    OFF_TABLE,
    Noise,
    crosses,
    crossing_fraction,
    finite_duration,
    normal,
    overshoot,
    time_out_of_reach,
)
from dsr_dask._simulation.real_space.brownian_force import (
    ForceTable,
    node_below,
    velocity_at,
    width_at,
)
from dsr_dask._simulation.real_space.brownian_sides import Side, sides


class Line(NamedTuple):
    """The motion, the target's two edges, and the intervals beside it."""

    diffusion: float
    drift: float
    target_low: float
    target_high: float
    # Under a force no step is longer, since frequent resets leave only fast ways to the target.
    longest: float
    left: Side
    right: Side

    @classmethod
    def of(cls, process: Brownian) -> "Line":
        """Return the line of a process in one dimension."""
        edges = process.x_T - process.radius, process.x_T + process.radius
        longest = 1 / process.rate if process.rate else process.period / 6
        if process.force and (waits := process.waiting_time):
            longest = waits.isf(waits.sf(0.0) / 4) / 6
        numbers = process.diffusion, process.drift, *edges, longest
        return cls._make([*map(float, numbers), *sides(process)])


@inlined
def _meet(
    noise: Noise, before: float, after: float, area: float, ending: int
) -> tuple[bool, float]:
    """Return whether a step ends the search at an end of its interval, and a number.

    That is the fraction of the step that had then passed. Otherwise it is how far a reflecting
    wall pushes the path back, which is as far as it got beyond the wall (Skorokhod's reflection).
    """
    if before == math.inf:
        return False, 0.0
    if ending == GOES_ON:
        return False, overshoot(noise, before, after, area)
    if crosses(noise, before, after, area):
        return True, crossing_fraction(noise, before, after, area)
    return False, 0.0


@inlined
def step_on_line(
    line: Line, force: ForceTable | None, noise: Noise, x: float, node: int, longest: float
) -> tuple[float, Any, float, int]:
    """Move for ``longest`` at most. Return x, its node in the table, the time, and the ending."""
    if line.target_low <= x <= line.target_high:
        return x, node, 0.0, FOUND
    side = line.left if x < line.target_low else line.right
    velocity, width, time = line.drift, math.inf, longest
    if force is not None:
        node = node_below(force, x, node)
        velocity, width = velocity_at(force, node, x), width_at(force, node, x)
        if not width >= force.narrowest:
            return x, node, 0.0, OFF_TABLE
        time = min(time, line.longest)
    if side.high - side.low < math.inf:
        # The two ends are treated apart, so no step may meet both.
        time = min(time, time_out_of_reach(side.high - side.low, abs(velocity), line.diffusion))
    if width * width < 2 * line.diffusion * time:
        time = width * width * (0.5 / line.diffusion)
    else:
        time = finite_duration(time, max(line.target_low - x, x - line.target_high), line.diffusion)
        width = math.sqrt(2 * line.diffusion * time)
    area = line.diffusion * time
    end = x + width * normal(noise) + velocity * time
    if force is not None:
        ahead = end
        if not side.low < ahead < side.high:
            ahead = _brought_back(side, ahead)
        node = node_below(force, ahead, node)
        end += (velocity_at(force, node, ahead) - velocity) * (time / 2)
    is_over, from_low = _meet(noise, x - side.low, end - side.low, area, side.low_ending)
    if is_over:
        return x, node, time * from_low, side.low_ending
    is_over, from_high = _meet(noise, side.high - x, side.high - end, area, side.high_ending)
    if is_over:
        return x, node, time * from_high, side.high_ending
    if from_low + from_high > 0:
        end = min(max(end + from_low - from_high, side.low), side.high)
    return end, node, time, GOES_ON


@inlined
def _brought_back(side: Side, x: float) -> float:
    """Mirror a position in a reflecting wall, and move one beyond another end to just inside."""
    edge, ending = (side.low, side.low_ending) if x <= side.low else (side.high, side.high_ending)
    return edge + (edge - x) * (1.0 if ending == GOES_ON else 1e-6)
