"""The objective and its slope at any p_r, by reweighting excursions from all sampled p_r.

An excursion that declined J resets has the probability (1 - p_r)^J, times p_r if it ends in a
reset, times a factor free of p_r. So pooled excursions estimate every p_r at once (multiple
histogram reweighting), with no fitted form to bias them.

A search from the reset site gives R = sum / hits. From another start it gives A + B R, where A
is the mean over the opening excursions, and B the share of them that are reset.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._optimum import reweight
from dsr_dask._optimum.goal import Goal
from dsr_dask._simulation.single_steps import excursion_table as columns

# The places of a curve's quantities. Searches that end on a wall are counted as one more cost.
OBJECTIVE, TIME, COSTS = range(3)
Z_95 = 1.959964
_NO_BRACKETS = np.empty((0, 3))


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


class Bracket(NamedTuple):
    """Between two p_r, the push comes down (``way`` is 1) or up (-1) to a level."""

    near: float
    far: float
    way: int
    level: float


class Bearings(NamedTuple):
    """What the data say at each of some p_r about where the optimum is."""

    # The evidence, in standard errors, that it lies to the right.
    push: np.ndarray
    cost_decides: np.ndarray
    objective: Estimate
    # By how much the cost is surely over its limit.
    excess: np.ndarray
    # What the scarcer is worth: the openings, or the hits from the reset site.
    effective_hits: np.ndarray


def objective_sums(table: np.ndarray, goal: Goal) -> Sums:
    """An excursion's time and cost enter together, so the error knows their correlation."""
    time = _time_sums(table)
    if not goal.cost_weight:
        return time
    cost, weight = _cost_sums(table, goal.priced), goal.cost_weight
    cross = 2 * weight * table[..., columns.LENGTH_TIMES_COST]
    return Sums(
        time.first + weight * cost.first, time.second + cross + weight * weight * cost.second
    )


def _time_sums(table: np.ndarray) -> Sums:
    return Sums(table[..., columns.LENGTH], table[..., columns.LENGTH_SQUARED])


def _cost_sums(table: np.ndarray, k: int) -> Sums:
    return Sums(table[..., columns.COSTS + 2 * k], table[..., columns.COSTS + 2 * k + 1])


def _estimate(readings: np.ndarray, k: int = 0) -> Estimate:
    first = reweight.ESTIMATES + 4 * k
    return Estimate(*readings.T[first : first + 4])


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
        used = (table[..., columns.COUNT] > 0).nonzero()
        self.bins = bins = table[used]
        self._opens = opens = used[1] >= columns.OPENING
        self._reset = reset = used[1] % columns.OPENING == columns.ENDS_IN_RESET
        self._count = count = bins[:, columns.COUNT].copy()
        self._has = not opens.all(), bool(opens.any())
        self._home_hit = ~(reset | opens)
        self._declined = bins[:, columns.DECLINED] / count
        log_sampled = np.log([excursions - openings, openings]).T.take(opens, axis=1)
        self._log_sampled = np.logaddexp.reduce(log_sampled + self._log_density(p_r), axis=0)
        kinds = count, count * reset, count * self._home_hit, count * opens
        self._rows = np.array([self._declined, reset, self._log_sampled, count > 0, *kinds], float)
        self.objective = objective_sums(bins, goal)
        self.time = _time_sums(bins)
        self.costs = [_cost_sums(bins, k) for k in range(len(goal.betas) + goal.absorbs)]
        self._sums = np.array([self.objective, self.time, *self.costs])
        self._deciding = self._sums.take([OBJECTIVE, *[COSTS + goal.priced] * goal.constrained], 0)
        self._max_cost = float(goal.max_cost)
        self._lengths: dict[float, float] = {}
        self.with_a_chance = count[reset | (self._declined > 0)].sum()
        self._scratch = np.empty((reweight.SCRATCH_ROWS, max(len(bins), reweight.LEAST_SCRATCH)))
        self._unwanted = np.empty((1, len(bins))), np.empty((1, len(self._sums), 4, len(bins)))

    def _log_density(self, p_r: np.ndarray) -> np.ndarray:
        log_chance = self._declined * np.log1p(-np.minimum(p_r, 1 - 1e-15))[:, None]
        return log_chance + np.where(self._reset, np.log(p_r)[:, None], 0)

    def _read(
        self,
        sums: np.ndarray,
        p_r: np.ndarray,
        brackets: np.ndarray = _NO_BRACKETS,
        details: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        readings = np.empty((len(p_r), reweight.ESTIMATES + 4 * len(sums)))
        outputs = readings, *(details or self._unwanted), self._scratch
        max_cost = self._max_cost if sums is self._deciding else math.inf
        reweight.read(self._rows, self._has, sums, max_cost, p_r, brackets, *outputs)
        return readings

    def _weights(self, p_r: np.ndarray) -> np.ndarray:
        weights = np.empty((len(p_r), len(self.bins)))
        self._read(self._sums[:0], p_r, details=(weights, self._unwanted[1]))
        return weights

    def _shares(self, weights: np.ndarray) -> np.ndarray | float:
        """For each bin, the share of all excursions that are of its kind: openings, or not."""
        if not all(self._has):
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

    def _as_sampled(self, weights: np.ndarray) -> np.ndarray:
        if not all(self._has):
            return weights
        # A row at a time, so that no row's rounding depends on the others.
        return np.concatenate([row * self._shares(row) for row in weights[:, None]])

    def effective_searches(self, p_r: float) -> float:
        """How many searches the estimate there is worth."""
        (reading,) = self._read(self._sums[:0], np.array([p_r], float))
        return reading[reweight.OPENINGS_WORTH if self._has[1] else reweight.HOME_HITS_WORTH]

    def _mean_lengths(self, p_r: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights = self._as_sampled(weights)
        jumps = np.maximum(self.time.first - self.bins[:, columns.DELAY], self._count)
        lengths = (weights * jumps).sum(1) / (weights * self._count).sum(1)
        self._lengths.update(zip(p_r.tolist(), lengths.tolist(), strict=True))
        return lengths

    def mean_length(self, p_r: float) -> float:
        """In jumps."""
        if p_r not in self._lengths:
            self._mean_lengths(at := np.array([p_r], float), self._weights(at))
        return self._lengths[p_r]

    def chances_that_matter(self, p_r: float) -> float:
        """The declined resets of a typical step's excursion. p_r matters on the inverse scale."""
        counts = self._as_sampled(self._weights(np.array([p_r])))[0] * self._count
        chances = self._declined + self._reset
        return float((counts * chances**2).sum() / (counts * chances).sum())

    def least_first_excursion(self, p_r: float, z: float) -> float:
        """Return the mean jumps of a search's first excursion, less ``z`` standard errors."""
        weights = self._weights(np.array([p_r]))[0] * (self._opens == self._has[1])
        weights /= weights @ self._count
        jumps = weights @ (self.time.first - self.bins[:, columns.DELAY])
        mean = weights @ self.time.first
        squares = self.time.second - 2 * mean * self.time.first + mean**2 * self._count
        return float(jumps - z * np.sqrt(weights**2 @ np.maximum(squares, 0)))

    def least_objective(self, p_r: np.ndarray, z: float) -> np.ndarray:
        """Return a lower bound on A + B R that needs no hits, for where there are too few.

        The probability of a hit is raised, and B is lowered, by ``z`` standard errors of a
        weighted count. The former also gets z^2 / 2 of the heaviest excursion, for unseen hits.
        """

        def normalised(kind: np.ndarray) -> np.ndarray:
            weights = self._weights(p_r) * kind
            return np.nan_to_num(weights / (weights @ self._count)[:, None])

        home, first = normalised(~self._opens), normalised(self._opens)
        hits, resets = self._count * self._home_hit, self._count * self._reset
        most_hits = home @ hits + z * np.sqrt(home**2 @ hits) + z * z / 2 * home.max(1)
        from_home = np.nan_to_num(home @ self.objective.first / np.minimum(most_hits, 1))
        if not self._has[1]:
            return from_home
        fewest_resets = np.maximum(first @ resets - z * np.sqrt(first**2 @ resets), 0)
        return first @ self.objective.first + fewest_resets * from_home

    def estimate(self, quantity: int, p_r: np.ndarray) -> Estimate:
        """Of a search's mean. The errors are those at fixed p_r."""
        return _estimate(self._read(self._sums[quantity : quantity + 1], p_r))

    def estimate_all(self, p_r: float) -> Estimate:
        """The same, of every quantity at one point."""
        (reading,) = self._read(self._sums, np.array([p_r], float))
        return Estimate(*reading[reweight.ESTIMATES :].reshape(-1, 4).T)

    def bearings(self, p_r: np.ndarray) -> Bearings:
        readings = self._read(self._deciding, p_r)
        push, cost_decides, *worth = readings.T[reweight.PUSH : reweight.ESTIMATES]
        hits = np.minimum(*worth) if all(self._has) else worth[self._has[1]]
        excess = np.zeros(len(p_r))
        if self._max_cost < math.inf:
            cost = _estimate(readings, 1)
            excess = np.maximum(cost.value - Z_95 * cost.se - self._max_cost, 0)
        return Bearings(push, cost_decides, _estimate(readings), excess, hits)

    def crossings(self, brackets: list[Bracket]) -> list[float]:
        rows = np.array(brackets, float).reshape(-1, 4)
        readings = self._read(self._deciding, rows[:, 0].copy(), rows[:, 1:].copy())
        return readings[:, reweight.CROSSING].tolist()

    def influences(self, quantity: int, p_r: np.ndarray) -> tuple[Influence, Influence]:
        """Of a search's mean, and of its slope."""
        sums, rows = self._sums[quantity : quantity + 1], np.empty((len(p_r), 1, 4, len(self.bins)))
        value, _, slope, _ = _estimate(self._read(sums, p_r, details=(self._unwanted[0], rows)))
        return (
            Influence(value, rows[:, 0, 0], rows[:, 0, 1], sums[0, 0]),
            Influence(slope, rows[:, 0, 2], rows[:, 0, 3], sums[0, 0]),
        )

    def covariance_shares(self, a: Influence, b: Influence, products: np.ndarray) -> np.ndarray:
        """Each bin's share in a covariance. ``products`` sums a's quantity times b's."""
        cross = a.per_unit * b.fixed * a.sums + b.per_unit * a.fixed * b.sums
        return a.per_unit * b.per_unit * products + cross + a.fixed * b.fixed * self._count

    def most_telling(
        self, candidates: np.ndarray, quantity: int, at: float, of_slope: bool
    ) -> float:
        """Where to sample for the least variance per step in the value or slope ``at`` a point."""
        of, weights = self.influences(quantity, np.array([at]))[of_slope], self._weights(candidates)
        shares = np.maximum(self.covariance_shares(of, of, self._sums[quantity, 1]), 0)
        shares = shares / self._shares(weights)
        per_excursion = (shares * np.exp(self._log_sampled - self._log_density(candidates))).sum(1)
        per_step = per_excursion * self._mean_lengths(candidates, weights)
        return float(candidates[per_step.argsort(kind="stable")[0]])  # NaN sorts last.
