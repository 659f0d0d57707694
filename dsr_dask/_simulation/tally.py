"""What a set of trajectories reduces to."""

from typing import NamedTuple

import numpy as np

from dsr_dask._simulation.moments import merge_moments


class Tallies(NamedTuple):
    """Consecutive batches' tallies, stacked, which is cheap to send and to add."""

    n: np.ndarray
    steps: np.ndarray
    moments: np.ndarray

    def part(self, which: slice) -> "Tallies":
        return Tallies(self.n[which], self.steps[which], self.moments[which])


class Tally(NamedTuple):
    """``moments`` has a row for each quantity. ``steps`` is the exact total of the jumps.

    Addition rounds in the last digit, so callers that want identical bits add in a fixed order.
    """

    n: int
    steps: int
    moments: np.ndarray

    def __add__(self, other: "Tally | Tallies") -> "Tally":  # type: ignore[override]
        if isinstance(other, Tally):
            other = stacked([other])
        moments = np.array(self.moments)
        merge_moments(moments, int(self.n), np.array(other.moments), np.array(other.n))
        steps = int(self.steps) + sum(other.steps.tolist())
        return Tally(int(self.n) + sum(other.n.tolist()), steps, moments)


def stacked(tallies: list[Tally]) -> Tallies:
    n, steps, moments = zip(*tallies, strict=True)
    return Tallies(np.array(n, np.int64), np.array(steps, np.int64), np.array(moments))
