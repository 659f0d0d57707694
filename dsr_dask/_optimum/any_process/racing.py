"""Rule out points of a sampled curve by their confidence bounds, as in a racing algorithm.

The points are in order of frequency, and the first is never resetting. The bounds allow for what
the curve can do between neighbouring points: it may dip further, or go on falling up to the limit
on the cost.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.any_process.samples import Estimates
from dsr_dask._optimum.goal import Goal

# In standard errors. Each of many points is looked at in many rounds.
_STRICT = 4.0


class Standings(NamedTuple):
    """What the samples so far say of each point."""

    objective: np.ndarray
    relative_se: np.ndarray
    too_costly: np.ndarray
    # Whether the optimum may be at or next to the point, and whether only the gaps allow that.
    in_the_running: np.ndarray
    by_the_gaps: np.ndarray
    # The most that the optimum's objective can be. It is inf while no point is surely feasible.
    bound: float

    @property
    def leader(self) -> int:
        """The index of the lowest point that is not ruled out."""
        return int(np.where(self.in_the_running, self.objective, np.inf).argmin())

    def stretch_around(self, point: int) -> slice:
        """Return the adjacent points, around that one, that are all in the running."""
        out = np.flatnonzero(~np.r_[False, self.in_the_running, False]) - 1
        return slice(out[out < point].max() + 1, out[out > point].min())


def standings(points: Estimates, goal: Goal) -> Standings:
    """Compare every point with the lowest upper bound among those that are surely feasible."""
    objective, se = points.objective(goal)
    is_finite = objective < np.inf
    feasible, too_costly = is_finite, ~is_finite
    if goal.constrained:
        cost, cost_se = points.cost(goal)
        feasible = is_finite & (cost + _STRICT * cost_se <= goal.max_cost)
        too_costly = ~is_finite | (cost - _STRICT * cost_se > goal.max_cost)
    bound = float((objective + _STRICT * se)[feasible].min(initial=np.inf))
    lower = objective - _STRICT * se
    on_its_own = ~too_costly & (lower <= bound)
    in_the_running = ~too_costly & (lower - _further_fall(objective, too_costly) <= bound)
    return Standings(
        objective, se / objective, too_costly, in_the_running, in_the_running & ~on_its_own, bound
    )


def _further_fall(objective: np.ndarray, too_costly: np.ndarray) -> np.ndarray:
    """Return how far the curve may fall below each point before it gets to a neighbour."""
    fall = np.zeros(len(objective))
    rises = np.array([objective[1:-2], objective[3:]]) - objective[2:-1]
    # A parabola's bottom is at most an eighth of its second difference below the lowest point.
    in_a_dip = np.where((rises >= 0).all(0), np.fmin(rises.sum(0) / 8, objective[2:-1] / 2), 0)
    to_the_limit = np.where([too_costly[1:-2], too_costly[3:]], -rises, 0).max(0)
    fall[2:-1] = np.fmax(in_a_dip, to_the_limit)
    return fall
