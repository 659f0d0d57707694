"""The objective and its slope at any p_r, by reweighting excursions from all sampled p_r.

An excursion that declined J resets has the probability (1 - p_r)^J, times p_r if it ends in a
reset, times a factor free of p_r. So pooled excursions estimate every p_r at once (multiple
histogram reweighting), with no fitted form to bias them.

A search from the reset site gives R = sum / hits. From another start it gives A + B R, where A
is the mean over the opening excursions, and B the share of them that are reset.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.goal import Goal
from dsr_dask._simulation import excursion_table as columns

# Each bin's weight at each p_r, and its derivative.
Weighted = tuple[np.ndarray, np.ndarray]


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

    That is ``per_unit`` times the excursion's quantity, plus ``fixed``.
    """

    estimate: np.ndarray
    per_unit: np.ndarray
    fixed: np.ndarray
    sums: np.ndarray


def _plus_product(a: Influence, b: Influence, c: Influence) -> Influence:
    """Of a + b c."""
    at_b, at_c = b.estimate[:, None], c.estimate[:, None]
    return Influence(
        a.estimate + b.estimate * c.estimate,
        a.per_unit + at_c * b.per_unit + at_b * c.per_unit,
        a.fixed + at_c * b.fixed + at_b * c.fixed,
        a.sums,
    )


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
        self,
        table: np.ndarray,
        p_r: np.ndarray,
        excursions: np.ndarray,
        openings: np.ndarray,
        goal: Goal,
    ) -> None:
        """``table`` pools so many ``excursions``, ``openings`` included, sampled at each p_r."""
        used = table[..., columns.COUNT] > 0
        self.bins = bins = table[used]
        self._opens, ending = np.divmod(np.nonzero(used)[1], columns.OPENING)
        self._opens, self._reset = self._opens == 1, ending == columns.ENDS_IN_RESET
        self._count = bins[:, columns.COUNT]
        self._is_mixed = self._opens.any() and not self._opens.all()
        self._home_hit = ~self._reset & ~self._opens
        self._declined = bins[:, columns.DECLINED] / self._count
        sampled = np.where(self._opens, openings[:, None], (excursions - openings)[:, None])
        self._log_sampled = np.logaddexp.reduce(np.log(sampled) + self._log_density(p_r), axis=0)
        self.objective = objective_sums(bins, goal)
        self.time = objective_sums(bins, goal._replace(cost_weight=0))
        # Searches that end on a wall are counted as one more cost.
        self.costs = [_cost_sums(bins, k) for k in range(len(goal.betas) + goal.absorbs)]
        self.with_a_chance = self._count[self._reset | (self._declined > 0)].sum()

    def _log_density(self, p_r: np.ndarray) -> np.ndarray:
        return _log_chance(p_r, self._declined) + np.where(self._reset, np.log(p_r)[:, None], 0)

    def _weights(self, p_r: np.ndarray) -> Weighted:
        declining = np.exp(_log_chance(p_r, self._declined) - self._log_sampled)
        weights = declining * np.where(self._reset, p_r[:, None], 1)
        keep = np.maximum(1 - p_r, 1e-15)[:, None]
        return weights, declining * self._reset - weights * self._declined / keep

    def _shares(self, weights: np.ndarray) -> np.ndarray | float:
        """For each bin, the share of all excursions that are of its kind: openings, or not."""
        if not self._is_mixed:
            return 1.0
        counts = weights * self._count
        opens, reset, home, hit = (
            counts[:, kind].sum(1, keepdims=True)
            for kind in (self._opens, self._opens & self._reset, ~self._opens, self._home_hit)
        )
        share = np.clip(
            np.nan_to_num(1 / (1 + reset / opens * home / hit), nan=1), 1e-12, 1 - 1e-12
        )
        return np.where(self._opens, share, 1 - share)

    def _as_sampled(self, p_r: float) -> np.ndarray:
        weights, _ = self._weights(np.array([p_r]))
        return (weights * self._shares(weights))[0]

    def effective_hits(self, p_r: np.ndarray, of_searches: bool = False) -> np.ndarray:
        """What the scarcer is worth: the openings, or the hits from the reset site."""
        weights, _ = self._weights(p_r)
        kinds = [self._opens] * bool(self._opens.any())
        kinds += [self._home_hit] * (not self._opens.all() and not (kinds and of_searches))
        counts = [self._count * kind for kind in kinds]
        worth = [(weights * count).sum(1) ** 2 / (weights**2 * count).sum(1) for count in counts]
        return np.nan_to_num(worth).min(axis=0)

    def mean_length(self, p_r: float) -> float:
        """In jumps."""
        weights = self._as_sampled(p_r)
        jumps = np.maximum(self.time.first - self.bins[:, columns.DELAY], self._count)
        return float((weights * jumps).sum() / (weights * self._count).sum())

    def chances_that_matter(self, p_r: float) -> float:
        """The declined resets of a typical step's excursion. p_r matters on the inverse scale."""
        weights, chances = self._as_sampled(p_r), self._declined + self._reset
        return float(
            (weights * self._count * chances**2).sum() / (weights * self._count * chances).sum()
        )

    @staticmethod
    def _among(chosen: np.ndarray, weighted: Weighted) -> Weighted:
        return np.where(chosen, weighted[0], 0), np.where(chosen, weighted[1], 0)

    def _ratio(
        self, sums: np.ndarray, weighted: Weighted, per: np.ndarray
    ) -> tuple[Influence, Influence]:
        """Of the weighted sum for each excursion in the bins ``per``; and of its slope."""
        weights, slopes = weighted
        counts = self._count * per
        total = (weights * counts).sum(1, keepdims=True)
        weights, slopes = weights / total, slopes / total
        value = (weights * sums).sum(1, keepdims=True)
        slopes = slopes - weights * (slopes * counts).sum(1, keepdims=True)
        slope = (slopes * sums).sum(1, keepdims=True)
        return (
            Influence(value[:, 0], weights, np.where(per, -value * weights, 0), sums),
            Influence(
                slope[:, 0], slopes, np.where(per, -value * slopes - slope * weights, 0), sums
            ),
        )

    def influences(self, sums: Sums, p_r: np.ndarray) -> tuple[Influence, Influence]:
        """Of a search's mean, and of its slope."""
        opens, weighted = self._opens, self._weights(p_r)
        if not self._is_mixed:
            return self._ratio(sums.first, weighted, opens | self._home_hit)
        home, home_slope = self._ratio(sums.first, self._among(~opens, weighted), self._home_hit)
        weighted = self._among(opens, weighted)
        first, first_slope = self._ratio(sums.first, weighted, opens)
        reset, reset_slope = (
            of._replace(per_unit=0 * of.per_unit, fixed=of.fixed + of.per_unit * self._reset)
            for of in self._ratio(self._count * self._reset, weighted, opens)
        )
        slope = _plus_product(_plus_product(first_slope, reset_slope, home), reset, home_slope)
        return _plus_product(first, reset, home), slope

    def covariance_shares(self, a: Influence, b: Influence, products: np.ndarray) -> np.ndarray:
        """Each bin's share in a covariance. ``products`` sums a's quantity times b's."""
        cross = a.per_unit * b.fixed * a.sums + b.per_unit * a.fixed * b.sums
        return a.per_unit * b.per_unit * products + cross + a.fixed * b.fixed * self._count

    def _variance_shares(self, of: Influence, sums: Sums) -> np.ndarray:
        return np.maximum(self.covariance_shares(of, of, sums.second), 0)

    def estimate(self, sums: Sums, p_r: np.ndarray) -> Estimate:
        """The errors are those at fixed p_r."""
        value, slope = self.influences(sums, p_r)
        se, slope_se = (np.sqrt(self._variance_shares(of, sums).sum(1)) for of in (value, slope))
        return Estimate(value.estimate, se, slope.estimate, slope_se)

    def downhill(self, sums: Sums, p_r: np.ndarray) -> np.ndarray:
        """Minus the slope, in its standard errors."""
        _, slope = self.influences(sums, p_r)
        return -slope.estimate / np.sqrt(self._variance_shares(slope, sums).sum(1))

    def most_telling(self, candidates: np.ndarray, sums: Sums, at: float, of_slope: bool) -> float:
        """Where to sample for the least variance per step in the value or slope ``at`` a point."""
        shares = self._variance_shares(self.influences(sums, np.array([at]))[of_slope], sums)
        shares = shares / self._shares(self._weights(candidates)[0])
        per_excursion = (shares * np.exp(self._log_sampled - self._log_density(candidates))).sum(1)
        per_step = per_excursion * [self.mean_length(p_r) for p_r in candidates]
        return float(candidates[np.argmin(np.nan_to_num(per_step, nan=np.inf))])
