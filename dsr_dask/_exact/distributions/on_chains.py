"""The distributions on lattices and networks, from a Markov chain that is cut off far out."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from dsr_dask._exact.distributions.interface import Distributions, Flow
from dsr_dask._exact.finiteness.on_sites import cut_at_target, distance, escapes
from dsr_dask._exact.markov import gth
from dsr_dask._exact.markov.chain import (
    BEYOND,
    CUT_OFF,
    FOUND,
    GOES_ON,
    MISSED,
    RESTART,
    Chain,
    TooLarge,
    chain_of,
    fewest_edges,
    most_edges,
)
from dsr_dask._exact.markov.propagation import RESET_NEXT, Propagation
from dsr_dask._exact.markov.truncation import EXACT, elimination_cost, radii, split_timer
from dsr_dask._exact.taylor import TINY
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.line_table import Timer
from dsr_dask._model.rules.site_table import JumpTable
from dsr_dask._model.spaces.space import PERIODIC, Site
from dsr_dask._model.stopping_times import Phases

# The probability that may be left out, and those at which an excursion counts as over: in a
# search, and in the distribution of its own length.
_NEGLIGIBLE, _OVER, _ENDED = 1e-14, 1e-30, 1e-20
_QUICK, _FEW_EDGES = 1e8, 10**6


def _free_reach(walker: SiteWalker, start: Site, time: int) -> float:
    """Bound how far a walker gets in that time, but for a negligible probability (Hoeffding)."""
    correlation = (1 + walker.persistence) / max(1 - walker.persistence, TINY)
    drift, scale = abs(2 * walker.p - 1) * time, correlation * EXACT.depth
    return distance(walker, start) + min(drift + math.sqrt(2 * scale * time) + scale, time) + 2


class ChainDistributions(Distributions[SiteWalker]):
    """Builds ever wider chains, until a negligible probability leaves them."""

    def excursion(self, start: Site, times: int) -> Flow:
        """Propagate the probability from ``start``, and note what becomes of it at each time."""
        walker = cut_at_target(self.walker, start)
        walk, timer = split_timer(walker)
        farthest = math.ceil(_free_reach(walker, start, times))
        floor = _OVER if walker.p_r else TINY
        for radius in radii(walker, start, EXACT.depth):
            chain = chain_of(walker.space, walk, start, min(radius, farthest))
            run = Propagation(chain, chain.start, chain.stops(walker.target), walker.p_r, timer)
            back, left = np.zeros(times + 1), 0.0
            while run.time < times and run.alive > floor and left <= _NEGLIGIBLE:
                _advance_with_returns(run, chain, walker, back)
                left = (
                    run.history[CUT_OFF, :times].sum() if run.time > times else run.totals[CUT_OFF]
                )
            if left <= _NEGLIGIBLE:
                history = np.zeros((RESET_NEXT + 1, times))
                history[:, : run.time] = run.history[:, :times]
                if not walker.return_time:
                    later = np.arange(1, times) + min(int(walker.reset_time), times)
                    back[:] = np.bincount(
                        later.clip(max=times), history[RESET_NEXT, :-1], times + 1
                    )
                return Flow(history[FOUND] + history[MISSED], back, history[GOES_ON])
        raise TooLarge

    def edges_to_follow(self, t_max: int) -> float:
        walker, start = self.walker, self.walker.start
        radius = min(next(radii(walker, start, EXACT.depth)), distance(walker, start) + t_max)
        return most_edges(walker.space, split_timer(walker)[0], radius)

    def has_stationary(self) -> bool:
        return not escapes(self.walker, self.walker.space.reset_site, with_target=False)

    def stationary(self, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
        walk, timer = split_timer(self.walker)
        found = _by_state(self.walker, walk, timer)
        if found is None and timer:
            found = _by_state(self.walker, self.walker.jump_table, None)
        return None if found is None else (found[0].region.coordinates, _by_site(*found))

    def excursion_survival(self, budget: float) -> tuple[np.ndarray, float]:
        """Propagate one excursion. If the space is too large, all of it counts as left out."""
        walker, space = self.walker, self.walker.space
        walk, timer = split_timer(walker)
        if walk.rule.is_blind and not walker.network:  # Any space gives it the same lengths.
            space = replace(space, lower=0.0, upper=1.0, boundary=PERIODIC)
        with contextlib.suppress(TooLarge):
            for radius in radii(walker, space.reset_site, EXACT.depth / 2):
                chain = chain_of(space, walk, space.reset_site, radius)
                run = Propagation(chain, RESTART, chain.stops(None), walker.p_r, timer)
                while run.alive > _ENDED and run.work < 10 * budget and run.time < 2**22:
                    run.advance()
                if run.totals[CUT_OFF] < 1e-8:
                    survival = run.history[GOES_ON]
                    if min(survival.min(), run.alive) <= _ENDED:
                        survival = np.r_[survival[survival > _ENDED], 0]
                    return survival, run.totals[CUT_OFF]
        return np.ones(8), 1.0

    def rule_width(self) -> int:
        return self.walker.N_r + self.walker.rule.box.width

    def bias_at(self, n: int, t: int, budget: float) -> tuple[Phases, float]:
        """Follow the whole walk to each phase of its period from ``t`` on.

        The bias is the root of its chi-square distance from the stationary distribution, for ``n``
        walkers. It is inf if the chain is too large to tell.
        """
        walker = self.walker
        walk = walker.jump_table if walker.p_r else split_timer(walker)[0]
        is_large = walker.p_r and most_edges(walker.space, walk, math.inf) > _FEW_EDGES
        if is_large or (known := _by_state(walker, walk, None)) is None:
            return Phases(t, 2), math.inf
        chain, settled = known[0].with_resets(walker.p_r), known[1]
        stops = Phases(t, _period(chain, settled > 0))
        first, weights = int(min(t, 20 * budget / len(chain.ends))), np.r_[0, stops.fractions(n), 0]
        run = Propagation(chain, RESTART, chain.stops(None), 0, None)
        visits = np.zeros((1, chain.size))
        while run.time < first + stops.period:
            run.advance(visits, lambda at, _: weights.take(at - first + 1, mode="clip")[None])
        # Over states the distance never grows, so an earlier time will do. Over sites it may.
        now, settled = (_by_site(chain, v) if first == t else v for v in (visits[0], settled))
        return stops, math.sqrt(n * ((now - settled) ** 2 / np.maximum(settled, 0.01 / n)).sum())


def _advance_with_returns(
    run: Propagation, chain: Chain, walker: SiteWalker, back: np.ndarray
) -> None:
    """Take some steps. If returns take time, add each reset to ``back`` when it is over."""
    if not walker.return_time:
        run.advance()
        return
    first, times, by_time = run.time, len(back) - 1, np.zeros((4, chain.size))
    run.advance(by_time, lambda _, rates: np.eye(4, len(rates)) * rates, most=4)
    delays = (walker.reset_time + walker.return_time * chain.keys[chain.ends]).clip(max=times)
    delays = delays.astype(int)
    for time, mass in enumerate(by_time[: max(times - 1 - first, 0)], first + 1):
        returns = np.bincount(delays, mass[chain.sources] * chain.probs * chain.allowed)
        np.add.at(back, np.minimum(time + np.arange(len(returns)), times), returns)


def _recurrent_state(chain: Chain, p_r: float) -> int | None:
    """Return a state of the closed class where walkers end up, or None if resets never cease.

    With several such classes there is no unique stationary distribution, which raises TooLarge.
    """
    from scipy.sparse.csgraph import connected_components

    walks = (chain.allowed * p_r < 1) & (chain.ends != BEYOND)
    graph, may_reset = chain.graph(walks), chain.by_source(chain.allowed * p_r) > 0
    reached = fewest_edges(graph, np.arange(chain.size) == RESTART) < np.inf
    trapped = reached & (fewest_edges(graph.T, may_reset) == np.inf)
    if not trapped.any():
        return None
    _, group = connected_components(graph, connection="strong")
    leaving = group[chain.sources[walks & (group[chain.sources] != group[chain.ends])]]
    closed = np.flatnonzero(trapped & ~np.isin(group, leaving))
    if len(np.unique(group[closed])) > 1:
        raise TooLarge
    return int(closed[0])


def _cycle(chain: Chain, walker: SiteWalker, timer: Timer | None) -> np.ndarray:
    """Return the mean time in each state between two renewals, by propagation or elimination.

    A renewal is a reset or, if resets cease, a return to one recurrent state. The entry for BEYOND
    is the probability of getting there.
    """
    stops, anchor = chain.stops(None), _recurrent_state(chain, walker.p_r)
    is_too_wide = len(chain.ends) > 1e6 and walker.d > 1
    cost = math.inf if timer or is_too_wide else elimination_cost(chain)
    if anchor is None and cost > _QUICK:
        run, visits = (
            Propagation(chain, RESTART, stops, walker.p_r, timer),
            np.zeros((1, chain.size)),
        )
        with contextlib.suppress(TooLarge):
            while run.alive > _NEGLIGIBLE / 100:
                run.give_up_if_too_slow(_NEGLIGIBLE / 100, min(cost, 4 * EXACT.budget))
                run.advance(visits, lambda times, _: np.ones((1, len(times))))
            visits[0, BEYOND] = run.totals[CUT_OFF]
            return visits[0]
    if timer or elimination_cost(chain) > 4 * EXACT.budget:
        raise TooLarge
    renews = np.maximum(chain.allowed * walker.p_r, chain.ends == anchor)
    exits = chain.by_source(chain.probs * renews)
    return gth.visits(chain, anchor or RESTART, stops, chain.probs * (1 - renews), exits, 1)[0]


def _by_state(
    walker: SiteWalker, walk: JumpTable, timer: Timer | None
) -> tuple[Chain, np.ndarray] | None:
    """Return a chain that is wide enough and its stationary distribution, or None if too slow."""
    start = walker.space.reset_site
    with contextlib.suppress(TooLarge):
        for radius in radii(walker, start, EXACT.depth):
            visits = _cycle(chain := chain_of(walker.space, walk, start, radius), walker, timer)
            if visits[BEYOND] <= _NEGLIGIBLE and np.isfinite(visits.sum()):
                visits[BEYOND] = 0
                return chain, visits / visits.sum()
    return None


def _by_site(chain: Chain, by_state: np.ndarray) -> np.ndarray:
    return np.bincount(chain.sites[RESTART:], by_state[RESTART:], len(chain.region.keys))


def _period(chain: Chain, recurrent: np.ndarray) -> int:
    """Return the greatest common divisor of the lengths of cycles among the recurrent states."""
    taken = (chain.probs > 0) & recurrent[chain.sources] & recurrent[chain.ends]
    level = fewest_edges(chain.graph(taken), np.arange(chain.size) == recurrent.argmax())
    gaps = level[chain.sources[taken]] + 1 - level[chain.ends[taken]]
    return max(int(np.gcd.reduce(gaps[np.isfinite(gaps)].astype(int))), 1)
