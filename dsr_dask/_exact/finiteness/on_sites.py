"""Which means are infinite on lattices and networks.

Geometry and the rule's graph decide most cases. The rest are decided by which states can be reached
in a finite chain around the start and the target.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.finiteness.partial_tables import undecided
from dsr_dask._exact.markov import decay_rates
from dsr_dask._exact.markov.chain import (
    BEYOND,
    CUT_OFF,
    FOUND,
    GOES_ON,
    MISSED,
    Chain,
    TooLarge,
    chain_of,
    fewest_edges,
    on_clock,
)
from dsr_dask._exact.solver import Fate
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.site_tabulator import RADIUS
from dsr_dask._model.spaces.network import hops
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site

_MOST_EDGES = 2 * 10**7


class _Possible(NamedTuple):
    """What may become of one excursion. What cannot be decided counts for a finite mean."""

    ends: bool = True
    is_reset: bool = True
    gets_lost: bool = False


def fate(walker: SiteWalker) -> Fate:
    """Say whether the mean number of steps is finite and, if not, why.

    A search is one excursion from the start and, if that is reset, more from the reset site.
    """
    typical = walker.but(p_r=walker.p_r if walker.p_r in (0, 1) else 0.5)
    first = _possible(typical, walker.start)
    if first.gets_lost:
        return Fate.LOST if walker.p_r and first.is_reset else Fate.NEVER_RESET
    if not (walker.p_r and first.is_reset):
        return Fate.FINITE
    later = _possible(typical, walker.space.reset_site)
    if later.ends and not later.gets_lost:
        return Fate.FINITE
    if walker.starts_away and _is_never_reset(typical, walker.start):
        return Fate.FINITE
    return Fate.LOST if later.gets_lost else Fate.UNREACHABLE


def may_be_reset(walker: SiteWalker) -> bool:
    """Say whether a search can have a reset at all."""
    typical, start = walker.but(p_r=1 if walker.p_r == 1 else 0.5), walker.start
    return (
        walker.p_r > 0
        and _possible(typical, start).is_reset
        and not _is_never_reset(typical, start)
    )


def cut_at_target(walker: SiteWalker, start: Site) -> SiteWalker:
    """Return the walker with a wall at its target, if it is on a line and so cannot pass that."""
    if walker.network or walker.d > 1 or walker.boundary == PERIODIC:
        return walker
    if walker.x_T > start[0]:
        return walker.but(upper=min(walker.upper, max(walker.x_T, 0)))
    return walker.but(lower=max(walker.lower, min(walker.x_T, 0)))


def distance(walker: SiteWalker, site: Site) -> int:
    """Return the distance from the reset site, rounded up; 0 on a network, which is not cut."""
    space = walker.space
    along = (min(abs(x), space.period - abs(x)) for x in site)
    return 0 if space.network or not space.contains(site) else math.ceil(math.hypot(*along))


def open_ways(walker: SiteWalker, start: Site, with_target: bool = True) -> tuple[bool, ...]:
    """Say for each jump whether a walker can go on for ever that way."""
    down, up = walker.lower == -math.inf, walker.upper == math.inf
    if walker.network:
        return ()
    if walker.d == 1 and with_target and walker.space.contains(walker.target):
        return down and walker.x_T > start[0], up and walker.x_T < start[0]
    return (down, up) * walker.d


def strays(walker: SiteWalker, ways: tuple[bool, ...]) -> bool:
    """Say whether a walker without resets takes an infinite mean time to end, or to come back."""
    pushed = (
        [walker.p > 0, walker.p < 1]
        if walker.persistence == 1
        else [walker.p >= 0.5, walker.p <= 0.5]
    )
    along_x = (ways[0] and pushed[1]) or (ways[1] and pushed[0])
    if walker.d == 1 or not any(ways):
        return bool(along_x)
    if walker.boundary != ABSORBING or not walker.has_walls or walker.persistence == 1:
        return True
    return bool(along_x) and not is_fair_in_a_corner(walker)


def is_fair_in_a_corner(walker: SiteWalker) -> bool:
    """Say whether the walk is unbiased, in a corner of three absorbing walls.

    Without resets its mean time is then finite, but its standard deviation is not.
    """
    space = walker.space
    return (
        walker.d == 3 and walker.p == 0.5 and space.boundary == ABSORBING and not space.is_bounded
    )


def _fewest_jumps(walker: SiteWalker, start: Site) -> float:
    """Return the fewest jumps to the target or to an absorbing wall, whatever the rule."""
    space, target = walker.space, walker.target
    if space.network:
        found = hops(space.network, target[0], backwards=True)[start[0]]
        return math.inf if found < 0 else found
    ahead = target[0] - start[0]
    signs = [sign for sign, possible in ((1, walker.p > 0), (-1, walker.p < 1)) if possible]
    along_x = min(sign * ahead % space.period for sign in signs)
    jumps = along_x + sum(min(abs(x), space.period - abs(x)) for x in target[1:])
    must_turn = np.count_nonzero([ahead, *target[1:]]) > 1
    possible = space.contains(target) and not (must_turn and walker.persistence == 1)
    # Off a ring, the way round is longer than any walk.
    found = jumps if possible and jumps < 2**60 else math.inf
    if space.boundary != ABSORBING:
        return found
    walls = [space.upper - start[0] if sign > 0 else start[0] - space.lower for sign in signs]
    return min(found, *walls, min(space.upper, -space.lower) if walker.d > 1 else math.inf)


def _has_no_trap(walker: SiteWalker, start: Site) -> bool:
    """Say whether the search can end from every site that the walker gets to, whatever the rule."""
    if network := walker.network:
        can_hit = hops(network, walker.target[0], backwards=True) >= 0
        return bool(can_hit[hops(network, start[0]) >= 0].all())
    return walker.persistence < 1 and 0 < walker.p < 1 and _fewest_jumps(walker, start) < math.inf


@lru_cache(maxsize=4096)
def _possible(walker: SiteWalker, start: Site) -> _Possible:
    """Decide what may become of an excursion from ``start``, trying the quickest tests first."""
    if walker.ends_on(start):
        return _Possible(is_reset=False)
    walk, certain = walker.jump_table, walker.p_r == 1
    if escapes(walker, start):
        return _Possible(is_reset=bool(walk.rule.allowed.any()), gets_lost=True)
    if not certain and _has_no_trap(walker, start):
        return _Possible()
    nearest, timer = _fewest_jumps(walker, start), walker.rule.timer
    if timer and walker.p_r and timer.cycle and walker.persistence < 1:
        last_age = (timer.allowed == 1).argmax() if certain and 1 in timer.allowed else math.inf
        if last_age < math.inf or timer.allowed[-timer.cycle :].any():
            last_age += 1 if walker.in_continuous_time else 0  # A final jump allows no reset.
            return _Possible(ends=nearest <= last_age and nearest < math.inf)
    known = not walker.network and decay_rates.is_known(walk)
    silent = walker.p_r == 0 or (known and decay_rates.can_fall_silent(walk, certain))
    for found, complete in _in_wider_chains(walker, start):
        is_decided = known and not silent and (found.ends or nearest == math.inf)
        if complete or found.gets_lost or is_decided:
            return found
    return _Possible(ends=nearest < math.inf, gets_lost=silent and nearest == math.inf)


@lru_cache(maxsize=4096)
def _is_never_reset(walker: SiteWalker, start: Site) -> bool:
    return any(not found.is_reset for found, _ in _in_wider_chains(walker, start))


def _near(walker: SiteWalker, start: Site) -> int:
    return 2 * (distance(walker, start) + distance(walker, walker.target)) + 8


def _in_wider_chains(walker: SiteWalker, start: Site) -> Iterator[tuple[_Possible, bool]]:
    """Yield `_in_chain` for a near chain, one past the edge of a window, and the whole space."""
    near, space = _near(walker, start), cut_at_target(walker, start).space
    window = space.distance_of_key(walker.jump_table.rule.threshold)
    for radius in (near, near + window, space.extent):
        try:
            chain = chain_of(space, walker.jump_table, start, radius, _MOST_EDGES)
        except TooLarge:
            return
        yield _in_chain(on_clock(chain, walker), walker)


def escapes(walker: SiteWalker, start: Site, with_target: bool = True) -> bool:
    """Say whether the walker is known to be able to stray for good, with no more resets."""
    ways, walk, certain = open_ways(walker, start, with_target), walker.jump_table, walker.p_r == 1
    if not any(ways) or not strays(walker, ways):
        return False
    if walker.p_r == 0:
        return True
    if not decay_rates.is_known(walk) or not decay_rates.can_fall_silent(walk, certain):
        return False
    # The target or a wall may stop every walker whose rule would fall silent.
    try:
        chain = chain_of(walker.space, walk, start, _near(walker, start), _MOST_EDGES)
    except TooLarge:
        return True
    stops = chain.stops(walker.target if with_target else None)
    leaves = _ways_on(chain, stops, walker.p_r)[0] & (stops == GOES_ON)
    leaves &= (chain.by_source(chain.ends == BEYOND) > 0) & _faces_out(chain, walker, ways)
    return decay_rates.far_states(walk, certain).can_fall_silent[chain.rule_states[leaves]].any()


def _faces_out(chain: Chain, walker: SiteWalker, ways: tuple[bool, ...]) -> np.ndarray:
    """Say for each state whether a walker without resets strays on that side of the origin."""
    if walker.d > 1:
        return np.ones(chain.size, bool)
    x = chain.region.coordinates[chain.sites, 0]
    return np.where(x < 0, strays(walker, (ways[0], False)), strays(walker, (False, ways[1])))


def _ways_on(chain: Chain, stops: np.ndarray, p_r: float) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return masks of the states that are reached and that may be reset, and the reversed graph."""
    goes_on = stops[chain.sources] == GOES_ON
    graph = chain.graph(goes_on & (chain.allowed * p_r < 1))
    reached = fewest_edges(graph, np.arange(chain.size) == chain.start) < np.inf
    may_reset = chain.by_source(goes_on * chain.allowed * p_r) > 0
    return reached, may_reset, graph.T


def reset_keys(chain: Chain, target: Site, certain_reset: bool) -> tuple[np.ndarray, bool]:
    """Return the keys at which a reset can happen, and whether the walker can leave the chain."""
    stops = chain.stops(target)
    reached = _ways_on(chain, stops, 1 if certain_reset else 0.5)[0]
    resets = (reached & (stops == GOES_ON))[chain.sources] & (chain.allowed > 0)
    return np.unique(chain.keys[chain.ends[resets]]), bool(reached[BEYOND])


def _in_chain(chain: Chain, walker: SiteWalker) -> tuple[_Possible, bool]:
    """Return what may become of an excursion in this chain, and whether it always stays inside."""
    stops = chain.stops(walker.target)
    reached, may_reset, backwards = _ways_on(chain, stops, walker.p_r)
    trapped = fewest_edges(backwards, may_reset | (stops != GOES_ON)) == np.inf
    ends = np.isin(stops[reached], (FOUND, MISSED)).any()
    complete = CUT_OFF not in stops[reached]
    is_reset = may_reset[reached].any() or not complete
    return _Possible(bool(ends), bool(is_reset), bool(trapped[reached].any())), complete


def may_get_away(walker: SiteWalker, start: Site, with_target: bool = True) -> bool:
    """Say whether a partly tabulated rule lets the walker escape for as far as its table goes."""
    is_over = with_target and walker.ends_on(start)
    if not walker.rule.gap or walker.p_r == 0 or is_over:
        return False
    return _gets_away(walker.but(p_r=1 if walker.p_r == 1 else 0.5), start, with_target)


def refuse_if_never_reset(walker: SiteWalker, with_target: bool = True) -> None:
    """Refuse a walker whose sample would look finite although a moment may be infinite."""
    if (
        with_target
        and walker.p_r == 0
        and is_fair_in_a_corner(walker)
        and not walker.ends_on(walker.start)
    ):
        raise ValueError(
            "without resets, a fair walk in a corner of three absorbing walls has an infinite "
            "standard deviation, so no sample has a standard error: close the box, or raise p_r"
        )
    if with_target and walker.ends_on(walker.start):
        return
    starts = {walker.start, walker.space.reset_site} if with_target else {walker.space.reset_site}
    if any(may_get_away(walker, start, with_target) for start in starts):
        raise undecided(walker)


@lru_cache(maxsize=256)
def _gets_away(walker: SiteWalker, start: Site, with_target: bool) -> bool:
    """Say whether the walker can get far out, to a state that is many jumps from any reset."""
    ways, rule = open_ways(walker, start, with_target), walker.jump_table.rule
    if not any(ways) or not strays(walker, ways):
        return False
    if rule.is_blind:  # States are numbered in the order in which a walker gets to them.
        return not rule.allowed[0, rule.n_states // 4 :].any()
    radius = RADIUS[walker.d] // 2
    try:
        chain = chain_of(walker.space, walker.jump_table, start, radius)
    except TooLarge:
        return False
    stops = chain.stops(walker.target if with_target else None)
    reached, may_reset, backwards = _ways_on(chain, stops, walker.p_r)
    far = fewest_edges(backwards, may_reset | (stops == MISSED)) > radius // 2
    far &= _faces_out(chain, walker, ways)
    return bool((far & reached & (chain.keys >= walker.space.key_of_distance(radius // 2))).any())
