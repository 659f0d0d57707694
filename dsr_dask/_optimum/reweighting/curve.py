"""The objective and its slope at any p_r, by reweighting excursions from all sampled p_r.

An excursion that declined J resets has the probability (1 - p_r)^J, times p_r if it ends in a
reset, times a factor free of p_r. So pooled excursions estimate every p_r at once (multiple
histogram reweighting), with no fitted form to bias them.

An *opening* is the excursion from a start other than the reset site, and a *restart* is one from
the reset site. A search from the reset site has the mean R = sum / hits, over the restarts. From
another start it has A + B R, where A is the mean over the openings, and B the fraction of them
that are reset.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.reweighting import curve_kernels
from dsr_dask._simulation.single_steps import excursion_table as columns

Z_95 = 1.959964


class Estimate(NamedTuple):
    """A search's mean and its derivative in p_r, with their standard errors at fixed p_r."""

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


class Evidence(NamedTuple):
    """What the data say at each of some p_r about where the optimum is."""

    # The evidence, in standard errors, that it lies at a higher p_r. It is negative for a lower.
    z_right: np.ndarray
    # Whether that evidence comes from the limit on the cost, and not from the objective's slope.
    cost_decides: np.ndarray
    objective: Estimate
    # By how much the cost is surely over its limit.
    excess: np.ndarray
    # The effective sample size of the scarcer: the openings, or the hits from the reset site.
    effective_hits: np.ndarray


def objective_sums(table: np.ndarray, goal: Goal) -> Sums:
    """Return the sums of time + cost_weight x cost, whose square includes their correlation."""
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


class Curve:
    """The reweighted estimates from a table of excursions.

    A quantity is named by its sums: ``objective``, ``time``, ``priced_cost`` or one of ``costs``.
    """

    def __init__(
        self,
        table: np.ndarray,
        p_r: np.ndarray,
        excursions: np.ndarray,
        openings: np.ndarray,
        goal: Goal,
    ) -> None:
        """Take a table that pools so many ``excursions``, ``openings`` included, at each p_r."""
        _, kind = used = (table[..., columns.COUNT] > 0).nonzero()
        self.bins = bins = table[used]
        self._opens = opens = kind >= columns.OPENING
        self._reset = reset = kind % columns.OPENING == columns.ENDS_IN_RESET
        self._count = count = bins[:, columns.COUNT].copy()
        self._has_openings = bool(opens.any())
        self._has_both_kinds = self._has_openings and not opens.all()
        self._restart_hit = ~(reset | opens)
        self._declined = bins[:, columns.DECLINED] / count
        log_sampled = np.log([excursions - openings, openings]).T.take(opens, axis=1)
        self._log_sampled = np.logaddexp.reduce(log_sampled + self._log_density(p_r), axis=0)
        counts = count, count * reset, count * self._restart_hit, count * opens
        self._rows = np.array([self._declined, self._log_sampled, reset, opens, ~opens, *counts])
        self.objective, self.time = objective_sums(bins, goal), _time_sums(bins)
        # The table counts a miss, on an absorbing wall, as one more cost.
        n_costs = len(goal.betas) + 1 if goal.can_miss else len(goal.betas)
        self.costs = [_cost_sums(bins, k) for k in range(n_costs)]
        self.priced_cost = self.costs[goal.priced]
        deciding = [self.objective, self.priced_cost] if goal.constrained else [self.objective]
        self._deciding, self._max_cost = np.array(deciding), float(goal.max_cost)
        # The number of excursions that were offered a reset. Only they depend on p_r.
        self.offered_a_reset = count[reset | (self._declined > 0)].sum()

    def _log_density(self, p_r: np.ndarray) -> np.ndarray:
        log_declined = self._declined * np.log1p(-np.minimum(p_r, 1 - 1e-15))[:, None]
        return log_declined + np.where(self._reset, np.log(p_r)[:, None], 0)

    def _weights(self, p_r: np.ndarray | float) -> np.ndarray:
        """Return the importance weights, by (p_r, bin)."""
        return np.exp(self._log_density(np.atleast_1d(p_r)) - self._log_sampled)

    def _kind_fractions(self, weights: np.ndarray) -> np.ndarray | float:
        """Return for each bin the fraction of all excursions that are, like it, openings or not."""
        if not self._has_both_kinds:
            return 1.0
        counts = weights * self._count
        opens, reset, restarts, hit = (
            counts[:, kind].sum(1, keepdims=True)
            for kind in (self._opens, self._opens & self._reset, ~self._opens, self._restart_hit)
        )
        of_openings = np.nan_to_num(1 / (1 + reset / opens * restarts / hit), nan=1)
        of_openings = np.clip(of_openings, 1e-12, 1 - 1e-12)
        return np.where(self._opens, of_openings, 1 - of_openings)

    def _mean_lengths(self, weights: np.ndarray) -> np.ndarray:
        weights = weights * self._kind_fractions(weights)
        jumps = np.maximum(self.time.first - self.bins[:, columns.DELAY], self._count)
        return (weights * jumps).sum(1) / (weights * self._count).sum(1)

    def mean_length(self, p_r: float) -> float:
        """Return the mean number of jumps in an excursion."""
        return self._mean_lengths(self._weights(p_r)).item()

    def effective_searches(self, p_r: float) -> float:
        """Return the effective number of searches behind an estimate."""
        *_, hits, openings = self._evaluate(np.array([p_r], float))[1]
        return (openings if self._has_openings else hits).item()

    def typical_offers(self, p_r: float) -> float:
        """Return the size-biased mean number of resets that an excursion is offered.

        Its inverse is the scale on which the curve changes with p_r.
        """
        weights = self._weights(p_r)
        counts = weights * self._kind_fractions(weights) * self._count
        offers = self._declined + self._reset
        return float((counts * offers**2).sum() / (counts * offers).sum())

    def least_first_excursion(self, p_r: float, z: float) -> float:
        """Return the mean jumps of a search's first excursion, less ``z`` standard errors."""
        weights = np.where(self._opens == self._has_openings, self._weights(p_r)[0], 0)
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

        restart, first = normalised(~self._opens), normalised(self._opens)
        hits, resets = self._count * self._restart_hit, self._count * self._reset
        most_hits = restart @ hits + z * np.sqrt(restart**2 @ hits) + z * z / 2 * restart.max(1)
        after_reset = np.nan_to_num(restart @ self.objective.first / np.minimum(most_hits, 1))
        if not self._has_openings:
            return after_reset
        fewest_resets = np.maximum(first @ resets - z * np.sqrt(first**2 @ resets), 0)
        return first @ self.objective.first + fewest_resets * after_reset

    def _evaluate(self, p_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return curve_kernels.evaluate(self._rows, self._deciding, self._max_cost, p_r)

    def estimate(self, quantity: Sums, p_r: np.ndarray) -> Estimate:
        """Estimate a search's mean of one quantity, at each p_r."""
        estimates, _ = curve_kernels.evaluate(self._rows, np.array([quantity]), math.inf, p_r)
        return Estimate(*estimates[:, 0].T)

    def estimate_all(self, p_r: float) -> Estimate:
        """Estimate the means of the objective, the time and each cost, in a record's order."""
        sums = np.array([self.objective, self.time, *self.costs])
        estimates, _ = curve_kernels.evaluate(self._rows, sums, math.inf, np.array([p_r], float))
        return Estimate(*estimates[0].T)

    def evidence(self, p_r: np.ndarray) -> Evidence:
        """Say at each p_r on which side the optimum lies, and how far the data can be trusted."""
        estimates, (z_right, cost_decides, hits, openings) = self._evaluate(p_r)
        if self._has_openings:
            hits = np.minimum(hits, openings) if self._has_both_kinds else openings
        objective, *limited = (Estimate(*fields) for fields in estimates.transpose(1, 2, 0))
        excess = np.zeros(len(p_r))
        if limited:
            excess = np.maximum(limited[0].value - Z_95 * limited[0].se - self._max_cost, 0)
        return Evidence(z_right, cost_decides, objective, excess, hits)

    def crossing(self, near: float, far: float, level: float) -> float:
        """Return the first p_r from ``near`` to ``far`` where `Evidence.z_right` is at a level."""
        return curve_kernels.crossing(self._rows, self._deciding, self._max_cost, near, far, level)

    def influences(self, quantity: Sums, p_r: np.ndarray) -> tuple[Influence, Influence]:
        """Return the influences on a search's mean of the quantity, and on its slope."""
        sums = quantity.first.copy()
        found = (curve_kernels.mean_at(self._rows, sums, float(at)) for at in p_r)
        value, slope, rows = map(np.array, zip(*found, strict=True))
        return (
            Influence(value, rows[:, 0], rows[:, 1], sums),
            Influence(slope, rows[:, 2], rows[:, 3], sums),
        )

    def covariance_by_bin(self, a: Influence, b: Influence, products: np.ndarray) -> np.ndarray:
        """Return each bin's term of a covariance. ``products`` sums a's quantity times b's."""
        cross = a.per_unit * b.fixed * a.sums + b.per_unit * a.fixed * b.sums
        return a.per_unit * b.per_unit * products + cross + a.fixed * b.fixed * self._count

    def best_to_sample(self, candidates: np.ndarray, quantity: Sums, of: Influence) -> float:
        """Return the candidate p_r that gives one estimate the least variance for each step."""
        weights = self._weights(candidates)
        variances = np.maximum(self.covariance_by_bin(of, of, quantity.second), 0)
        per_excursion = (variances / self._kind_fractions(weights) / weights).sum(1)
        per_step = per_excursion * self._mean_lengths(weights)
        return float(candidates[per_step.argsort(kind="stable")[0]])  # NaN sorts last.
