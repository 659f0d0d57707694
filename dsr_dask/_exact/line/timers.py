"""Excursions under a timer: a rule that reads neither the jump nor the site.

The age of the reset is then independent of the walk, so a sum over the ages replaces matrices.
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
    log_chance,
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


class _Problem(NamedTuple):
    right: float
    left: float
    start: float
    distance: float
    form: int
    betas: np.ndarray
    table: np.ndarray
    # A reset has a column for each of the powers 1, d, d^2, ..., then the cost columns.
    distance_columns: int


@helper
def _power(distance: float, beta: float) -> float:
    if beta == 0 or beta == 1:
        return distance if beta else 1.0
    return distance * distance if beta == 2 else distance**beta


@inlined
def _add(
    problem: _Problem, site: float, chance: float, sums: np.ndarray, terms: np.ndarray
) -> None:
    distance, term, betas = abs(site), chance, problem.betas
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
        term = chance
        for column in range(problem.distance_columns + k, terms.size, betas.size):
            term *= price
            terms[column] = term
    for column in range(terms.size):
        sums[column] += terms[column]


@helper
def _over_sites(problem: _Problem, age: float, sums: np.ndarray, terms: np.ndarray) -> int:
    """Each column's sum over where jump ``age`` leads, if none has hit before. Counts the terms.

    A sum that is still growing where the chances or the prices end becomes NaN.
    """
    right, left, start, distance = problem.right, problem.left, problem.start, problem.distance
    for column in range(sums.size):
        sums[column] = 0.0
    arriving = first_arrival(age, distance, right, left)
    if arriving > 0:
        _add(problem, start + distance, arriving, sums, terms)
    rights, untouched = highest_site(age, distance, right, left)
    chance, count = math.exp(log_chance(age, rights, right, left)), 0
    while chance > TINY:
        site = start + 2 * rights - age
        _add(problem, site, chance * untouched, sums, terms)
        count += 1
        beyond_table = problem.form == OWN and abs(site) >= len(problem.table)
        chance *= rights / (age - rights + 1) * left / right if rights else 0.0
        ends = 0 < chance <= TINY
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
    for row in range(weights.size):
        for order in range(pending.size):
            hits[row, order] += weights[row] * pending[order]
    pending[:] = 0


@kernel
def _stretches(
    problem: _Problem,
    chances: np.ndarray,
    p_r: np.ndarray,
    ages: np.ndarray,
    weights: np.ndarray,
    hits: np.ndarray,
    resets: np.ndarray,
) -> tuple[int, float]:
    """Add the stretch of ``chances`` after each of ``ages``, with ``weights[stretch, p_r]``.

    ``hits[p_r, k]`` gets E[(t - distance)^k; hit] and ``resets[p_r, k, column]`` E[t^k ...; reset].
    Returns the number of terms, and the chance that a free walker has not hit by the end.
    """
    right, left, distance = problem.right, problem.left, problem.distance
    sums, terms = np.empty(resets.shape[2]), np.empty(resets.shape[2])
    pending, count, age = np.zeros(hits.shape[1]), 0, 0.0
    for stretch in range(ages.size):
        weight, arriving = weights[stretch], 0.0
        for offset in range(chances.size):
            age = ages[stretch] + offset + 1
            if chances[offset] > 0:
                _credit(weight, pending, hits)
                count += _over_sites(problem, age, sums, terms)
                for row in range(p_r.size):
                    term = weight[row] * p_r[row] * chances[offset]
                    weight[row] *= 1 - p_r[row] * chances[offset]
                    for order in range(resets.shape[1] if term > 0 else 0):
                        for column in range(sums.size):
                            resets[row, order, column] += term * sums[column]
                        term *= age
                if count > _MOST_TERMS or not weight.max() > 0:
                    break
            if age >= distance and (int(age) + int(distance)) % 2 == 0:
                if arriving < TINY or offset % 256 < 2:
                    arriving = first_arrival(age, distance, right, left)
                term = arriving
                for order in range(pending.size):
                    pending[order] += term
                    term *= age - distance
                arriving *= 4 * right * left * age * (age + 1)
                arriving /= (age + distance + 2) * (age - distance + 2)
        _credit(weight, pending, hits)
        count += chances.size
    count += _over_sites(problem, age + 1, sums, terms)
    return count, sums[0]


def _cycles(fineness: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Nodes and weights for a sum over 0, 1, 2, ... of terms that grow ever smoother.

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
            share = taken_over(nodes, stride) if stride > 1 else 1
            yield nodes, stride * (share - taken_over(nodes, 2 * stride))


def timed(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    found, costs = Excursions.zeros((len(p_r), len(targets)), request), request.costs
    timer = walk.rule.timer
    assert timer is not None
    for column, target in enumerate(targets.tolist()):
        problem = _Problem(
            float(walk.right),
            float(walk.left),
            float(start),
            float(target - start),
            costs.form,
            np.array(costs.betas, float),
            costs.table,
            distance_columns=1 + request.distance_order,
        )
        _fill(found.part((slice(None), column)), problem, timer, p_r, request)
    return found


def _diverging(problem: _Problem, log_kept: np.ndarray, span: int, request: Request) -> np.ndarray:
    """Where an exponential cost grows faster, cycle by cycle, than its chance falls."""
    rates = rates_of(request) * (problem.form == EXPONENTIAL and problem.left > 0)
    growth = np.log1p(problem.left * np.expm1(rates) + problem.right * np.expm1(-rates)) * span
    return (growth > 0) & (growth >= -log_kept[:, None] * (1 - 1e-13)) & (log_kept[:, None] < 0)


def _later_costs(
    problem: _Problem, log_kept: np.ndarray, timer: Timer, left: np.ndarray, request: Request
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
    distance = nearest - length * (log_kept * len(timer.chances) + np.log(left))
    return far_cost(request, left, distance, length)


def _fill(
    found: Excursions, problem: _Problem, timer: Timer, p_r: np.ndarray, request: Request
) -> None:
    once, cycle = np.split(timer.chances, [len(timer.chances) - timer.cycle])
    # The terms are smooth only in steps of an even number of jumps.
    cycle = np.tile(cycle, 1 + timer.cycle % 2)
    log_once, log_kept = (np.log1p(-np.outer(p_r, c[c > 0])).sum(1) for c in (once, cycle))
    plain, orders = problem.distance_columns, 1 + request.time_order
    hits = np.zeros((len(p_r), orders))
    resets = np.zeros((*hits.shape, plain + found.cost[0].size))
    endless = _diverging(problem, log_kept, len(cycle), request)
    endless &= np.isfinite(log_once + log_kept)[:, None]
    # With a drift the terms peak sharply, at the age at which the walker gets to a site.
    reach = problem.distance + abs(problem.start) + len(problem.table)
    sharpness = (
        reach * abs(problem.right - problem.left) / max(4 * problem.right * problem.left, 1e-9)
    )

    def stretches() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Chances, the ages before them, their weights, and the chance of no reset by the end."""
        if len(once):
            yield once, np.zeros(1), np.ones((1, len(p_r))), np.exp(log_once)
        for nodes, shares in _cycles(3 * math.sqrt(sharpness + 450)) if len(cycle) else ():
            kept = np.exp(log_once + np.where(nodes[:, None] > 0, np.outer(nodes, log_kept), 0))
            ages = len(once) + nodes * len(cycle)
            yield cycle, ages, shares[:, None] * kept, kept[-1] * np.exp(log_kept)

    # Without a drift to the target the walkers last as long as the resets let them.
    lifetime = len(cycle) * 60 / -log_kept * (problem.left >= problem.right)
    sums = np.count_nonzero(cycle) * np.minimum(60 / -log_kept, 300)
    hopeless = sums * 5 * np.sqrt(lifetime) > _MOST_TERMS
    hopeless &= np.isfinite(log_once) & (log_kept < 0)
    going, work = ~hopeless, 0
    settled, unsettled = endless.copy(), np.zeros(endless.shape, bool)
    for chances, ages, weights, kept in stretches():
        halt_if_asked()
        if work > _MOST_TERMS or ages[-1] > _OLDEST or not going.any():
            break
        more_hits, more = np.zeros_like(hits[going]), np.zeros_like(resets[going])
        weights = np.ascontiguousarray(weights[:, going])
        count, free = _stretches(
            problem, chances.copy(), p_r[going], ages, weights, more_hits, more
        )
        work += count
        if count > _MOST_TERMS:
            break
        # A sum that has settled takes no more, since older walkers can leave the float range.
        more[:, :, plain:][np.broadcast_to(settled[going, None], more[:, :, plain:].shape)] = 0
        hits[going] += more_hits
        resets[going] += more
        left, small = kept[going] * free, ~(more[:, 0] >= _NEGLIGIBLE * resets[going, 0])
        if problem.form == OWN:
            per_jump = log_kept[going] / max(len(cycle), 1)
            later = _later_costs(problem, per_jump, timer, left, request)
            may_grow = later > _NEGLIGIBLE_LATER * resets[going, 0, plain:] + FAINT
            small[:, plain:] &= ~may_grow
        settled[going] |= small[:, plain:] & (resets[going, 0, plain:] > 0) & bool(timer.cycle)
        small[:, plain:] |= settled[going]
        # The next stretch that has any weight may be the first to hold resets.
        has_settled = (left < 1e-7 * _NEGLIGIBLE * hits[going, 0]) & (
            small.all(1) | (not timer.cycle)
        )
        if not timer.cycle:
            small[:] = problem.form != EXPONENTIAL
        unsettled[going] = ~small[:, plain:] & (left > 0)[:, None] & (more[:, 0, plain:] > 0)
        if problem.form == OWN:
            unsettled[going] |= may_grow & ~settled[going]
        found.dropped[going] = left
        going[going] = ~(has_settled | (left < TINY))

    found.unsure[...], found.hit[...] = going | hopeless, hits[:, 0] * (hits[:, 0] > TINY)
    jets = hits / hits[:, :1] / FACTORIALS[:orders]
    found.elapsed[...] = problem.distance + jets[:, 1]
    found.about_elapsed[...] = shifted(jets, -jets[:, 1], 1)
    found.reset[...] = resets[..., :plain] / FACTORIALS[:orders, None]
    found.cost[...] = resets[:, 0, plain:].reshape(found.cost.shape)
    found.infinite[...] = endless.reshape(found.cost.shape)
    found.unsettled[...] = unsettled.reshape(found.cost.shape) | np.isnan(found.cost)
