"""When the next reset comes in continuous time, and what it adds to a search's time and costs.

A kernel sees searches as ``values[search, column]``, which `as_values` makes of their rows.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of
from dsr_dask._model.costs import BIN_SHIFT, EXPONENTIAL, FIRST_NODE, POWER, Costs
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._simulation.rng.ziggurat import draw_exponential, layers

# The columns of a search. That of `missed`, if there is one, follows the last cost.
TIME, FIRST_COST = 0, 1
_FIRST_BLOCK, _LARGEST_BLOCK = 2**10, 2**16


class Timer(NamedTuple):
    """What `draw_wait` needs to draw the time to the next reset."""

    # 1 / rate, or 0 if resets do not come at a rate.
    mean: float
    period: float
    exponential_layers: np.ndarray
    # For a `waiting_time`, a block of its draws and, as one entry, how many are left. Else -1.
    block: np.ndarray
    left: np.ndarray


class ResetClock:
    """Holds the `Timer` of one batch. Call `refill` before each call of a kernel."""

    def __init__(self, process: RealSpaceProcess, rng: np.ndarray) -> None:
        self._distribution, self._size = process.waiting_time, _FIRST_BLOCK
        block, left = np.empty(0), -1
        if self._distribution:
            self._generator = np.random.default_rng(rng)
            block, left = np.empty(_LARGEST_BLOCK), 0
        mean = 1 / process.rate if process.rate else 0.0
        self.timer = Timer(mean, float(process.period), layers(False), block, np.array([left]))

    def refill(self) -> None:
        """Draw the next block of waiting times from SciPy, if the last one is used up."""
        if self._distribution and self.timer.left[0] == 0:
            self.timer.block[: self._size] = self._distribution.draw(self._size, self._generator)
            self.timer.left[0] = self._size
            self._size = min(2 * self._size, _LARGEST_BLOCK)


@inlined
def needs_refill(timer: Timer) -> bool:
    """Say whether the kernel must return for `ResetClock.refill` before it calls `draw_wait`."""
    return timer.left[0] == 0


@inlined
def draw_wait(timer: Timer, rng: np.ndarray) -> float:
    """Return the time to the next reset, or inf. ``rng`` is the batch's xoshiro state.

    Under a protocol this is a candidate, which is accepted with the rule's probability.
    """
    if timer.mean > 0:
        return timer.mean * draw_exponential(timer.exponential_layers, rng)
    if timer.left[0] > 0:
        timer.left[0] -= 1
        return timer.block[timer.left[0]]
    return timer.period


class ResetPrices(NamedTuple):
    """What `add_reset` needs to know of the time that a reset takes, and of its costs."""

    reset_time: float
    return_time: float
    form: int
    betas: np.ndarray
    # A user's cost, by node and beta.
    table: np.ndarray

    @classmethod
    def of(cls, process: RealSpaceProcess, costs: Costs) -> "ResetPrices":
        """Return the prices of a process's resets."""
        times = float(process.reset_time), float(process.return_time)
        return cls(*times, costs.form, np.array(costs.betas, float), costs.at(process).table)


def as_values(rows: np.ndarray) -> np.ndarray:
    """Return a view of searches' rows as floats, by search and column."""
    return rows.view(float).reshape(len(rows), -1)


@helper
def _interpolated(table: np.ndarray, k: int, distance: float) -> float:
    """Return a user's cost at the k-th beta, linearly between the two nearest nodes."""
    bits = bits_of(abs(distance))
    node = (bits >> BIN_SHIFT) - FIRST_NODE
    if node <= 0:
        return table[1 if distance > 0 else 0, k]
    if node >= len(table) - 1:
        return math.inf
    fraction = (bits & ((1 << BIN_SHIFT) - 1)) / (1 << BIN_SHIFT)
    below, above = table[node, k], table[node + 1, k]
    return below if fraction == 0 or below == above else below + fraction * (above - below)


@inlined
def add_reset(prices: ResetPrices, values: np.ndarray, search: int, distance: float) -> None:
    """Add the duration and the costs of a reset from that distance to ``values[search]``."""
    values[search, TIME] += prices.reset_time + prices.return_time * distance
    for k in range(prices.betas.size):
        beta = prices.betas[k]
        if prices.form == EXPONENTIAL:
            cost = math.exp(beta * distance)
        elif prices.form != POWER:
            cost = _interpolated(prices.table, k, distance)
        elif beta == 0 or beta == 1 or beta == 2:
            cost = (distance if beta > 0 else 1.0) * (distance if beta > 1 else 1.0)
        else:
            cost = distance**beta
        values[search, FIRST_COST + k] += cost
