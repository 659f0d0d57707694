"""Choose when to stop simulated walkers, so that their distribution is the stationary one.

The site depends on the start only through the walker's age. So the chi-square distance of the age's
distribution from the stationary one bounds the bias of every site and set of sites, in its own
standard errors, and it never grows with time. Nothing here enters a simulated number.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.distributions.ages import MeanTooLong, Renewal
from dsr_dask._exact.distributions.interface import Distributions
from dsr_dask._exact.distributions.registry import distributions_of
from dsr_dask._halt import halt_if_asked
from dsr_dask._limits import MAX_COUNT
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.stopping_times import Phases, RandomStops, Stops

# In standard errors.
_BIAS = 0.5
_NEGLIGIBLE_WALKERS = 0.01
# The widest interval of stopping times, in units of t. On average a walker then takes 3 t steps.
_WIDEST = 4
_MOST_TICKS = 2**18
_LEAST_UPDATES, _STEPS_PER_UPDATE = 8e6, 50


class Plan(NamedTuple):
    """When to stop the walkers, and whether their distribution is then the stationary one."""

    stops: Stops
    stationary: bool
    # If it is not: a t that would do, or None if none was found.
    enough: int | None = None


def plan_stops(walker: Walker, n: int, t: int) -> Plan:
    """Plan to stop at ``t`` if that will do, and else over the shortest interval that will."""
    exact, budget = distributions_of(walker), max(_LEAST_UPDATES, n * t / _STEPS_PER_UPDATE)
    by_age = _plan_by_age(exact, n, t, budget) if walker.p_r else None
    if by_age and by_age.stationary:
        return by_age
    # Between walls or on a network, a walker forgets its start without the help of resets.
    stops, bias = exact.bias_at(n, t, budget)
    return by_age if by_age and bias > _BIAS else Plan(stops, bias <= _BIAS)


def _plan_by_age(exact: Distributions, n: int, t: int, budget: float) -> Plan:
    """Plan the stops from the distribution of the age alone."""
    at_t = Phases(t, exact.period())
    survival, lost = exact.excursion_survival(budget)
    try:
        ages = Renewal(survival, _NEGLIGIBLE_WALKERS / n)
    except MeanTooLong:
        return Plan(at_t, False, _rough_need(exact, n, t))
    test = _BiasTest(exact, ages, n, budget)
    # A rate that seems steady may still change when a timer runs out or the walker gets far.
    settled = ages.steady and len(survival) > exact.walker.rule.n_states + exact.rule_width()
    if lost * n > 1 or not (settled or test.ages_are_known):
        return Plan(at_t, False, _rough_need(exact, n, t))
    if test.accepts(at_t):
        return Plan(at_t, True)
    if interval := test.shortest_interval(t):
        return Plan(interval, True)
    return Plan(at_t, False, test.enough(t))


def _rough_need(exact: Distributions, n: int, t: int) -> int | None:
    """Return the t that exponential excursions of the same mean length would need, if known."""
    need = exact.mean_excursion() * np.log(n / _BIAS**2)
    return next(_round_numbers(max(t, int(need)), MAX_COUNT), None) if need < MAX_COUNT else None


class _BiasTest:
    """Tells whether stopping times leave ``n`` walkers with a bias that their noise hides."""

    def __init__(self, exact: Distributions, ages: Renewal, n: int, budget: float) -> None:
        self._exact, self.ages, self._n, self._budget = exact, ages, n, budget
        self.ages_are_known = ages.guessed * n < _NEGLIGIBLE_WALKERS
        self._every_step_known = ages.tick == 1 and self.ages_are_known

    def _excess(self, t: int, fractions: np.ndarray) -> np.ndarray:
        halt_if_asked()
        return self.ages.excess(min(t // self.ages.tick, _MOST_TICKS), fractions)

    def _is_small(self, excess: np.ndarray) -> bool:
        return self._n * self.ages.average(excess**2) <= _BIAS**2

    def accepts(self, stops: Phases) -> bool:
        """Say whether the bias is negligible if the walkers stop at these phases."""
        if not self._every_step_known and self.ages.oscillation(*stops) * self._n**0.5 > _BIAS:
            return False
        fractions = stops.fractions(self._n) if self.ages.tick == 1 else np.ones(1)
        early = min(stops.t, 8 * len(self.ages.survival) * self.ages.tick)
        if self._is_small(self._excess(early, fractions)):
            return True
        if self._is_small(excess := self._excess(stops.t, fractions)):
            return True
        # The bound is harsh on the few old walkers, so look at the sites themselves.
        if self._every_step_known:
            weights = np.array([np.ones_like(excess), excess]) * self._n / self.ages.mean
            visits = self._exact.weighted_visits(
                weights, 1e-4 / self._n / len(excess), self._budget
            )
            if visits is not None:
                return _is_hidden_by_noise(visits[0], visits[1], self._n)
        # Without a drift they are scattered among the others, so only their number counts.
        misplaced = self._n * self.ages.average(np.abs(excess)) / 2
        return self._exact.mixes_ages() and misplaced <= _BIAS * self._n**0.5

    def _widths(self, t: int) -> list[int]:
        """List the widths to try, in ticks. A few ticks would keep the detail that a tick hides."""
        shortest = 8 if self._every_step_known else 256
        widest = min(_WIDEST * t // self.ages.tick, _MOST_TICKS)
        return [2**k for k in range(widest.bit_length()) if 2**k >= shortest]

    def _evens_out(self, t: int, width: int) -> bool:
        return self._is_small(self._excess(t, RandomStops(t, width).fractions()))

    def shortest_interval(self, t: int) -> RandomStops | None:
        """Return the shortest interval of random stops from ``t`` on that will do, if any."""
        whole_period = RandomStops(t, self.ages.period, flat=True)
        if self._every_step_known and self._is_small(self._excess(t, whole_period.fractions())):
            return whole_period
        widths = self._widths(t)
        if not widths or not self._evens_out(t, widths[-1]):
            return None
        return RandomStops(t, self.ages.tick * next(w for w in widths if self._evens_out(t, w)))

    def enough(self, t: int) -> int | None:
        """Return a round time above ``t`` from which the widest interval will do, if any."""
        reach = len(self.ages.survival) * self.ages.tick
        for longer in _round_numbers(max(t, reach // 8), 2 * _MOST_TICKS * self.ages.tick):
            if (widths := self._widths(longer)) and self._evens_out(longer, widths[-1]):
                return longer
        return None


def _round_numbers(above: int, up_to: int) -> Iterator[int]:
    numbers = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return (k for k in itertools.takewhile(lambda k: k <= up_to, numbers) if k > above)


def _is_hidden_by_noise(expected: np.ndarray, surplus: np.ndarray, n: int) -> bool:
    """Say whether noise hides a surplus: at each site, in all, and beyond each site."""

    def z_scores(count: np.ndarray, bias: np.ndarray) -> np.ndarray:
        return np.abs(bias) / np.sqrt(count * np.abs(1 - count / n) + 1)

    each = z_scores(expected, surplus)
    return bool(
        each.max() <= _BIAS
        and (each**2).sum() <= _BIAS * np.sqrt(2 * np.count_nonzero(expected > 1) + 1)
        and z_scores(expected.cumsum(), surplus.cumsum()).max() <= 2 * _BIAS
    )
