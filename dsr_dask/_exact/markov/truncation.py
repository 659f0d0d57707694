"""Excursions within a region, which grows until what lies beyond it is negligible."""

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
    FOUND,
    GOES_ON,
    LEFT,
    MISSED,
    Chain,
    TooLarge,
    chain_of,
    most_edges,
    on_clock,
)
from dsr_dask._exact.markov.propagation import RESET_NEXT, Push
from dsr_dask._exact.taylor import FACTORIALS, FAINT, TINY, shifted
from dsr_dask._model.costs import OWN
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.line_table import Timer
from dsr_dask._model.rules.site_table import JumpTable, always_allowed, jump_table_of
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site


class Effort(NamedTuple):
    # In edges followed, each about a nanosecond.
    budget: float
    # The chance that is left out starts at exp(-depth).
    depth: float
    # The share of the hits that may be left out.
    slack: float


EXACT, ROUGH = Effort(6e9, 34, 1e-12), Effort(2e8, 17, 1e-5)
# What an edge of the chain costs to set up, and one multiplication of an elimination, in edges.
_SETUP, _ELIMINATION = 60, 0.3
_QUICK, _FEW_EDGES = 3e7, 1e5
_ROUGH_NETWORK_BUDGET = 2e7
_ROUNDING, _CANCELLED = 1e-13, 1e-7
# The last depth that is tried follows the probability until it underflows.
_DEEPEST = 1400


class Outcome(NamedTuple):
    """Of one excursion in one chain."""

    chain: Chain
    # The chance of each kind of stop, and that of still walking at the end.
    stopped: np.ndarray
    alive: float
    # Given a hit: its mean time, the jets about that, and the least variance that is sure.
    elapsed: float
    about_elapsed: np.ndarray
    noise: float
    # The jets of the time of a reset; and for an order, those of the resets at each key.
    reset: np.ndarray
    by_key: Callable[[int], np.ndarray]

    @property
    def dropped(self) -> np.ndarray:
        """The probabilities of leaving the region, and of still walking at the end."""
        return np.array([self.stopped[LEFT], self.alive])

    @property
    def keys(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.chain.keys))


def ageless(cell: SiteWalker) -> tuple[JumpTable, Timer | None]:
    """Without resets the rule is of no account, and a timer's age is the time."""
    timer = cell.rule.timer if cell.p_r and cell.rule.memories > 1 else None
    if cell.p_r and not timer:
        return cell.jump_table, None
    return jump_table_of(always_allowed(cell.space.jumps), cell.p, cell.persistence), timer


def _to_walls(cell: SiteWalker) -> np.ndarray:
    """Return for each jump a radius that holds the wall in its direction."""
    return np.resize([-cell.lower, cell.upper], cell.space.jumps) * cell.d


def _falls_silent(cell: SiteWalker) -> bool:
    """Return whether the rule can stop allowing resets for good, far out on a lattice."""
    if cell.network or cell.p_r == 0 or not decay_rates.is_known(cell.jump_table):
        return False
    return decay_rates.can_fall_silent(cell.jump_table, cell.p_r == 1)


def _may_trap(cell: SiteWalker) -> bool:
    """Return whether a rare walker could last far longer than all the others.

    That takes a network, or a rule under which resets can become much rarer than they were.
    """
    if cell.network or cell.p_r == 0:
        return bool(cell.network)
    is_graded = not np.isin(cell.jump_table.rule.chances, (0, 1)).all()
    return is_graded or not decay_rates.has_rates(cell.jump_table, cell.p_r)


def _margin(cell: SiteWalker, depth: float) -> float:
    """About how far an excursion gets with a chance of exp(-depth)."""
    walker, space, margin = cell.jump_table, cell.space, depth / 2 + 2
    # A rule that reads the site may hold the rare far walker for very long, so take all of it.
    if walker.rule.zones.size and (cell.d == 1 or not walker.rule.gap):
        return walker.rule.box.width * cell.d
    if not cell.network and decay_rates.has_rates(walker, cell.p_r):
        free = depth * decay_rates.decay_lengths(walker, cell.p_r) + 2
        margin = (free if space.boundary == PERIODIC else np.minimum(free, _to_walls(cell))).max()
        # A drift into a wall may end excursions long before a rare reset does.
        if space.boundary == ABSORBING and cell.p != 0.5:
            margin = min(margin, 2 * depth)
    # A walker that is never reset again may stray to a far wall, and take very long to come back.
    if cell.has_walls and _falls_silent(cell):
        for way, radius in zip(np.eye(space.jumps, dtype=bool), _to_walls(cell), strict=True):
            if radius < math.inf and strays(cell, tuple(way)):
                margin = max(margin, radius)
    if timer := cell.rule.timer:
        age, drift = len(timer.chances), abs(2 * cell.p - 1) / cell.d
        margin = max(margin, min(age + 1, drift * age + math.sqrt(2 * depth * age / cell.d)))
    return float(margin)


def radii(cell: SiteWalker, start: Site, depth: float) -> Iterator[int]:
    """Ever wider, from a guess that will often do. They are few, so that chains are shared."""
    rule = cell.jump_table.rule
    window = cell.space.distance_of_key(rule.threshold)
    reach = max(distance(cell, start), distance(cell, cell.target), window)
    step = math.ceil(4 * math.log2(min(reach + _margin(cell, depth), 1e12)))
    while True:
        yield (radius := math.ceil(2 ** (step / 4)))
        if radius >= cell.space.extent or (rule.gap and radius > rule.box.width > 0):
            return
        step += (8, 3, 2)[cell.d - 1]


def elimination_cost(chain: Chain) -> float:
    """Without looking, where a band would be far too wide."""
    space = chain.region.space
    if chain.size > 3e5 and (space.network or space.d > 1):
        return math.inf
    return gth.band_of(chain).work * _ELIMINATION


def _by_jump(chain: Chain, before: np.ndarray) -> Callable[[int], np.ndarray]:
    """From the jets, by state, that ``chances * allowed`` turns into those of the resets."""

    def by_key(order: int) -> np.ndarray:
        landed = before[order][chain.sources] * chain.chances * chain.allowed
        return np.bincount(chain.keys[chain.ends], landed, chain.keys.max() + 1)

    return by_key


def _centred(hits: np.ndarray) -> tuple[float, np.ndarray, float]:
    """From the jets of the hits: as in `Outcome`."""
    jets = hits / hits[0]
    about, noise = shifted(jets, -jets[1], 0), _CANCELLED * jets[2]
    if about[2] <= _ROUNDING * jets[2]:
        about[1:], noise = 0, 0
    return jets[1], about, noise


def _after_stays(
    chain: Chain, stopped: np.ndarray, alive: float, hits: np.ndarray, resets: np.ndarray
) -> Outcome:
    """On the continuous clock. ``resets`` runs over the order and the state landed on."""
    resets = continuous_time.with_first_wait(resets)
    by_key = [np.bincount(chain.keys, jets) for jets in resets]
    return Outcome(chain, stopped, alive, *_centred(hits), resets.sum(1), by_key.__getitem__)


def _eliminated(chain: Chain, cell: SiteWalker, request: Request) -> Outcome:
    stops, orders = chain.stops(cell.target), 1 + request.time_order
    declined = 1 - cell.p_r * chain.allowed
    exits = chain.by_source(chain.chances * chain.allowed) * cell.p_r
    means = declined if cell.in_continuous_time else None
    visits = gth.visits(chain, chain.start, stops, chain.chances * declined, exits, orders, means)
    hits = visits[:, np.isin(stops, (FOUND, MISSED))].sum(1)
    stopped, walking = np.bincount(stops, visits[0], LEFT + 1), visits * (stops == GOES_ON)
    if cell.in_continuous_time:
        return _after_stays(
            chain, stopped, 0, hits, continuous_time.resets_from(chain, walking, cell.p_r)
        )
    before = shifted(walking, 1.0, 0)
    reset, by_key = (before * exits).sum(1), _by_jump(chain, before * cell.p_r)
    return Outcome(chain, stopped, 0, *_centred(hits), reset, by_key)


def _pushed_with_stays(
    chain: Chain, cell: SiteWalker, timer: Timer | None, request: Request, effort: Effort
) -> Outcome:
    orders = 1 + request.time_order
    push = continuous_time.StayingPush(chain, chain.stops(cell.target), cell.p_r, timer, orders)
    while push.time == 0 or not push.is_over(effort.depth, effort.budget):
        push.go_on()
    if _may_trap(cell):
        push.give_up_if_trapped(effort.depth, effort.budget)
    hits = push.stopped[FOUND] + push.stopped[MISSED]
    return _after_stays(chain, push.totals, push.alive, hits, push.resets.T)


def _pushed(
    chain: Chain, cell: SiteWalker, timer: Timer | None, request: Request, effort: Effort
) -> Outcome:
    stops, orders = chain.stops(cell.target), np.arange(1 + request.time_order)[:, None]
    push = Push(chain, chain.start, stops, cell.p_r, timer)
    before = np.zeros(
        (len(orders) if request.distance_order else min(len(request.costs.betas), 1), chain.size)
    )

    def powers(times: np.ndarray) -> np.ndarray:
        return times.astype(float) ** orders / FACTORIALS[orders]

    while push.time == 0 or not push.is_over(effort.depth, effort.budget):
        push.advance(before, lambda times, rates: powers(times + 1) * rates)
    if _may_trap(cell):
        push.give_up_if_trapped(effort.depth, effort.budget)
    history, times = push.history, np.arange(push.time)
    hits = history[FOUND] + history[MISSED]
    hits = hits / hits.sum()
    elapsed = float((hits * times).sum())
    about, reset = (
        (powers(times - elapsed) * hits).sum(1),
        (powers(times + 1) * history[RESET_NEXT]).sum(1),
    )
    return Outcome(
        chain, push.totals, push.alive, elapsed, about, 0, reset, _by_jump(chain, before)
    )


def _outcome(
    cell: SiteWalker, start: Site, radius: int, request: Request, effort: Effort
) -> Outcome:
    """By elimination where that is quick; else by pushing, for no longer than elimination takes."""
    (walker, timer), most = ageless(cell), effort.budget / _SETUP
    chain = on_clock(chain_of(cell.space, walker, start, radius, most), cell)
    cost, push = math.inf, _pushed_with_stays if cell.in_continuous_time else _pushed
    if not timer and (len(chain.ends) < _FEW_EDGES or chain.region.space.d == 1):
        cost = elimination_cost(chain)
    elif (
        timer and not request.rough and most_edges(cell.space, cell.jump_table, radius) < _FEW_EDGES
    ):
        with contextlib.suppress(TooLarge):
            return push(chain, cell, timer, request, effort._replace(budget=_QUICK))
        with_ages = on_clock(chain_of(cell.space, cell.jump_table, start, radius), cell)
        if (cost := elimination_cost(with_ages)) <= _QUICK:
            chain = with_ages
    if cost > _QUICK:
        with contextlib.suppress(TooLarge):
            capped = effort._replace(budget=min(effort.budget, cost))
            return push(chain, cell, timer, request, capped)
        if timer:
            chain = on_clock(chain_of(cell.space, cell.jump_table, start, radius, most / 10), cell)
        if elimination_cost(chain) > effort.budget:
            raise TooLarge
    return _eliminated(chain, cell, request)


def fill(found: Excursions, cell: SiteWalker, start: Site, request: Request) -> None:
    """``found`` is one cell's. It is left as it is if no attempt is sure of the time."""
    if may_get_away(cell, start) or (cell.p_r == 0 and is_fair_in_a_corner(cell)):
        return
    cell, effort = cut_at_target(cell, start), ROUGH if request.rough else EXACT
    if cell.network and request.rough:  # A pilot run is quick there, and a wide chain is not.
        effort = effort._replace(budget=_ROUGH_NETWORK_BUDGET)
    if cell.rule.gap:  # Beyond a table, anything may happen.
        effort = effort._replace(slack=effort.slack**2)
    widths = radii(cell, start, effort.depth)
    radius: int | None = next(widths)
    # Only the time after a reset can make a rare reset matter to the time of a search.
    needs_resets = start != cell.space.home or not cell.instant_resets
    has_time = False
    with contextlib.suppress(TooLarge):
        while radius is not None and effort.depth < _DEEPEST:
            outcome = _outcome(cell, start, radius, request, effort)
            if _leaks(outcome, effort):
                radius = next(widths, None)
                continue
            if not has_time:
                _write_time(found, outcome, request)
            near, far = _write_costs(found, outcome, cell, request, radius)
            if needs_resets:
                near |= _lacks_resets(found, outcome, cell, request)
            # A sweep's batches follow from the time, so far prices must not change its digits.
            has_time |= not near.any()
            too_near, too_soon = (near | far).tolist()
            if not (too_near or too_soon):
                return
            effort = effort._replace(depth=effort.depth * (1 + too_soon))
            radius = next(widths, None) if too_near else radius


def _leaks(outcome: Outcome, effort: Effort) -> bool:
    """Return whether too many walkers leave the region for the time to be known."""
    stopped = outcome.stopped
    hit = stopped[FOUND] or stopped[MISSED] or 1
    # A walker that has left may take as long again as the others, or far longer.
    return bool(stopped[LEFT] > effort.slack * max(hit, TINY) / max(outcome.reset[1], 1))


def _write_time(found: Excursions, outcome: Outcome, request: Request) -> None:
    """Write the probability of each ending, and the moments of its time and distance."""
    stopped, keys = outcome.stopped, outcome.keys
    distances = request.costs.distance(keys[:, None].astype(float))
    plain, powers = np.zeros(found.reset.shape), np.arange(1, 1 + request.distance_order)
    plain[:, 0] = outcome.reset
    for order in range(len(plain) if request.distance_order else 0):
        plain[order, 1:] = (outcome.by_key(order)[keys, None] * distances**powers).sum(0)
    hit = stopped[FOUND] + stopped[MISSED]
    found.hit[...] = hit = hit * (hit > TINY)
    found.found[...], found.missed[...] = stopped[FOUND] / hit, stopped[MISSED] / hit
    found.elapsed[...], found.about_elapsed[...] = outcome.elapsed, outcome.about_elapsed
    found.noise[...], found.reset[...], found.unsure[...] = outcome.noise, plain, False


def _possible_resets(outcome: Outcome, cell: SiteWalker) -> tuple[np.ndarray, bool]:
    """Return the keys at which a reset can happen, and whether the walker can leave the region."""
    # A timer's chain may allow a reset at every jump, although the timer does not.
    return reset_keys(outcome.chain, cell.target, cell.p_r == 1 and not cell.rule.timer)


def _lacks_resets(
    found: Excursions, outcome: Outcome, cell: SiteWalker, request: Request
) -> np.ndarray:
    """Return which parts of ``outcome.dropped`` are not negligible beside the resets.

    Their sum is written to ``found``, in case no later attempt does better.
    """
    lacking = (outcome.dropped > request.tolerance * outcome.reset[0]) & (cell.p_r > 0)
    if lacking.any() and outcome.reset[0] == 0:
        keys, can_leave = _possible_resets(outcome, cell)
        lacking &= can_leave or len(keys) > 0
    found.dropped[...] = outcome.dropped[lacking].sum()
    return lacking & (outcome.dropped > FAINT)


def _decay_length(outcome: Outcome, cell: SiteWalker, radius: int) -> float:
    """Return the distance over which the probability falls by a factor of e beyond the region."""
    length = float(mean_decay_length(outcome.stopped[LEFT], radius))
    if decay_rates.has_rates(cell.jump_table, cell.p_r):
        is_open = (_to_walls(cell) > radius) | (cell.boundary == PERIODIC)
        return float(
            decay_rates.decay_lengths(cell.jump_table, cell.p_r)[is_open].max(initial=length)
        )
    # Without resets only the drift holds a walker back, and persistence weakens it.
    by_drift = 1 / (abs(2 * cell.p - 1) * (1 - cell.persistence) + TINY)
    return max(length, by_drift) if _falls_silent(cell) else length


def _write_costs(
    found: Excursions, outcome: Outcome, cell: SiteWalker, request: Request, radius: int
) -> tuple[np.ndarray, np.ndarray]:
    """Write the costs, and return which parts of ``outcome.dropped`` could still add to them.

    The first answer is for the prices within the region, and the second for those beyond it.
    """
    if not request.costs.betas:
        return np.zeros(2, bool), np.zeros(2, bool)
    keys, dropped, is_own = outcome.keys, outcome.dropped, request.costs.form == OWN
    price, chances = prices(request, keys), outcome.by_key(0)[keys, None]
    terms = np.where(chances > 0, chances * price, 0)
    cost, highest, can_leave = terms.sum(0), price.max(0, initial=0), radius < cell.space.extent
    if dropped.any() and not cost.all():
        possible, can_leave = _possible_resets(outcome, cell)
        if is_own or not can_leave:
            highest = np.where(prices(request, possible).any(0), highest, 0)
    near = dropped[:, None] * highest
    far = np.zeros_like(near)
    if is_own and can_leave and cell.p_r:
        far = far_cost(request, dropped, radius, _decay_length(outcome, cell, radius), radius)
    counts = (dropped[:, None] > 0) & (cell.p_r > 0) & ~found.infinite.ravel()
    near, far = (counts & ~(part <= request.tolerance * cost + FAINT) for part in (near, far))
    underflowed = np.where(chances < FAINT, terms, 0).sum(0) > request.tolerance * cost
    unsettled = (near | far).any(0) | underflowed | np.isnan(cost)
    found.cost[...], found.unsettled[...] = (v.reshape(found.cost.shape) for v in (cost, unsettled))
    can_settle = np.isfinite(price).all(0)
    return (near & can_settle).any(1), (far & can_settle).any(1)
