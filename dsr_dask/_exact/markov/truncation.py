"""Excursions within a region, which grows until what lies beyond it is negligible.

`fill` is the entry. It takes the radii from `radii`, solves each chain by elimination or by
propagation, and writes the result once the dropped probability can change no digit that counts.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.far_costs import far_cost, mean_decay_length
from dsr_dask._exact.finiteness.on_sites import (
    cut_at_target,
    distance,
    is_fair_in_a_corner,
    may_get_away,
    reset_keys,
    strays,
)
from dsr_dask._exact.line.tail_costs import prices
from dsr_dask._exact.markov import continuous_time, decay_rates, gth
from dsr_dask._exact.markov.chain import (
    CUT_OFF,
    FOUND,
    GOES_ON,
    MISSED,
    Chain,
    TooLarge,
    chain_of,
    most_edges,
    on_clock,
)
from dsr_dask._exact.markov.propagation import RESET_NEXT, Propagation
from dsr_dask._exact.taylor import FACTORIALS, FAINT, TINY, shifted
from dsr_dask._model.costs import OWN
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.line_table import Timer
from dsr_dask._model.rules.site_table import JumpTable, always_allowed, jump_table_of
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site


class Effort(NamedTuple):
    """How much work an answer may take, and how accurate it has to be."""

    # In edges followed, each about a nanosecond.
    budget: float
    # The probability that is left out starts at exp(-depth).
    depth: float
    # The fraction of the hits that may be left out.
    slack: float


EXACT, ROUGH = Effort(6e9, 34, 1e-12), Effort(2e8, 17, 1e-5)
# What an edge of the chain costs to set up, and one multiplication of an elimination, in edges.
_SETUP, _ELIMINATION = 60, 0.3
_QUICK, _FEW_EDGES = 3e7, 1e5
_ROUGH_NETWORK_BUDGET = 2e7
_ROUNDING, _CANCELLED = 1e-13, 1e-7
# The last depth that is tried follows the probability until it underflows.
_DEEPEST = 1400


class ChainResult(NamedTuple):
    """What becomes of one excursion in one chain."""

    chain: Chain
    # The probability of each kind of stop, and that of still walking at the end.
    stopped: np.ndarray
    alive: float
    # Given a hit: its mean time, E[(t - that)^k] / k!, and the least variance that is sure.
    elapsed: float
    about_elapsed: np.ndarray
    noise: float
    # E[t^k; reset] / k! by k; and for one k, its parts at each key of the reset's distance.
    reset: np.ndarray
    by_key: Callable[[int], np.ndarray]

    @property
    def dropped(self) -> np.ndarray:
        """The probabilities of leaving the region, and of still walking at the end."""
        return np.array([self.stopped[CUT_OFF], self.alive])

    @property
    def keys(self) -> np.ndarray:
        """The distinct keys of the chain's distances from the reset site."""
        return np.flatnonzero(np.bincount(self.chain.keys))


def split_timer(walker: SiteWalker) -> tuple[JumpTable, Timer | None]:
    """Return the smallest rule that a propagation needs, and the timer that it leaves out.

    Without resets the rule is of no account, and a timer's age is just the time.
    """
    timer = walker.rule.timer if walker.p_r and walker.rule.n_states > 1 else None
    if walker.p_r and not timer:
        return walker.jump_table, None
    return jump_table_of(always_allowed(walker.space.jumps), walker.p, walker.persistence), timer


def _to_walls(walker: SiteWalker) -> np.ndarray:
    """Return for each jump a radius that holds the wall in its direction."""
    return np.resize([-walker.lower, walker.upper], walker.space.jumps) * walker.d


def _falls_silent(walker: SiteWalker) -> bool:
    """Return whether the rule can stop allowing resets for good, far out on a lattice."""
    if walker.network or walker.p_r == 0 or not decay_rates.is_known(walker.jump_table):
        return False
    return decay_rates.can_fall_silent(walker.jump_table, walker.p_r == 1)


def _may_trap(walker: SiteWalker) -> bool:
    """Return whether a rare walker could last far longer than all the others.

    That takes a network, or a rule under which resets can become much rarer than they were.
    """
    if walker.network or walker.p_r == 0:
        return bool(walker.network)
    is_graded = not np.isin(walker.jump_table.rule.allowed, (0, 1)).all()
    return is_graded or not decay_rates.has_rates(walker.jump_table, walker.p_r)


def _margin(walker: SiteWalker, depth: float) -> float:
    """Estimate how far an excursion gets with a probability of exp(-depth)."""
    walk, space, margin = walker.jump_table, walker.space, depth / 2 + 2
    # A rule that reads the site may hold the rare far walker for very long, so take all of it.
    if walk.rule.zones.size and (walker.d == 1 or not walk.rule.gap):
        return walk.rule.box.width * walker.d
    if not walker.network and decay_rates.has_rates(walk, walker.p_r):
        free = depth * decay_rates.decay_lengths(walk, walker.p_r) + 2
        margin = (free if space.boundary == PERIODIC else np.minimum(free, _to_walls(walker))).max()
        # A drift into a wall may end excursions long before a rare reset does.
        if space.boundary == ABSORBING and walker.p != 0.5:
            margin = min(margin, 2 * depth)
    # A walker that is never reset again may stray to a far wall, and take very long to come back.
    if walker.has_walls and _falls_silent(walker):
        for way, radius in zip(np.eye(space.jumps, dtype=bool), _to_walls(walker), strict=True):
            if radius < math.inf and strays(walker, tuple(way)):
                margin = max(margin, radius)
    if timer := walker.rule.timer:
        age, drift = len(timer.allowed), abs(2 * walker.p - 1) / walker.d
        margin = max(margin, min(age + 1, drift * age + math.sqrt(2 * depth * age / walker.d)))
    return float(margin)


def radii(walker: SiteWalker, start: Site, depth: float) -> Iterator[int]:
    """Yield ever wider radii, from a guess that will often do.

    They are rounded up to quarter powers of 2, so that nearby targets use the same chain.
    """
    rule = walker.jump_table.rule
    window = walker.space.distance_of_key(rule.threshold)
    reach = max(distance(walker, start), distance(walker, walker.target), window)
    step = math.ceil(4 * math.log2(min(reach + _margin(walker, depth), 1e12)))
    while True:
        yield (radius := math.ceil(2 ** (step / 4)))
        if radius >= walker.space.extent or (rule.gap and radius > rule.box.width > 0):
            return
        step += (8, 3, 2)[walker.d - 1]


def elimination_cost(chain: Chain) -> float:
    """Estimate the work of an elimination in edges; inf where the band is sure to be too wide."""
    space = chain.region.space
    if chain.size > 3e5 and (space.network or space.d > 1):
        return math.inf
    return gth.band_of(chain).work * _ELIMINATION


def _by_jump(chain: Chain, before: np.ndarray) -> Callable[[int], np.ndarray]:
    """Return `ChainResult.by_key`, from the visits [k, state] weighted by the rate of resets."""

    def by_key(order: int) -> np.ndarray:
        landed = before[order][chain.sources] * chain.probs * chain.allowed
        return np.bincount(chain.keys[chain.ends], landed, chain.keys.max() + 1)

    return by_key


def _centred(hits: np.ndarray) -> tuple[float, np.ndarray, float]:
    """Turn E[t^k; hit] / k! into the three fields of an `ChainResult` that hold given a hit."""
    series = hits / hits[0]
    about, noise = shifted(series, -series[1], 0), _CANCELLED * series[2]
    if about[2] <= _ROUNDING * series[2]:
        about[1:], noise = 0, 0
    return series[1], about, noise


def _after_stays(
    chain: Chain, stopped: np.ndarray, alive: float, hits: np.ndarray, resets: np.ndarray
) -> ChainResult:
    """Return the outcome on the continuous clock. ``resets`` runs over (k, state landed on)."""
    resets = resets.cumsum(0)  # This adds the wait for the first jump, whose coefficients are 1.
    by_key = [np.bincount(chain.keys, series) for series in resets]
    return ChainResult(chain, stopped, alive, *_centred(hits), resets.sum(1), by_key.__getitem__)


def _eliminated(chain: Chain, walker: SiteWalker, request: Request) -> ChainResult:
    """Solve the chain by GTH elimination, on either clock."""
    stops, orders = chain.stops(walker.target), 1 + request.time_order
    declined = 1 - walker.p_r * chain.allowed
    exits = chain.by_source(chain.probs * chain.allowed) * walker.p_r
    means = declined if walker.in_continuous_time else None
    visits = gth.visits(chain, chain.start, stops, chain.probs * declined, exits, orders, means)
    hits = visits[:, np.isin(stops, (FOUND, MISSED))].sum(1)
    stopped, walking = np.bincount(stops, visits[0], CUT_OFF + 1), visits * (stops == GOES_ON)
    if walker.in_continuous_time:
        resets = continuous_time.resets_from(chain, walking, walker.p_r)
        return _after_stays(chain, stopped, 0, hits, resets)
    before = shifted(walking, 1.0, 0)
    reset, by_key = (before * exits).sum(1), _by_jump(chain, before * walker.p_r)
    return ChainResult(chain, stopped, 0, *_centred(hits), reset, by_key)


def _propagated_with_stays(
    chain: Chain, walker: SiteWalker, timer: Timer | None, request: Request, effort: Effort
) -> ChainResult:
    """Solve the chain by propagation, on the continuous clock."""
    orders = 1 + request.time_order
    run = continuous_time.TimedPropagation(
        chain, chain.stops(walker.target), walker.p_r, timer, orders
    )
    while run.time == 0 or not run.is_over(effort.depth, effort.budget):
        run.go_on()
    if _may_trap(walker):
        run.give_up_if_trapped(effort.depth, effort.budget)
    hits = run.stopped[FOUND] + run.stopped[MISSED]
    return _after_stays(chain, run.totals, run.alive, hits, run.resets.T)


def _propagated(
    chain: Chain, walker: SiteWalker, timer: Timer | None, request: Request, effort: Effort
) -> ChainResult:
    """Solve the chain by propagation, or raise TooLarge if that would exceed the budget."""
    if walker.in_continuous_time:
        return _propagated_with_stays(chain, walker, timer, request, effort)
    orders = np.arange(1 + request.time_order)[:, None]
    run = Propagation(chain, chain.start, chain.stops(walker.target), walker.p_r, timer)
    # Where resets happen matters only to the time of the return, and to costs.
    rows = len(orders) if request.distance_order else min(len(request.costs.betas), 1)
    before = np.zeros((rows, chain.size))

    def powers(times: np.ndarray) -> np.ndarray:
        return times.astype(float) ** orders / FACTORIALS[orders]

    while run.time == 0 or not run.is_over(effort.depth, effort.budget):
        run.advance(before, lambda times, rates: powers(times + 1) * rates)
    if _may_trap(walker):
        run.give_up_if_trapped(effort.depth, effort.budget)
    history, times = run.history, np.arange(run.time)
    hits = history[FOUND] + history[MISSED]
    hits = hits / hits.sum()
    mean = float((hits * times).sum())
    about = (powers(times - mean) * hits).sum(1)
    reset = (powers(times + 1) * history[RESET_NEXT]).sum(1)
    return ChainResult(chain, run.totals, run.alive, mean, about, 0, reset, _by_jump(chain, before))


def _outcome(
    walker: SiteWalker, start: Site, radius: int, request: Request, effort: Effort
) -> ChainResult:
    """Solve one region: by elimination if that is quick, else by propagation if that is quicker.

    Propagation needs no states for a timer's ages. Elimination does, and so gets a larger chain.
    """
    (walk, timer), most = split_timer(walker), effort.budget / _SETUP
    chain, cost = on_clock(chain_of(walker.space, walk, start, radius, most), walker), math.inf
    is_small = most_edges(walker.space, walker.jump_table, radius) < _FEW_EDGES
    if not timer and (len(chain.ends) < _FEW_EDGES or chain.region.space.d == 1):
        cost = elimination_cost(chain)
    elif timer and is_small and not request.rough:
        with contextlib.suppress(TooLarge):
            return _propagated(chain, walker, timer, request, effort._replace(budget=_QUICK))
        with_ages = on_clock(chain_of(walker.space, walker.jump_table, start, radius), walker)
        if (cost := elimination_cost(with_ages)) <= _QUICK:
            chain = with_ages
    if cost > _QUICK:
        with contextlib.suppress(TooLarge):
            capped = effort._replace(budget=min(effort.budget, cost))
            return _propagated(chain, walker, timer, request, capped)
        if timer:
            chain = on_clock(
                chain_of(walker.space, walker.jump_table, start, radius, most / 10), walker
            )
        if elimination_cost(chain) > effort.budget:
            raise TooLarge
    return _eliminated(chain, walker, request)


def fill(found: Excursions, walker: SiteWalker, start: Site, request: Request) -> None:
    """Write one walker's excursions from ``start`` into ``found``, widening the region as needed.

    ``found`` is left as it is if no attempt within the budget is sure of the time.
    """
    if may_get_away(walker, start) or (walker.p_r == 0 and is_fair_in_a_corner(walker)):
        return
    walker, effort = cut_at_target(walker, start), ROUGH if request.rough else EXACT
    if walker.network and request.rough:  # A pilot run is quick there, and a wide chain is not.
        effort = effort._replace(budget=_ROUGH_NETWORK_BUDGET)
    if walker.rule.gap:  # Beyond a table, anything may happen.
        effort = effort._replace(slack=effort.slack**2)
    widths = radii(walker, start, effort.depth)
    radius: int | None = next(widths)
    # Only the time after a reset can make a rare reset matter to the time of a search.
    needs_resets = start != walker.space.reset_site or not walker.instant_resets
    has_time = False
    with contextlib.suppress(TooLarge):
        while radius is not None and effort.depth < _DEEPEST:
            outcome = _outcome(walker, start, radius, request, effort)
            if _leaks(outcome, effort):
                radius = next(widths, None)
                continue
            if not has_time:
                _write_time(found, outcome, request)
            near, far = _write_costs(found, outcome, walker, request, radius)
            if needs_resets:
                near |= _lacks_resets(found, outcome, walker, request)
            # A sweep's batches follow from the time, so far prices must not change its digits.
            has_time |= not near.any()
            too_near, too_soon = (near | far).tolist()
            if not (too_near or too_soon):
                return
            if too_soon:
                effort = effort._replace(depth=2 * effort.depth)
            radius = next(widths, None) if too_near else radius


def _leaks(outcome: ChainResult, effort: Effort) -> bool:
    """Return whether too many walkers leave the region for the time to be known."""
    stopped = outcome.stopped
    hit = stopped[FOUND] or stopped[MISSED] or 1
    # A walker that has left may take as long again as the others, or far longer.
    return bool(stopped[CUT_OFF] > effort.slack * max(hit, TINY) / max(outcome.reset[1], 1))


def _write_time(found: Excursions, outcome: ChainResult, request: Request) -> None:
    """Write the probability of each ending, and the moments of its time and distance."""
    stopped, keys = outcome.stopped, outcome.keys
    distances = request.costs.distance(keys[:, None].astype(float))
    plain, powers = np.zeros(found.reset.shape), np.arange(1, 1 + request.distance_order)
    plain[:, 0] = outcome.reset
    for order in range(len(plain) if request.distance_order else 0):
        plain[order, 1:] = (outcome.by_key(order)[keys, None] * distances**powers).sum(0)
    hit = stopped[FOUND] + stopped[MISSED]
    found.hit[...] = hit = np.where(hit <= TINY, 0, hit)
    found.found[...], found.missed[...] = stopped[FOUND] / hit, stopped[MISSED] / hit
    found.elapsed[...], found.about_elapsed[...] = outcome.elapsed, outcome.about_elapsed
    found.noise[...], found.reset[...], found.unsure[...] = outcome.noise, plain, False


def _possible_resets(outcome: ChainResult, walker: SiteWalker) -> tuple[np.ndarray, bool]:
    """Return the keys at which a reset can happen, and whether the walker can leave the region."""
    # A timer's chain may allow a reset at every jump, although the timer does not.
    return reset_keys(outcome.chain, walker.target, walker.p_r == 1 and not walker.rule.timer)


def _lacks_resets(
    found: Excursions, outcome: ChainResult, walker: SiteWalker, request: Request
) -> np.ndarray:
    """Return which parts of ``outcome.dropped`` are not negligible beside the resets.

    Their sum is written to ``found``, in case no later attempt does better.
    """
    lacking = (outcome.dropped > request.tolerance * outcome.reset[0]) & (walker.p_r > 0)
    if lacking.any() and outcome.reset[0] == 0:
        keys, can_leave = _possible_resets(outcome, walker)
        lacking &= can_leave or len(keys) > 0
    found.dropped[...] = outcome.dropped[lacking].sum()
    return lacking & (outcome.dropped > FAINT)


def _decay_length(outcome: ChainResult, walker: SiteWalker, radius: int) -> float:
    """Return the distance over which the probability falls by a factor of e beyond the region."""
    length = float(mean_decay_length(outcome.stopped[CUT_OFF], radius))
    if decay_rates.has_rates(walker.jump_table, walker.p_r):
        is_open = (_to_walls(walker) > radius) | (walker.boundary == PERIODIC)
        return decay_rates.decay_lengths(walker.jump_table, walker.p_r)[is_open].max(initial=length)
    # Without resets only the drift holds a walker back, and persistence weakens it.
    by_drift = 1 / (abs(2 * walker.p - 1) * (1 - walker.persistence) + TINY)
    return max(length, by_drift) if _falls_silent(walker) else length


def _write_costs(
    found: Excursions, outcome: ChainResult, walker: SiteWalker, request: Request, radius: int
) -> tuple[np.ndarray, np.ndarray]:
    """Write the costs, and return which parts of ``outcome.dropped`` could still add to them.

    The first answer is for the prices within the region, and the second for those beyond it.
    """
    if not request.costs.betas:
        return np.zeros(2, bool), np.zeros(2, bool)
    keys, dropped, is_own = outcome.keys, outcome.dropped, request.costs.form == OWN
    price, probs = prices(request, keys), outcome.by_key(0)[keys, None]
    terms = np.where(probs > 0, probs * price, 0)
    cost, highest, can_leave = terms.sum(0), price.max(0, initial=0), radius < walker.space.extent
    if dropped.any() and not cost.all():
        possible, can_leave = _possible_resets(outcome, walker)
        if is_own or not can_leave:
            highest = np.where(prices(request, possible).any(0), highest, 0)
    near = dropped[:, None] * highest
    far = np.zeros_like(near)
    if is_own and can_leave and walker.p_r:
        far = far_cost(request, dropped, radius, _decay_length(outcome, walker, radius), radius)
    counts = (dropped[:, None] > 0) & (walker.p_r > 0) & ~found.infinite.ravel()
    near, far = (counts & ~(part <= request.tolerance * cost + FAINT) for part in (near, far))
    underflowed = np.where(probs < FAINT, terms, 0).sum(0) > request.tolerance * cost
    unsettled = (near | far).any(0) | underflowed | np.isnan(cost)
    found.cost.flat[:], found.unsettled.flat[:] = cost, unsettled
    can_settle = np.isfinite(price).all(0)
    return (near & can_settle).any(1), (far & can_settle).any(1)
