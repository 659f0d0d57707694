"""Which means are infinite, in any space but the open line."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.finiteness.partial_tables import undecided
from dsr_dask._exact.markov import decay_rates
from dsr_dask._exact.markov.chain import (
    BEYOND,
    FOUND,
    GOES_ON,
    LEFT,
    MISSED,
    Chain,
    TooLarge,
    chain_of,
    on_clock,
    spread,
)
from dsr_dask._exact.solver import Fate
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.site_tabulator import RADIUS
from dsr_dask._model.spaces.network import hops
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site

_MOST_EDGES = 2 * 10**7


class _Prospects(NamedTuple):
    """What may become of one excursion. What cannot be decided counts for a finite mean."""

    ends: bool = True
    is_reset: bool = True
    gets_lost: bool = False


def fate(cell: SiteWalker) -> Fate:
    """A search is one excursion from the start and, if that is reset, more from the reset site."""
    typical = cell.but(p_r=cell.p_r if cell.p_r in (0, 1) else 0.5)
    first = _prospects(typical, cell.start)
    if first.gets_lost:
        return Fate.LOST if cell.p_r and first.is_reset else Fate.NEVER_RESET
    if not (cell.p_r and first.is_reset):
        return Fate.FINITE
    home = _prospects(typical, cell.space.home)
    if (home.ends and not home.gets_lost) or (
        cell.starts_away and _is_never_reset(typical, cell.start)
    ):
        return Fate.FINITE
    return Fate.LOST if home.gets_lost else Fate.UNREACHABLE


def may_be_reset(cell: SiteWalker) -> bool:
    typical = cell.but(p_r=1 if cell.p_r == 1 else 0.5)
    if cell.p_r == 0 or not _prospects(typical, cell.start).is_reset:
        return False
    return not _is_never_reset(typical, cell.start)


def cut_at_target(cell: SiteWalker, start: Site) -> SiteWalker:
    """On a line no excursion passes the target, so a wall there changes nothing."""
    if cell.network or cell.d > 1 or cell.boundary == PERIODIC:
        return cell
    if cell.x_T > start[0]:
        return cell.but(upper=min(cell.upper, max(cell.x_T, 0)))
    return cell.but(lower=max(cell.lower, min(cell.x_T, 0)))


def distance(cell: SiteWalker, site: Site) -> int:
    """From the reset site, rounded up. It is 0 on a network, which is always taken whole."""
    space = cell.space
    along = (min(abs(x), space.period - abs(x)) for x in site)
    return 0 if space.network or not space.contains(site) else math.ceil(math.hypot(*along))


def open_ways(cell: SiteWalker, start: Site, with_target: bool = True) -> tuple[bool, ...]:
    """For each jump, whether a walker can go on for ever that way."""
    down, up = cell.lower == -math.inf, cell.upper == math.inf
    if cell.network:
        return ()
    if cell.d == 1 and with_target and cell.space.contains(cell.target):
        return down and cell.x_T > start[0], up and cell.x_T < start[0]
    return (down, up) * cell.d


def strays(cell: SiteWalker, ways: tuple[bool, ...]) -> bool:
    """Whether a walker without resets takes an infinite mean time to end, or to come back."""
    pushed = [cell.p > 0, cell.p < 1] if cell.persistence == 1 else [cell.p >= 0.5, cell.p <= 0.5]
    along_x = (ways[0] and pushed[1]) or (ways[1] and pushed[0])
    if cell.d == 1 or not any(ways):
        return bool(along_x)
    if cell.boundary != ABSORBING or not cell.has_walls or cell.persistence == 1:
        return True
    return bool(along_x) and not is_fair_in_a_corner(cell)


def is_fair_in_a_corner(cell: SiteWalker) -> bool:
    """Of three absorbing walls. Without resets its mean time is finite, but not its spread."""
    space = cell.space
    return cell.d == 3 and cell.p == 0.5 and space.boundary == ABSORBING and not space.is_bounded


def _goes_everywhere(cell: SiteWalker) -> bool:
    return cell.persistence < 1 and 0 < cell.p < 1


def _fewest_jumps(cell: SiteWalker, start: Site) -> float:
    """To an end of the search, whatever the rule."""
    space, target = cell.space, cell.target
    if space.network:
        found = hops(space.network, target[0], backwards=True)[start[0]]
        return math.inf if found < 0 else found
    ahead = target[0] - start[0]
    ways = [ahead % space.period] * (cell.p > 0) + [-ahead % space.period] * (cell.p < 1)
    jumps = min(ways) + sum(min(abs(x), space.period - abs(x)) for x in target[1:])
    must_turn = np.count_nonzero([ahead, *target[1:]]) > 1
    possible = space.contains(target) and not (must_turn and cell.persistence == 1)
    # Off a ring, the way round is longer than any walk.
    found = jumps if possible and jumps < 2**60 else math.inf
    if space.boundary == ABSORBING:
        walls = [space.upper - start[0]] * (cell.p > 0) + [start[0] - space.lower] * (cell.p < 1)
        found = min(found, *walls, *[space.upper, -space.lower] * (cell.d > 1))
    return found


def _has_no_trap(cell: SiteWalker, start: Site) -> bool:
    """Whether the search can end from every site that the walker can get to, whatever the rule."""
    if network := cell.network:
        can_hit = hops(network, cell.target[0], backwards=True) >= 0
        return bool(can_hit[hops(network, start[0]) >= 0].all())
    return _goes_everywhere(cell) and _fewest_jumps(cell, start) < math.inf


@lru_cache(maxsize=4096)
def _prospects(cell: SiteWalker, start: Site) -> _Prospects:
    if cell.ends_on(start):
        return _Prospects(is_reset=False)
    walker, certain = cell.jump_table, cell.p_r == 1
    if escapes(cell, start):
        return _Prospects(is_reset=bool(walker.rule.chances.any()), gets_lost=True)
    if not certain and _has_no_trap(cell, start):
        return _Prospects()
    nearest, timer = _fewest_jumps(cell, start), cell.rule.timer
    if timer and cell.p_r and timer.cycle and cell.persistence < 1:
        last_age = (timer.chances == 1).argmax() if certain and 1 in timer.chances else math.inf
        if last_age < math.inf or timer.chances[-timer.cycle :].any():
            last_age += cell.in_continuous_time
            return _Prospects(ends=nearest <= last_age and nearest < math.inf)
    known = not cell.network and decay_rates.is_known(walker)
    silent = cell.p_r == 0 or (known and decay_rates.can_fall_silent(walker, certain))
    for found, complete in _in_wider_chains(cell, start):
        is_decided = known and not silent and (found.ends or nearest == math.inf)
        if complete or found.gets_lost or is_decided:
            return found
    return _Prospects(ends=nearest < math.inf, gets_lost=silent and nearest == math.inf)


@lru_cache(maxsize=4096)
def _is_never_reset(cell: SiteWalker, start: Site) -> bool:
    return any(not found.is_reset for found, _ in _in_wider_chains(cell, start))


def _near(cell: SiteWalker, start: Site) -> int:
    return 2 * (distance(cell, start) + distance(cell, cell.target)) + 8


def _in_wider_chains(cell: SiteWalker, start: Site) -> Iterator[tuple[_Prospects, bool]]:
    """Near enough to be quick, then past a window's edge, then in the whole space."""
    near, space = _near(cell, start), cut_at_target(cell, start).space
    for radius in (
        near,
        near + space.distance_of_key(cell.jump_table.rule.threshold),
        space.extent,
    ):
        try:
            chain = chain_of(space, cell.jump_table, start, radius, _MOST_EDGES)
        except TooLarge:
            return
        yield _in_chain(on_clock(chain, cell), cell)


def escapes(cell: SiteWalker, start: Site, with_target: bool = True) -> bool:
    """Whether the walker is known to be able to stray for good, with no more resets."""
    ways, walker, certain = open_ways(cell, start, with_target), cell.jump_table, cell.p_r == 1
    if not any(ways) or not strays(cell, ways):
        return False
    if cell.p_r == 0:
        return True
    if not decay_rates.is_known(walker) or not decay_rates.can_fall_silent(walker, certain):
        return False
    # The target or a wall may stop every walker whose rule would fall silent.
    try:
        chain = chain_of(cell.space, walker, start, _near(cell, start), _MOST_EDGES)
    except TooLarge:
        return True
    stops = chain.stops(cell.target if with_target else None)
    leaves = _ways_on(chain, stops, cell.p_r)[0] & (stops == GOES_ON)
    leaves &= (chain.by_source(chain.ends == BEYOND) > 0) & _faces_out(chain, cell, ways)
    return bool(decay_rates.memories(walker, certain).can_fall_silent[chain.memories[leaves]].any())


def _faces_out(chain: Chain, cell: SiteWalker, ways: tuple[bool, ...]) -> np.ndarray:
    """For each state: whether a walker without resets strays on that side of the origin."""
    if cell.d > 1:
        return np.ones(chain.size, bool)
    x = chain.region.coordinates[chain.sites, 0]
    return np.where(x < 0, strays(cell, (ways[0], False)), strays(cell, (False, ways[1])))


def _ways_on(chain: Chain, stops: np.ndarray, p_r: float) -> tuple[np.ndarray, np.ndarray, Any]:
    """For each state: whether a walker gets there, and may be reset next. And the edges back."""
    goes_on = stops[chain.sources] == GOES_ON
    graph = chain.graph(goes_on & (chain.allowed * p_r < 1))
    reached = spread(graph, np.arange(chain.size) == chain.start) < np.inf
    may_reset = chain.by_source(goes_on * chain.allowed * p_r) > 0
    return reached, may_reset, graph.T


def reset_keys(chain: Chain, target: Site, certain_reset: bool) -> tuple[np.ndarray, bool]:
    """Return the keys at which a reset can happen, and whether the walker can leave the chain."""
    stops = chain.stops(target)
    reached = _ways_on(chain, stops, 1 if certain_reset else 0.5)[0]
    resets = (reached & (stops == GOES_ON))[chain.sources] & (chain.allowed > 0)
    return np.unique(chain.keys[chain.ends[resets]]), bool(reached[BEYOND])


def _in_chain(chain: Chain, cell: SiteWalker) -> tuple[_Prospects, bool]:
    """Also says whether the chain holds every state that matters."""
    stops = chain.stops(cell.target)
    reached, may_reset, backwards = _ways_on(chain, stops, cell.p_r)
    trapped = spread(backwards, may_reset | (stops != GOES_ON)) == np.inf
    ends = np.isin(stops[reached], (FOUND, MISSED)).any()
    complete = LEFT not in stops[reached]
    is_reset = may_reset[reached].any() or not complete
    return _Prospects(bool(ends), bool(is_reset), bool(trapped[reached].any())), complete


def may_get_away(cell: SiteWalker, start: Site, with_target: bool = True) -> bool:
    """Whether a rule with a partial table lets the walker escape as far as that goes."""
    is_over = with_target and cell.ends_on(start)
    if not cell.rule.gap or cell.p_r == 0 or is_over:
        return False
    return _gets_away(cell.but(p_r=1 if cell.p_r == 1 else 0.5), start, with_target)


def refuse_if_never_reset(cell: SiteWalker, with_target: bool = True) -> None:
    """A small sample of a walk that escapes a partial table's resets would look finite."""
    if with_target and cell.p_r == 0 and is_fair_in_a_corner(cell) and not cell.ends_on(cell.start):
        raise ValueError(
            "without resets, a fair walk in a corner of three absorbing walls has an infinite "
            "spread, so no sample has an error: close the box, or raise p_r"
        )
    if with_target and cell.ends_on(cell.start):
        return
    starts = {cell.start, cell.space.home} if with_target else {cell.space.home}
    if any(may_get_away(cell, start, with_target) for start in starts):
        raise undecided(cell)


@lru_cache(maxsize=256)
def _gets_away(cell: SiteWalker, start: Site, with_target: bool) -> bool:
    ways, rule = open_ways(cell, start, with_target), cell.jump_table.rule
    if not any(ways) or not strays(cell, ways):
        return False
    if rule.is_blind:  # Memories are numbered in the order in which a walker gets to them.
        return not rule.chances[0, rule.memories // 4 :].any()
    radius = RADIUS[cell.d] // 2
    try:
        chain = chain_of(cell.space, cell.jump_table, start, radius)
    except TooLarge:
        return False
    stops = chain.stops(cell.target if with_target else None)
    reached, may_reset, backwards = _ways_on(chain, stops, cell.p_r)
    far = spread(backwards, may_reset | (stops == MISSED)) > radius // 2
    far &= _faces_out(chain, cell, ways)
    return bool((far & reached & (chain.keys >= cell.space.key_of_distance(radius // 2))).any())
