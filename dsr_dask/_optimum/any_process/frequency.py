"""One scale for every way to reset: the logarithm u of how often resets come.

Never resetting is u = -inf. At u = 0 resets come once in the process's `shortest_time`, which for
p_r is after every step.
"""

import math

from dsr_dask._model.processes.real_space import RealSpaceProcess

NEVER, OCTAVE = -math.inf, math.log(2)


def frequency(process: RealSpaceProcess, u: float) -> float:
    """Return the number of resets in a unit of time."""
    return math.exp(u) / process.shortest_time


def tuned_value(process: RealSpaceProcess, u: float) -> float:
    """Return the rate, period or p_r."""
    if process.resets == "period":
        return process.shortest_time * math.exp(-u)
    return frequency(process, u)


def tuned_interval(
    process: RealSpaceProcess, best: float, low: float, high: float
) -> tuple[float, float, float]:
    """Return an optimum and the ends of its interval as rates, periods or p_r, in rising order."""
    ends = sorted(tuned_value(process, u) for u in (low, high))
    return tuned_value(process, best), ends[0], ends[1]
