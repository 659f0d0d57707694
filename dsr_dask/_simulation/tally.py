"""What a set of trajectories reduces to."""

from dataclasses import dataclass

import numpy as np

from dsr_dask._simulation.moments import merge_moments


@dataclass(frozen=True, eq=False)
class Tally:
    """``moments`` has a row for the time and one for each cost. ``steps`` is the exact total time.

    Addition rounds in the last digit, so callers that want identical bits add in a fixed order.
    """

    n: int
    steps: int
    moments: np.ndarray

    def __add__(self, other: "Tally") -> "Tally":
        if other.n == 0:
            return self
        moments = self.moments.copy()
        merge_moments(moments, self.n, np.ascontiguousarray(other.moments), other.n)
        return Tally(self.n + other.n, self.steps + other.steps, moments)
