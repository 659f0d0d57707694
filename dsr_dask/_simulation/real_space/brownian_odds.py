"""Recognise, without simulating it, a search that could hardly ever end."""

import math

import numpy as np

from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_force import ForceTable, barrier, velocities
from dsr_dask._simulation.real_space.brownian_sides import absorbing_ends, visited_sides

# The probabilities of the waits that stand for a distribution's upper tail.
_TAIL = 0.5 ** np.arange(1, 80)


@np.errstate(all="ignore")
def ending_probability(process: Brownian, force: ForceTable | None) -> float:
    """Estimate, on the high side, the probability that an attempt from the origin ends a search."""
    gap = abs(process.x_T) - process.radius
    if gap <= 0:
        return 1.0
    if process.d > 1:
        # The first is the probability of ever reaching the target without a drift.
        ever = 1.0 if process.drift else (process.radius / abs(process.x_T)) ** (process.d - 2)
        return min(ever, _before_reset(process, gap, process.drift * np.sign(process.x_T)))
    found = [0.0]
    for side in visited_sides(process):
        for end in absorbing_ends(side) if side.low <= 0 <= side.high else ():
            way = np.linspace(0, end, 1024)
            velocity = velocities(force, way) if force else np.full(way.size, process.drift)
            in_time = _before_reset(process, abs(end), (velocity * np.sign(end)).max())
            found.append(min(in_time, math.exp(-barrier(way, velocity, process.diffusion))))
    return max(found)


def _before_reset(process: Brownian, gap: float, speed: float) -> float:
    """Bound the probability of advancing by ``gap`` before a reset, by Doob's inequality."""
    if process.rule.function or process.is_never_reset:
        return 1.0
    if process.rule.name == "window":
        gap = max(gap - process.N_r, 0)
    if process.waiting_time:
        waits = np.nan_to_num(process.waiting_time.isf(_TAIL), nan=math.inf)
    else:
        waits = -np.log(_TAIL) / process.rate if process.rate else np.array([process.period])
    if speed < 0:
        waits = np.minimum(waits, gap / -speed)
    exponents = np.maximum(gap - speed * waits, 0) ** 2 / (4 * process.diffusion * waits)
    return float((2 * _TAIL[: waits.size] * np.exp(-np.nan_to_num(exponents, posinf=1e3))).sum())
