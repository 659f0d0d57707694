"""The two intervals into which the target divides the line, and what happens at their ends."""

import math
from typing import NamedTuple

from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_bridge import FOUND, GOES_ON, MISSED


class Side(NamedTuple):
    """The interval on one side of the target. An end may be infinite."""

    low: float
    high: float
    # How a search ends at each. `GOES_ON` stands for a reflecting wall.
    low_ending: int
    high_ending: int


def sides(process: Brownian) -> tuple[Side, Side]:
    """Return the intervals to the left and the right. A target on a wall is found."""
    lower, upper = float(process.lower), float(process.upper)
    low, high = float(process.x_T - process.radius), float(process.x_T + process.radius)
    wall = MISSED if process.can_miss else GOES_ON
    left = Side(lower, min(low, upper), wall, FOUND if low <= upper else wall)
    return left, Side(max(high, lower), upper, FOUND if high >= lower else wall, wall)


def visited_sides(process: Brownian) -> list[Side]:
    """Return the intervals in which a search starts, or to which a reset leads, from the left."""
    starts = process.x_0 or 0, 0
    left, right = sides(process)
    is_visited = (
        min(starts) < process.x_T - process.radius,
        max(starts) > process.x_T + process.radius,
    )
    return [side for side, is_used in zip((left, right), is_visited, strict=True) if is_used]


def absorbing_ends(side: Side) -> list[float]:
    """Return the positions at which a search in that interval can end."""
    ends = (side.low, side.low_ending), (side.high, side.high_ending)
    return [x for x, ending in ends if ending != GOES_ON and math.isfinite(x)]
