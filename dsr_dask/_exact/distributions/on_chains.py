"""Laws in time and in space, anywhere but on the open line."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from dsr_dask._exact.finiteness.on_sites import cut_at_target, distance, escapes
from dsr_dask._exact.markov import gth
from dsr_dask._exact.markov.chain import (
    BEYOND,
    FOUND,
    GOES_ON,
    HOME,
    LEFT,
    MISSED,
    Chain,
    TooLarge,
    chain_of,
    most_edges,
    spread,
)
from dsr_dask._exact.markov.propagation import RESET_NEXT, Push
from dsr_dask._exact.markov.truncation import EXACT, ageless, elimination_cost, radii
from dsr_dask._exact.taylor import TINY
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.line_table import Timer
from dsr_dask._model.rules.site_table import JumpTable
from dsr_dask._model.spaces.space import PERIODIC, Site
from dsr_dask._model.stopping_times import Phases

_NEGLIGIBLE, _OVER = 1e-14, 1e-30
_QUICK, _FEW_EDGES = 1e8, 10**6


def _no_visits(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    return np.empty((0, len(times)))


def _free_reach(cell: SiteWalker, start: Site, time: int) -> float:
    """How far a walker gets in that time, but for a negligible chance (Hoeffding)."""
    memory = (1 + cell.persistence) / max(1 - cell.persistence, TINY)
    reach = (
        abs(2 * cell.p - 1) * time
        + math.sqrt(2 * EXACT.depth * time * memory)
        + memory * EXACT.depth
    )
    return distance(cell, start) + min(reach, time) + 2


def flow(cell: SiteWalker, start: Site, times: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One excursion by time: it ends the search, it is back on the reset site, it is walking."""
    cell = cut_at_target(cell, start)
    walker, timer = ageless(cell)
    farthest = math.ceil(_free_reach(cell, start, times))
    for radius in radii(cell, start, EXACT.depth):
        chain = chain_of(cell.space, walker, start, min(radius, farthest))
        push = Push(chain, chain.start, chain.stops(cell.target), cell.p_r, timer)
        back, left = np.zeros(times + 1), 0.0
        while (
            push.time < times and push.alive > (_OVER if cell.p_r else TINY) and left <= _NEGLIGIBLE
        ):
            _advance_with_returns(push, chain, cell, back)
            left = push.history[LEFT, :times].sum() if push.time > times else push.totals[LEFT]
        if left <= _NEGLIGIBLE:
            history = np.zeros((RESET_NEXT + 1, times))
            history[:, : push.time] = push.history[:, :times]
            if not cell.return_time:
                later = np.minimum(np.arange(1, times) + min(int(cell.reset_time), times), times)
                back[:] = np.bincount(later, history[RESET_NEXT, :-1], times + 1)
            return history[FOUND] + history[MISSED], back, history[GOES_ON]
    raise TooLarge


def _advance_with_returns(push: Push, chain: Chain, cell: SiteWalker, back: np.ndarray) -> None:
    """If the return takes time, each reset is added to ``back`` at the time that it is over."""
    if not cell.return_time:
        return push.advance(np.empty((0, 0)), _no_visits)
    first, times, by_time = push.time, len(back) - 1, np.zeros((4, chain.size))
    push.advance(by_time, lambda _, rates: np.eye(4, len(rates)) * rates, most=4)
    delays = np.minimum(cell.reset_time + cell.return_time * chain.keys[chain.ends], times).astype(
        int
    )
    for time, mass in enumerate(by_time[: max(times - 1 - first, 0)], first + 1):
        returns = np.bincount(delays, mass[chain.sources] * chain.chances * chain.allowed)
        np.add.at(back, np.minimum(time + np.arange(len(returns)), times), returns)
    return None


def has_stationary_law(cell: SiteWalker) -> bool:
    return not escapes(cell, cell.space.home, with_target=False)


def _recurrent_state(chain: Chain, p_r: float) -> int | None:
    """None if walkers are reset for ever; else a state of the one set where they all end up."""
    from scipy.sparse.csgraph import connected_components

    walks = (chain.allowed * p_r < 1) & (chain.ends != BEYOND)
    graph, may_reset = chain.graph(walks), chain.by_source(chain.allowed * p_r) > 0
    reached = spread(graph, np.arange(chain.size) == HOME) < np.inf
    trapped = reached & (spread(graph.T, may_reset) == np.inf)
    if not trapped.any():
        return None
    _, group = connected_components(graph, connection="strong")
    leaving = group[chain.sources[walks & (group[chain.sources] != group[chain.ends])]]
    closed = np.flatnonzero(trapped & ~np.isin(group, leaving))
    if len(np.unique(group[closed])) > 1:
        raise TooLarge
    return int(closed[0])


def _cycle(chain: Chain, cell: SiteWalker, timer: Timer | None) -> np.ndarray:
    """The time in each state between two renewals. That of BEYOND is the chance to get there."""
    stops, anchor = chain.stops(None), _recurrent_state(chain, cell.p_r)
    cost = math.inf if timer or (len(chain.ends) > 1e6 and cell.d > 1) else elimination_cost(chain)
    if anchor is None and cost > _QUICK:
        push, visits = Push(chain, HOME, stops, cell.p_r, timer), np.zeros((1, chain.size))
        with contextlib.suppress(TooLarge):
            while push.alive > _NEGLIGIBLE / 100:
                push.give_up_unless_in_sight(_NEGLIGIBLE / 100, min(cost, 4 * EXACT.budget))
                push.advance(visits, lambda times, _: np.ones((1, len(times))))
            visits[0, BEYOND] = push.totals[LEFT]
            return visits[0]
    if timer or elimination_cost(chain) > 4 * EXACT.budget:
        raise TooLarge
    renews = np.maximum(chain.allowed * cell.p_r, chain.ends == anchor)
    exits = chain.by_source(chain.chances * renews)
    return gth.visits(chain, anchor or HOME, stops, chain.chances * (1 - renews), exits, 1)[0]


def _state_law(
    cell: SiteWalker, walker: JumpTable, timer: Timer | None
) -> tuple[Chain, np.ndarray] | None:
    home = cell.space.home
    with contextlib.suppress(TooLarge):
        for radius in radii(cell, home, EXACT.depth):
            visits = _cycle(chain := chain_of(cell.space, walker, home, radius), cell, timer)
            if visits[BEYOND] <= _NEGLIGIBLE and np.isfinite(visits.sum()):
                visits[BEYOND] = 0
                return chain, visits / visits.sum()
    return None


def _by_site(chain: Chain, by_state: np.ndarray) -> np.ndarray:
    return np.bincount(chain.sites[HOME:], by_state[HOME:], len(chain.region.keys))


def stationary_law(cell: SiteWalker) -> tuple[np.ndarray, np.ndarray] | None:
    """The coordinates of sites, and their chances; None if that is too slow or not unique."""
    walker, timer = ageless(cell)
    found = _state_law(cell, walker, timer)
    if found is None and timer:
        found = _state_law(cell, cell.jump_table, None)
    return None if found is None else (found[0].region.coordinates, _by_site(*found))


def survival_of(cell: SiteWalker, budget: float) -> tuple[np.ndarray, float]:
    """As on the line. It says nothing, and that all is lost, if the space is too large."""
    space, (walker, timer) = cell.space, ageless(cell)
    if walker.rule.is_blind and not cell.network:  # Any space gives such a rule the same lengths.
        space = replace(space, lower=0.0, upper=1.0, boundary=PERIODIC)
    with contextlib.suppress(TooLarge):
        for radius in radii(cell, space.home, EXACT.depth / 2):
            chain = chain_of(space, walker, space.home, radius)
            push = Push(chain, HOME, chain.stops(None), cell.p_r, timer)
            while push.alive > 1e-20 and push.work < 10 * budget and push.time < 2**22:
                push.advance(np.empty((0, 0)), _no_visits)
            if push.totals[LEFT] < 1e-8:
                survival = push.history[GOES_ON]
                over = survival <= 1e-20
                return np.r_[
                    survival[~over], [0] * bool(over.any() or push.alive <= 1e-20)
                ], push.totals[LEFT]
    return np.ones(8), 1.0


def _period(walk: Chain, recurrent: np.ndarray) -> int:
    taken = (walk.chances > 0) & recurrent[walk.sources] & recurrent[walk.ends]
    level = spread(walk.graph(taken), np.arange(walk.size) == recurrent.argmax())
    slips = level[walk.sources[taken]] + 1 - level[walk.ends[taken]]
    return max(int(np.gcd.reduce(slips[np.isfinite(slips)].astype(int))), 1)


def bias_at(cell: SiteWalker, n: int, t: int, budget: float) -> tuple[Phases, float]:
    """Follow the whole law of ``n`` walkers that stop at ``t``, over each phase of their period.

    Gives its distance from the stationary law in standard errors, or inf if that is not known.
    """
    walker = cell.jump_table if cell.p_r else ageless(cell)[0]
    is_dear = cell.p_r and most_edges(cell.space, walker, math.inf) > _FEW_EDGES
    if is_dear or (known := _state_law(cell, walker, None)) is None:
        return Phases(t, 2), math.inf
    walk, settled = known[0].with_resets(cell.p_r), known[1]
    stops = Phases(t, _period(walk, settled > 0))
    first, shares = int(min(t, 20 * budget / len(walk.ends))), np.r_[0, stops.shares(n), 0]
    push, visits = Push(walk, HOME, walk.stops(None), 0, None), np.zeros((1, walk.size))
    while push.time < first + stops.period:
        push.advance(visits, lambda times, _: shares.take(times - first + 1, mode="clip")[None])
    # Over states the distance never grows, so an earlier time will do. Over sites it may.
    law, settled = (_by_site(walk, v) if first == t else v for v in (visits[0], settled))
    return stops, math.sqrt(n * ((law - settled) ** 2 / np.maximum(settled, 0.01 / n)).sum())
