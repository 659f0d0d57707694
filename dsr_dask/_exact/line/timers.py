"""Excursions under a timer, which is a rule that reads neither the jump nor the site.

The age of the reset is then independent of the walk. Let c_n be the probability that jump n allows
a reset, and S_n = (1 - p_r c_1) ... (1 - p_r c_n). For a free walker, let F_n be the probability
that jump n is the first to arrive at the target, and Q_n(x) that it leads to x with no arrival
before. Then

    E[t^k; hit] = sum over n of n^k S_n F_n
    E[t^k g(x); reset] = sum over n of n^k S_(n-1) p_r c_n (sum over x of g(x) Q_n(x)).

`binomial` gives F and Q. The c_n repeat in a cycle, and later cycles differ ever less from their
neighbours, so ever fewer of them are evaluated, with larger weights.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined, kernel
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.far_costs import far_cost
from dsr_dask._exact.line.binomial import (
    first_arrival,
    highest_site,
    log_probability,
    newly_untouched,
)
from dsr_dask._exact.line.tail_costs import rates_of
from dsr_dask._exact.taylor import FACTORIALS, FAINT, TINY, shifted
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import EXPONENTIAL, OWN, POWER
from dsr_dask._model.processes.on_line import Walk
from dsr_dask._model.rules.line_table import Timer

_NEGLIGIBLE, _NEGLIGIBLE_LATER = 1e-18, 1e-12
_CYCLES_PER_CALL = 16
# Terms for one target, which take some seconds; and ages that floats still count exactly.
_MOST_TERMS, _OLDEST = 4e8, 1e15


class _TimerProblem(NamedTuple):
    """The walk to one target and the costs, as compiled code takes them."""

    # The probabilities of a jump to each side, and the distance from the start to the target.
    right: float
    left: float
    start: float
    distance: float
    # The fields of `Costs`.
    form: int
    betas: np.ndarray
    table: np.ndarray
    # A reset has a column for each of the powers 1, d, d^2, ..., then the cost columns.
    distance_columns: int


class _Cycles(NamedTuple):
    """Some passes through the timer's cycle, or the one pass through the ages before it."""

    # The probability that each jump of a pass allows a reset.
    allowed: np.ndarray
    # The age before each pass, and by (pass, p_r) its weight in the sum times P(no reset so far).
    ages: np.ndarray
    weights: np.ndarray


@helper
def _power(distance: float, beta: float) -> float:
    """Return distance^beta, quickly for the usual exponents."""
    if beta == 0 or beta == 1:
        return distance if beta else 1.0
    return distance * distance if beta == 2 else distance**beta


@inlined
def _add_site(
    problem: _TimerProblem, site: float, probability: float, sums: np.ndarray, terms: np.ndarray
) -> None:
    """Add a site's probability times each column's weight to ``sums``, and keep it in ``terms``."""
    distance, term, betas = abs(site), probability, problem.betas
    for column in range(problem.distance_columns):
        terms[column] = term
        term *= distance
    for k in range(betas.size):
        if problem.form == POWER:
            price = _power(distance, betas[k])
        elif problem.form == EXPONENTIAL:
            price = math.exp(betas[k] * distance)
        else:  # Beyond the table, its last price tells whether that could matter.
            price = problem.table[min(int(distance), len(problem.table) - 1), k]
        term = probability
        for column in range(problem.distance_columns + k, terms.size, betas.size):
            term *= price
            terms[column] = term
    for column in range(terms.size):
        sums[column] += terms[column]


@helper
def _over_sites(problem: _TimerProblem, age: float, sums: np.ndarray, terms: np.ndarray) -> int:
    """Write each column's sum of g(x) Q_age(x) into ``sums``, and return the number of terms.

    It goes from the target leftwards. A sum that is still growing where the probabilities underflow
    or the prices end becomes NaN.
    """
    right, left, start, distance = problem.right, problem.left, problem.start, problem.distance
    for column in range(sums.size):
        sums[column] = 0.0
    arriving = first_arrival(age, distance, right, left)
    if arriving > 0:
        _add_site(problem, start + distance, arriving, sums, terms)
    rights, untouched = highest_site(age, distance, right, left)
    probability, count = math.exp(log_probability(age, rights, right, left)), 0
    while probability > TINY:
        site = start + 2 * rights - age
        _add_site(problem, site, probability * untouched, sums, terms)
        count += 1
        beyond_table = problem.form == OWN and abs(site) >= len(problem.table)
        probability *= rights / (age - rights + 1) * left / right if rights else 0.0
        ends = 0 < probability <= TINY
        if beyond_table or ends or (count % 32 == 0 and site < 0 and problem.form != OWN):
            settled = True
            for column in range(sums.size):
                if terms[column] > _NEGLIGIBLE * sums[column]:
                    settled = False
                    if column >= problem.distance_columns and (
                        beyond_table or (ends and min(sums[0], terms[column]) > 1e-250)
                    ):
                        sums[column] = math.nan
            if settled and problem.form != OWN:
                break
        untouched += (1 - untouched) * newly_untouched(age, rights, distance)
        rights -= 1
    return count


@allocating_helper
def _credit(weights: np.ndarray, pending: np.ndarray, hits: np.ndarray) -> None:
    """Add the free walker's ``pending`` arrivals to the hits, weighted by S_n, and clear them."""
    for row in range(weights.size):
        for order in range(pending.size):
            hits[row, order] += weights[row] * pending[order]
    pending[:] = 0


@kernel
def _add_cycles(
    problem: _TimerProblem, cycles: _Cycles, p_r: np.ndarray, hits: np.ndarray, resets: np.ndarray
) -> tuple[int, float]:
    """Add the terms of these cycles to the sums over ages. Their weights are overwritten.

    ``hits[p_r, k]`` gets E[(t - distance)^k; hit], and ``resets[p_r, k, column]`` gets E[t^k g(x);
    reset]. Return the number of terms, and the probability that a free walker has not arrived by
    the end.
    """
    right, left, distance = problem.right, problem.left, problem.distance
    allowed, ages, weights = cycles
    sums, terms = np.empty(resets.shape[2]), np.empty(resets.shape[2])
    pending, count, age = np.zeros(hits.shape[1]), 0, 0.0
    for cycle in range(ages.size):
        weight, arriving = weights[cycle], 0.0
        for offset in range(allowed.size):
            age = ages[cycle] + offset + 1
            if allowed[offset] > 0:
                _credit(weight, pending, hits)
                count += _over_sites(problem, age, sums, terms)
                for row in range(p_r.size):
                    term = weight[row] * p_r[row] * allowed[offset]
                    weight[row] *= 1 - p_r[row] * allowed[offset]
                    for order in range(resets.shape[1] if term > 0 else 0):
                        for column in range(sums.size):
                            resets[row, order, column] += term * sums[column]
                        term *= age
                if count > _MOST_TERMS or not weight.max() > 0:
                    break
            if age >= distance and (int(age) + int(distance)) % 2 == 0:
                # A recurrence gives the next first arrival. It starts anew before rounding grows.
                if arriving < TINY or offset % 256 < 2:
                    arriving = first_arrival(age, distance, right, left)
                term = arriving
                for order in range(pending.size):
                    pending[order] += term
                    term *= age - distance
                arriving *= 4 * right * left * age * (age + 1)
                arriving /= (age + distance + 2) * (age - distance + 2)
        _credit(weight, pending, hits)
        count += allowed.size
    count += _over_sites(problem, age + 1, sums, terms)
    return count, sums[0]


def _nodes(fineness: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield nodes and weights for a sum over 0, 1, 2, ... of terms that grow ever smoother.

    Beyond ``fineness`` times 2^k, only every 2^k-th is taken. One stride gives way to the next
    along an error function, which leaves an error of about 1e-19.
    """
    erfc = np.vectorize(math.erfc)

    def taken_over(nodes: np.ndarray, stride: int) -> np.ndarray:
        return erfc((fineness - nodes / stride) / (1.5 * math.sqrt(2))) / 2

    yield np.zeros(1), np.ones(1)
    for stride in (2**level for level in itertools.count()):
        first = 1 if stride == 1 else int(fineness) - 14
        # No part is only the fading end of a stride, so small terms mean that the sum has settled.
        ends = [
            *range(first, 2 * int(fineness) - _CYCLES_PER_CALL, _CYCLES_PER_CALL),
            2 * int(fineness) + 31,
        ]
        for start, end in itertools.pairwise(ends):
            nodes = stride * np.arange(start, end, dtype=float)
            fraction = taken_over(nodes, stride) if stride > 1 else 1
            yield nodes, stride * (fraction - taken_over(nodes, 2 * stride))


def by_sum_over_ages(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """Return the excursions under a timer, to targets on the right of the start."""
    found, costs = Excursions.zeros((len(p_r), len(targets)), request), request.costs
    betas, columns = np.array(costs.betas, float), 1 + request.distance_order
    assert walk.rule.timer is not None
    for column, target in enumerate(targets.tolist()):
        geometry = float(walk.right), float(walk.left), float(start), float(target - start)
        problem = _TimerProblem(*geometry, costs.form, betas, costs.table, columns)
        _sum_over_ages(found.part(np.s_[:, column]), problem, walk.rule.timer, p_r, request)
    return found


def _diverging(
    problem: _TimerProblem, log_kept: np.ndarray, span: int, request: Request
) -> np.ndarray:
    """Return where an exponential cost has an infinite moment, by (p_r, cost column).

    That is where its growth in a cycle, (left e^rate + right e^-rate)^span, makes up for the
    probability e^log_kept of getting through the cycle.
    """
    rates = rates_of(request)
    if problem.form != EXPONENTIAL or problem.left == 0:
        return np.zeros((len(log_kept), len(rates)), bool)
    growth = np.log1p(problem.left * np.expm1(rates) + problem.right * np.expm1(-rates)) * span
    return (growth > 0) & (growth >= -log_kept[:, None] * (1 - 1e-13)) & (log_kept[:, None] < 0)


def _later_costs(
    problem: _TimerProblem, log_kept: np.ndarray, timer: Timer, left: np.ndarray, request: Request
) -> np.ndarray:
    """Return the most that a user's cost could gain from the walkers that are ``left``.

    ``log_kept`` is the log of the probability of no reset, per jump of the timer's cycle.
    Chernoff's bound limits how far the walkers get: at the tilt that solves
    left e^tilt + right e^-tilt = e^-log_kept, a cycle leaves E[e^(tilt distance)] as it is.
    """
    growth, variance = np.exp(-log_kept), 4 * problem.left * problem.right
    length = 1 / np.log((growth + np.sqrt(growth**2 - variance)) / (2 * np.float64(problem.left)))
    length = np.clip(length, 1e-3, _OLDEST)
    nearest = abs(problem.start) + problem.distance
    distance = nearest - length * (log_kept * len(timer.allowed) + np.log(left))
    return far_cost(request, left, distance, length)


class _Schedule(NamedTuple):
    """A timer's probabilities of allowing a reset: those that come once, and then a cycle."""

    once: np.ndarray
    cycle: np.ndarray
    # By p_r: the log of the probability of getting through each without a reset.
    log_once: np.ndarray
    log_kept: np.ndarray

    @classmethod
    def of(cls, timer: Timer, p_r: np.ndarray) -> "_Schedule":
        """Split the timer. An odd cycle is doubled, since the terms depend on the age's parity."""
        once, cycle = np.split(timer.allowed, [len(timer.allowed) - timer.cycle])
        cycle = np.tile(cycle, 2 if timer.cycle % 2 else 1)
        logs = (np.log1p(-np.outer(p_r, part[part > 0])).sum(1) for part in (once, cycle))
        return cls(once.copy(), cycle, *logs)

    def in_parts(self, problem: _TimerProblem) -> Iterator[tuple[_Cycles, np.ndarray]]:
        """Yield the parts of the sum over ages, with the probability of no reset by their end."""
        once, cycle, log_once, log_kept = self
        if len(once):
            yield _Cycles(once, np.zeros(1), np.ones((1, len(log_once)))), np.exp(log_once)
        if not len(cycle):
            return
        # With a drift the terms peak sharply, at the age at which the walker gets to a site.
        reach = problem.distance + abs(problem.start) + len(problem.table)
        drift, variance = abs(problem.right - problem.left), 4 * problem.right * problem.left
        for nodes, weights in _nodes(3 * math.sqrt(reach * drift / max(variance, 1e-9) + 450)):
            kept = np.exp(log_once + np.where(nodes[:, None] > 0, np.outer(nodes, log_kept), 0))
            ages = len(once) + nodes * len(cycle)
            yield _Cycles(cycle, ages, weights[:, None] * kept), kept[-1] * np.exp(log_kept)

    def too_long(self, problem: _TimerProblem) -> np.ndarray:
        """Return the p_r at which the sum is expected to need over `_MOST_TERMS` terms."""
        if problem.left < problem.right:  # The drift soon takes all walkers to the target.
            return np.zeros(len(self.log_kept), bool)
        cycles = 60 / -self.log_kept  # After so many, e^-60 of the walkers are left.
        sums = np.count_nonzero(self.cycle) * np.minimum(cycles, 300)
        terms = sums * 5 * np.sqrt(len(self.cycle) * cycles)
        return (terms > _MOST_TERMS) & np.isfinite(self.log_once) & (self.log_kept < 0)


def _sum_over_ages(
    found: Excursions, problem: _TimerProblem, timer: Timer, p_r: np.ndarray, request: Request
) -> None:
    """Fill in the excursions to one target, adding parts of the sum until each p_r has settled.

    A p_r has settled when the walkers that are left, and the last part's terms, are negligible. It
    is marked unsure if the work runs out before that.
    """
    schedule = _Schedule.of(timer, p_r)
    _, cycle, log_once, log_kept = schedule
    plain, orders = problem.distance_columns, 1 + request.time_order
    hits = np.zeros((len(p_r), orders))
    resets = np.zeros((*hits.shape, plain + found.cost[0].size))
    endless = _diverging(problem, log_kept, len(cycle), request)
    endless &= np.isfinite(log_once + log_kept)[:, None]
    too_long = schedule.too_long(problem)
    going, work = ~too_long, 0
    settled, unsettled = endless.copy(), np.zeros(endless.shape, bool)
    for cycles, kept in schedule.in_parts(problem):
        halt_if_asked()
        if work > _MOST_TERMS or cycles.ages[-1] > _OLDEST or not going.any():
            break
        more_hits, more = np.zeros_like(hits[going]), np.zeros_like(resets[going])
        cycles = cycles._replace(weights=cycles.weights.compress(going, 1))
        count, free = _add_cycles(problem, cycles, p_r[going], more_hits, more)
        work += count
        if count > _MOST_TERMS:
            break
        # A sum that has settled takes no more, since older walkers can leave the float range.
        np.copyto(more[:, :, plain:], 0, where=settled[going, None])
        hits[going] += more_hits
        resets[going] += more
        left, small = kept[going] * free, ~(more[:, 0] >= _NEGLIGIBLE * resets[going, 0])
        if problem.form == OWN:
            per_jump = log_kept[going] / max(len(cycle), 1)
            later = _later_costs(problem, per_jump, timer, left, request)
            may_grow = later > _NEGLIGIBLE_LATER * resets[going, 0, plain:] + FAINT
            small[:, plain:] &= ~may_grow
        has_settled = left < 1e-7 * _NEGLIGIBLE * hits[going, 0]
        if timer.cycle:
            settled[going] |= small[:, plain:] & (resets[going, 0, plain:] > 0)
            small[:, plain:] |= settled[going]
            has_settled &= small.all(1)
        else:  # The table has ended, and only an exponential cost can outgrow what is left.
            small[:] = problem.form != EXPONENTIAL
        unsettled[going] = ~small[:, plain:] & (left > 0)[:, None] & (more[:, 0, plain:] > 0)
        if problem.form == OWN:
            unsettled[going] |= may_grow & ~settled[going]
        found.dropped[going] = left
        going[going] = ~(has_settled | (left < TINY))

    found.unsure[...] = going | too_long
    found.hit[...] = np.where(hits[:, 0] <= TINY, 0, hits[:, 0])
    series = hits / hits[:, :1] / FACTORIALS[:orders]
    found.elapsed[...] = problem.distance + series[:, 1]
    found.about_elapsed[...] = shifted(series, -series[:, 1], 1)
    found.reset[...] = resets[..., :plain] / FACTORIALS[:orders, None]
    found.cost[...] = resets[:, 0, plain:].reshape(found.cost.shape)
    found.infinite[...] = endless.reshape(found.cost.shape)
    found.unsettled[...] = unsettled.reshape(found.cost.shape) | np.isnan(found.cost)
