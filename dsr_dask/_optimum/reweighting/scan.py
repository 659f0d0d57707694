"""Find by simulation where the lowest dip is, for a walker that the solver cannot treat.

Excursions are sampled at a geometric sequence of p_r and reweighted to a fine grid. A point of the
grid is ruled out if it is over the cost's limit, on a slope, or above another point. Everything
below the sequence is ruled out once the first excursion alone outlasts the best search, since that
excursion only gets longer as p_r falls. The sample has streams of its own, and is then thrown away.
"""

import math
from collections import Counter

import numpy as np

from dsr_dask._model.processes.walker import Walker
from dsr_dask._optimum.goal import Goal, OptimumRange
from dsr_dask._optimum.reweighting.curve import Curve
from dsr_dask._optimum.reweighting.locate import FEWEST_HITS, Z_STRICT, reaches_zero
from dsr_dask._simulation.rng.streams import stream
from dsr_dask._simulation.simulator import OverBudget
from dsr_dask._simulation.single_steps.excursion_sums import tally_excursions
from dsr_dask._simulation.single_steps.excursion_table import COUNT, OPENING, table_shape

_HIGHEST_P_R, _SMALLEST_P_R, _P_R_RATIO = 0.9, 1e-12, 3
_FIRST_STEPS, _FEWEST_EXCURSIONS, _LEAST_BUDGET = 2**15, 128, 2**24
_POINTS_PER_DECADE = 60
# A range whose ends are within this factor is left to the search, which sees all of it.
_NARROW = 3


class _Samples:
    """The pooled excursions from each sampled p_r."""

    def __init__(self, walker: Walker, goal: Goal, seed: int) -> None:
        self._walker, self._goal, self._seed = walker, goal, seed
        self._table = np.zeros(table_shape(len(goal.betas), walker.starts_away))
        # For each p_r: the steps, the excursions, and how many of those are openings.
        self.totals: dict[float, Counter[str]] = {}

    def top_up(self, p_r: float, steps: int, max_steps: int) -> None:
        """Double the excursions at ``p_r`` until they have taken at least ``steps``."""
        walker, goal = self._walker.but(p_r=p_r), self._goal
        totals = self.totals.setdefault(p_r, Counter())
        while totals["steps"] < steps:
            count = max(totals["excursions"], _FEWEST_EXCURSIONS)
            rng = stream(self._seed, walker, "scan", count.bit_length() if totals else 0)
            left = max_steps - sum(other["steps"] for other in self.totals.values())
            taken, table = tally_excursions(walker, goal.costs, goal.priced, rng, count, left)
            self._table[: len(table)] += table
            totals.update(steps=taken, excursions=count, openings=table[:, OPENING:, COUNT].sum())

    def curve(self) -> Curve:
        counts = [(totals["excursions"], totals["openings"]) for totals in self.totals.values()]
        excursions, openings = np.array(counts).T
        return Curve(self._table, np.array(list(self.totals)), excursions, openings, self._goal)


def _not_ruled_out(curve: Curve, goal: Goal, p_r: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the points that may be the optimum, and an upper bound on the objective there."""
    seen = curve.evidence(p_r)
    value, se, _, _ = seen.objective
    trusted = seen.effective_hits >= FEWEST_HITS
    allowed, too_costly = trusted, np.zeros(len(p_r), bool)
    if goal.constrained:
        cost = curve.estimate(curve.priced_cost, p_r)
        allowed = trusted & (cost.value + Z_STRICT * cost.se <= goal.max_cost)
        too_costly = trusted & (cost.value - Z_STRICT * cost.se > goal.max_cost)
    best = (value + Z_STRICT * se)[allowed].min(initial=math.inf)
    least = np.where(trusted, value - Z_STRICT * se, curve.least_objective(p_r, Z_STRICT))
    z_right = np.r_[0, np.where(trusted, seen.z_right, 0), 0]
    on_a_slope = (z_right[:-2] < -Z_STRICT) | (z_right[2:] > Z_STRICT)
    return p_r[~(too_costly | on_a_slope | (least > best))], float(best)


def scan(
    walker: Walker, goal: Goal, seed: int, max_steps: int, zero_is_finite: bool
) -> tuple[OptimumRange, bool]:
    """Return the range of p_r that is not ruled out, and whether it is narrow.

    Each pass samples a lower p_r, or doubles the steps near the points that are left.
    """
    samples, region = _Samples(walker, goal, seed), OptimumRange()
    steps, wanted = _FIRST_STEPS, [_HIGHEST_P_R]
    while True:
        try:
            for p_r in wanted:
                samples.top_up(p_r, steps, max(max_steps, _LEAST_BUDGET))
        except (OverBudget, ValueError):  # The latter is a walker that cannot be followed so far.
            break
        curve, lowest = samples.curve(), min(samples.totals)
        to_zero = zero_is_finite and reaches_zero(curve, lowest)
        left, best = _not_ruled_out(curve, goal, _grid(lowest, to_zero))
        is_open_below = not (to_zero or curve.least_first_excursion(lowest, Z_STRICT) > best)
        if is_open_below:
            left = np.r_[0, lowest, left]
        if left.size:
            low, high = left.min(), left.max()
            region = OptimumRange(low, min(max(low, high / 2), _HIGHEST_P_R), high)
            # Near 0, the curve changes on the scale of one reset for each excursion.
            is_narrow = high <= _NARROW * low or (to_zero and reaches_zero(curve, high / 2))
            if is_narrow and best < math.inf:
                return region, True
        has_many = samples.totals[lowest]["excursions"] > _FEWEST_EXCURSIONS
        if is_open_below and has_many and lowest > _SMALLEST_P_R:
            wanted = [float(f"{lowest / _P_R_RATIO:.3g}")]
        else:
            steps, wanted = 2 * steps, _near(list(samples.totals), np.maximum(left, lowest))
    return region, False


def _grid(lowest: float, to_zero: bool) -> np.ndarray:
    first = lowest / 100 if to_zero else lowest
    points = np.geomspace(first, 1, round(-_POINTS_PER_DECADE * math.log10(first)) + 2)
    return np.unique([*([0.0] if to_zero else []), *points, *np.linspace(0.9, 1, 21)])


def _near(sampled: list[float], points: np.ndarray) -> list[float]:
    """Return the sampled p_r next to any of the points, or all of them if there are no points."""
    reach = math.log(_P_R_RATIO)
    return [p_r for p_r in sampled if (abs(np.log(points / p_r)) <= reach).any()] or sampled
