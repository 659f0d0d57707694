"""When the walkers that sample a stationary distribution are stopped and counted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

WALKERS_PER_BATCH = 2048
# Gives so many random numbers in [0, 1).
Draw = Callable[[int], np.ndarray]


class Phases(NamedTuple):
    """Stops walkers after ``t`` steps and evenly over a period, since a periodic chain cycles."""

    t: int
    period: int

    @property
    def mean_steps(self) -> float:
        """The mean number of steps of a walker."""
        return self.t + (self.period - 1) / 2

    def delays(self, batch: int, count: int, draw: Draw) -> np.ndarray:
        """Return each walker's steps beyond ``t``, longest first."""
        moving = (count * np.arange(1, self.period) + batch % self.period) // self.period
        return len(moving) - np.searchsorted(moving, np.arange(count), "right")

    def fractions(self, n: int) -> np.ndarray:
        """Return the fraction of ``n`` walkers with each delay. They may be slightly uneven."""
        period, k = self.period, np.arange(self.period + 1)
        batches, rest = divmod(n, WALKERS_PER_BATCH)
        rounds, odd = divmod(batches, period)
        each, spare = np.divmod(WALKERS_PER_BATCH * k, period)
        moving = batches * each + rounds * spare + np.maximum(odd + spare - period, 0)
        return np.diff(moving + (rest * k + odd) // period)[::-1] / n


class RandomStops(NamedTuple):
    """Stops walkers at independent random times in the ``width`` steps after ``t``.

    A flat distribution evens out a known period, and a bell-shaped one evens out any short cycle.
    """

    t: int
    width: int
    flat: bool = False

    @property
    def mean_steps(self) -> float:
        """The mean number of steps of a walker."""
        return self.t + (self.width - 1) / 2

    def delays(self, batch: int, count: int, draw: Draw) -> np.ndarray:
        """Return each walker's steps beyond ``t``, longest first."""
        # The bell is the distribution of the median of seven.
        places = draw(count) if self.flat else np.sort(draw(7 * count).reshape(count, 7))[:, 3]
        return np.sort((places * self.width).astype(np.int64))[::-1]

    def fractions(self) -> np.ndarray:
        """Return the probability of each delay."""
        x = np.arange(self.width + 1) / self.width
        return np.diff(x if self.flat else x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3))


Stops = Phases | RandomStops
