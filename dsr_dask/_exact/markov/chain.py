"""A walker in a region, as a Markov chain over the pairs of site and memory that it can reach."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.site_table import JumpTable
from dsr_dask._model.spaces.space import OUTSIDE, Region, Site, Space, region

# State 0 stands for all that is beyond the region or the rule's table. Resets lead to state 1.
BEYOND, RESTART = 0, 1
# What becomes of a walker that arrives in a state: it walks on, finds the target, is absorbed by a
# wall, or is no longer followed.
GOES_ON, FOUND, MISSED, CUT_OFF = range(4)
MOST_EDGES = 6 * 10**7


class TooLarge(Exception):
    """The solver would need too much time or memory."""


@dataclass(frozen=True, eq=False)
class Chain:
    """A walk without its resets, as a sparse matrix in compressed rows.

    The edges out of state i are those from ``starts[i]`` to ``starts[i + 1]``.
    """

    region: Region
    # For each state, its site's number. States are in the order in which a walker gets to them.
    sites: np.ndarray
    rule_states: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    probs: np.ndarray
    # The probability that the rule allows a reset at the end of each edge.
    allowed: np.ndarray
    start: int

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.sites)

    @cached_property
    def sources(self) -> np.ndarray:
        """The state that each edge leaves."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def keys(self) -> np.ndarray:
        """Each state's distance from the reset site, as the whole number that indexes costs."""
        return np.where(self.sites == OUTSIDE, 0, self.region.keys[self.sites])

    def by_source(self, values: np.ndarray) -> np.ndarray:
        """Sum values of the edges over those that leave each state."""
        return np.bincount(self.sources, values, self.size)

    def stops(self, target: Site | None) -> np.ndarray:
        """Return what becomes of a walker in each state, with that target or with none."""
        stops = np.where(self.region.absorbs[self.sites], MISSED, GOES_ON).astype(np.int8)
        if target is not None:
            stops[self.sites == self.region.number(target)] = FOUND
        stops[BEYOND] = CUT_OFF
        return stops

    def with_resets(self, p_r: float) -> "Chain":
        """Return the whole walk, in which each edge has a twin that is a reset to RESTART."""
        resets = self.allowed * p_r
        ends = np.column_stack([self.ends, np.full_like(self.ends, RESTART)]).ravel()
        probs = (self.probs[:, None] * np.column_stack([1 - resets, resets])).ravel()
        return replace(self, starts=2 * self.starts, ends=ends, probs=probs, allowed=0 * probs)

    def graph(self, chosen: np.ndarray) -> Any:
        """Return the chosen edges as a sparse adjacency matrix."""
        from scipy import sparse

        ends = self.sources[chosen], self.ends[chosen]
        return sparse.csr_array((np.ones(len(ends[0]), np.float32), ends), (self.size,) * 2)


@kernel
def _explore(
    sites: tuple, zones: np.ndarray, rule: tuple, seeds: np.ndarray, found: tuple
) -> tuple[int, int]:
    """Fill the arrays of a `Chain` by breadth-first search, and count its states and edges."""
    first_edge, landings, jumps, weights, absorbs = sites
    (table, allows, moves), (site_of, memory_of, starts, ends, probs, allowed) = rule, found
    number = np.zeros((len(absorbs), table.shape[1]), np.int32)
    count, edges = RESTART, 0
    for seed in seeds:
        site_of[count], number[seed, 0], count = seed, count, count + 1
    state = RESTART
    while state < count:
        site, memory, starts[state] = site_of[state], memory_of[state], edges
        for edge in range(first_edge[site], 0 if absorbs[site] else first_edge[site + 1]):
            landing, jump = landings[edge], jumps[edge]
            probs[edges] = weights[edge] if weights.size else moves[memory, jump]
            after = table[zones[landing], memory, jump] if landing != OUTSIDE else -1
            ends[edges], allowed[edges] = BEYOND, 0.0
            if after >= 0 and probs[edges] > 0:
                if number[landing, after] == 0:
                    site_of[count], memory_of[count], number[landing, after] = landing, after, count
                    count += 1
                ends[edges] = number[landing, after]
                allowed[edges] = allows[zones[landing], memory, jump]
            edges += probs[edges] > 0  # The next edge overwrites an impossible one.
        state += 1
    starts[count] = edges
    return count, edges


def most_edges(space: Space, walk: JumpTable, radius: float) -> float:
    """Estimate from above the edges of the chain within that radius of the reset site."""
    if space.network:
        return len(space.network.ends) * walk.rule.n_states
    ball = (2, 3.2, 4.2)[space.d - 1] * (radius + 1.0) ** space.d
    return min(ball, space.width**space.d) * space.jumps * walk.rule.n_states


def chain_of(
    space: Space, walk: JumpTable, start: Site, radius: float, limit: float = MOST_EDGES
) -> Chain:
    """Return the chain within that radius, or raise TooLarge if its edges may exceed ``limit``."""
    if most_edges(space, walk, radius) > min(limit, MOST_EDGES):
        raise TooLarge
    return _chain(space, walk, start, int(min(radius, space.extent)))


@lru_cache(maxsize=3)
def _chain(space: Space, walk: JumpTable, start: Site, radius: int) -> Chain:
    """Build the chain of the states that can be reached from the reset site or from ``start``."""
    sites, rule = region(space, radius), walk.rule
    seeds = np.array(list(dict.fromkeys(map(sites.number, (space.reset_site, start)))))
    if OUTSIDE in seeds:
        raise TooLarge
    states, edges = (len(values) * rule.n_states + 2 for values in (sites.keys, sites.ends))
    site_of, memory_of = np.full(states, OUTSIDE, np.int32), np.zeros(states, np.int32)
    starts, ends = np.zeros(states, np.int64), np.zeros(edges, np.int32)
    probs, allowed = np.zeros(edges), np.zeros(edges)
    found = site_of, memory_of, starts, ends, probs, allowed
    outline = sites.starts, sites.ends, sites.jumps, sites.probabilities, sites.absorbs
    tables = rule.table, rule.allowed, walk.moves
    states, edges = _explore(outline, rule.zones_of(sites), tables, seeds, found)
    by_state = site_of[:states], memory_of[:states], starts[: states + 1]
    by_edge = ends[:edges], probs[:edges], allowed[:edges]
    return Chain(sites, *by_state, *by_edge, start=len(seeds))


def on_clock(chain: Chain, walker: SiteWalker) -> Chain:
    """Adapt the chain to the walker's clock: in continuous time, a final jump allows no reset."""
    return _without_final_resets(chain, walker.target) if walker.in_continuous_time else chain


@lru_cache(maxsize=3)
def _without_final_resets(chain: Chain, target: Site) -> Chain:
    goes_on = chain.stops(target)[chain.ends] == GOES_ON
    return replace(chain, allowed=np.where(goes_on, chain.allowed, 0))


def fewest_edges(graph: Any, seeds: np.ndarray) -> np.ndarray:
    """Return the fewest edges to each state from any state of the mask ``seeds``, or inf."""
    from scipy.sparse.csgraph import dijkstra

    if not seeds.any():
        return np.full(len(seeds), np.inf)
    return dijkstra(graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True)
