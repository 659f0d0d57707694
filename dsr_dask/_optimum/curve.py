"""The objective and its slope at any p_r, by reweighting excursions from all sampled p_r.

An excursion that declined J resets has the probability (1 - p_r)^J, times p_r if it ends in a
reset, times a factor free of p_r. So pooled excursions estimate every p_r at once (multiple
histogram reweighting), with no fitted form to bias them.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.goal import Goal
from dsr_dask._simulation import excursion_table as columns


class Estimate(NamedTuple):
    value: np.ndarray
    se: np.ndarray
    slope: np.ndarray
    slope_se: np.ndarray


class Sums(NamedTuple):
    """For each bin, the sum of a quantity over its excursions, and of its square."""

    first: np.ndarray
    second: np.ndarray


class Influence(NamedTuple):
    """An estimate at each p_r, and what one excursion of each bin adds to its error.

    That is ``per_unit`` times the excursion's quantity, plus ``per_hit`` if it ends in a hit.
    """

    estimate: np.ndarray
    per_unit: np.ndarray
    per_hit: np.ndarray
    sum_over_hits: np.ndarray


def objective_sums(table: np.ndarray, goal: Goal) -> Sums:
    """An excursion's time and cost enter together, so the error knows their correlation."""
    time = Sums(table[..., columns.LENGTH], table[..., columns.LENGTH_SQUARED])
    if not goal.cost_weight:
        return time
    cost, weight = _cost_sums(table, goal.priced), goal.cost_weight
    cross = 2 * weight * table[..., columns.LENGTH_TIMES_COST]
    return Sums(
        time.first + weight * cost.first, time.second + cross + weight * weight * cost.second
    )


def _cost_sums(table: np.ndarray, k: int) -> Sums:
    return Sums(table[..., columns.COSTS + 2 * k], table[..., columns.COSTS + 2 * k + 1])


def _log_chance(p_r: np.ndarray, declined: np.ndarray) -> np.ndarray:
    # Just under 1, the weights and their slopes have their limits at 1 to within rounding.
    return declined * np.log1p(-np.minimum(p_r, 1 - 1e-15))[:, None]


class Curve:
    def __init__(
        self, table: np.ndarray, p_r: np.ndarray, excursions: np.ndarray, goal: Goal
    ) -> None:
        """``table`` pools ``excursions[k]`` excursions sampled at each ``p_r[k]``."""
        used = table[..., columns.COUNT] > 0
        self.bins = bins = table[used]
        self._reset = np.nonzero(used)[1] == columns.ENDS_IN_RESET
        self._count = bins[:, columns.COUNT]
        self._hits = self._count * ~self._reset
        self._declined = bins[:, columns.DECLINED] / self._count
        self._log_sampled = np.logaddexp.reduce(
            np.log(excursions)[:, None] + self._log_density(p_r), axis=0
        )
        self.objective = objective_sums(bins, goal)
        self.time = objective_sums(bins, goal._replace(cost_weight=0))
        self.costs = [_cost_sums(bins, k) for k in range(len(goal.betas))]
        self.with_a_chance = self._count[self._reset | (self._declined > 0)].sum()

    def _log_density(self, p_r: np.ndarray) -> np.ndarray:
        return _log_chance(p_r, self._declined) + self._reset * np.log(p_r)[:, None]

    def _weights(self, p_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's weight at each p_r, and its derivative."""
        declining = np.exp(_log_chance(p_r, self._declined) - self._log_sampled)
        weights = declining * np.where(self._reset, p_r[:, None], 1)
        keep = np.maximum(1 - p_r, 1e-15)[:, None]
        return weights, declining * self._reset - weights * self._declined / keep

    def effective_hits(self, p_r: np.ndarray) -> np.ndarray:
        weights, _ = self._weights(p_r)
        return np.nan_to_num((weights * self._hits).sum(1) ** 2 / (weights**2 * self._hits).sum(1))

    def mean_length(self, p_r: float) -> float:
        (weights,), _ = self._weights(np.array([p_r]))
        return float((weights * self.time.first).sum() / (weights * self._count).sum())

    def chances_that_matter(self, p_r: float) -> float:
        """The declined resets of a typical step's excursion. p_r matters on the inverse scale."""
        (weights,), _ = self._weights(np.array([p_r]))
        chances = self._declined + self._reset
        return float(
            (weights * self._count * chances**2).sum() / (weights * self._count * chances).sum()
        )

    def influences(self, sums: Sums, p_r: np.ndarray) -> tuple[Influence, Influence]:
        """Of sum / hits, and of its slope."""
        weights, slopes = self._weights(p_r)
        hits = (weights * self._hits).sum(1, keepdims=True)
        weights, slopes = weights / hits, slopes / hits
        value = (weights * sums.first).sum(1, keepdims=True)
        slopes = slopes - weights * (slopes * self._hits).sum(1, keepdims=True)
        slope = (slopes * sums.first).sum(1, keepdims=True)
        over_hits = sums.first * ~self._reset
        return (
            Influence(value[:, 0], weights, -value * weights, over_hits),
            Influence(slope[:, 0], slopes, -value * slopes - slope * weights, over_hits),
        )

    def covariance_shares(self, a: Influence, b: Influence, products: np.ndarray) -> np.ndarray:
        """Each bin's share in a covariance. ``products`` sums a's quantity times b's."""
        cross = a.per_unit * b.per_hit * a.sum_over_hits + b.per_unit * a.per_hit * b.sum_over_hits
        return a.per_unit * b.per_unit * products + cross + a.per_hit * b.per_hit * self._hits

    def _variance_shares(self, of: Influence, sums: Sums) -> np.ndarray:
        return np.maximum(self.covariance_shares(of, of, sums.second), 0)

    def estimate(self, sums: Sums, p_r: np.ndarray) -> Estimate:
        """The errors are those at fixed p_r."""
        value, slope = self.influences(sums, p_r)
        se, slope_se = (np.sqrt(self._variance_shares(of, sums).sum(1)) for of in (value, slope))
        return Estimate(value.estimate, se, slope.estimate, slope_se)

    def most_telling(self, candidates: np.ndarray, sums: Sums, at: float, of_slope: bool) -> float:
        """Where to sample for the least variance per step in the value or slope ``at`` a point."""
        shares = self._variance_shares(self.influences(sums, np.array([at]))[of_slope], sums)
        per_excursion = (shares * np.exp(self._log_sampled - self._log_density(candidates))).sum(1)
        per_step = per_excursion * [self.mean_length(p_r) for p_r in candidates]
        return float(candidates[np.argmin(np.nan_to_num(per_step, nan=np.inf))])
