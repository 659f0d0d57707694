"""The two kernels of a network. After one leap from the start, excursions go jump by jump."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, inlined, kernel
from dsr_dask._compile.simd import wide_product
from dsr_dask._model.processes.on_sites import NetworkWalker
from dsr_dask._model.spaces.space import Site, Space, region
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels import interface, leap_tables
from dsr_dask._simulation.kernels.alias import Arena
from dsr_dask._simulation.kernels.interface import JumpOutcome, StepOutcome, WordPair, provides
from dsr_dask._simulation.renewal.clock import Clock, clock_of, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import (
    MAX_BLOCK,
    ExcursionBlock,
    Progress,
    keep_live,
)
from dsr_dask._simulation.renewal.packing import ALIVE, ENDING_BITS, HIT, MEMORY_MASK, OFF
from dsr_dask._simulation.renewal.walker_simulator import WalkerSimulator, table_sizes
from dsr_dask._simulation.rng.bernoulli import falls_below, thresholds
from dsr_dask._simulation.rng.xoshiro import fill_words

# An edge is | node that it leads to | jump: 2 |. A rule's entry is at | zone | memory | jump |.
_JUMP_BITS = 2
_JUMP_MASK = (1 << _JUMP_BITS) - 1
# There are three jumps. The entry of a fourth allows no reset, and serves the continuous clock.
_SPARED = 3
# A start with more edges than this has no table.
_MOST_EDGES_TO_LEAP = 10**5
_UNBUILT, _NO_TABLE = 0, -1
_START_ENTRY, _SURVIVORS = range(2)
_Edges = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class NetworkSteps(NamedTuple):
    """Holds the edges as in `Network`, an alias table for each node, and the rule's table."""

    starts: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    # The alias tables: a node's column c gives pairs[2 c] if a word falls below cutoffs[c], else
    # pairs[2 c + 1]. Both are empty if each node's edges are all alike.
    pairs: np.ndarray
    cutoffs: np.ndarray
    keys: np.ndarray
    # For each node, where its zone starts in the rule's arrays. Empty if there is one zone.
    zones: np.ndarray
    # By entry of the rule: ALIVE + the next state, or OFF; the probability to allow a reset; and
    # the thresholds to allow and to make one.
    endings: np.ndarray
    probabilities: np.ndarray
    allowing: np.ndarray
    resetting: np.ndarray
    p_r: float
    start: int
    reset_site: int
    target: int
    clock: Clock | None


class NetworkExcursions(NamedTuple):
    """Holds a network, the table of the first leap, and scratch for a block of excursions."""

    graph: NetworkSteps
    most_jumps: int
    # The entry of the start's table, and how many excursions that did not end.
    counters: np.ndarray
    arena: Arena
    scratch: leap_tables.LeapScratch
    reset_words: np.ndarray
    survivors: np.ndarray


@kernel
def _build_aliases(starts: np.ndarray, cutoffs: np.ndarray, edges: np.ndarray) -> None:
    """Build each node's alias table by Vose's method. ``cutoffs`` begin as the probabilities."""
    stack = np.empty(cutoffs.size, np.int64)
    for node in range(starts.size - 1):
        small, large = first, end = starts[node], starts[node + 1]
        for column in range(first, end):
            cutoffs[column] *= end - first
            if cutoffs[column] < 1:
                stack[small], small = column, small + 1
            else:
                stack[large - 1], large = column, large - 1
        while small > first and large < end:
            column, donor = stack[small - 1], stack[large]
            edges[2 * column + 1] = edges[2 * donor]
            cutoffs[donor] -= 1 - cutoffs[column]
            if cutoffs[donor] < 1:
                stack[small - 1], large = donor, large + 1
            else:
                small -= 1


@lru_cache(maxsize=2)
def _edges(space: Space) -> _Edges:
    """Return the first six fields of `NetworkSteps`, which do not depend on the rule."""
    nodes = region(space, 0)
    edges, pairs, cutoffs = (nodes.ends << _JUMP_BITS) + nodes.jumps, nodes.ends[:0], np.empty(0)
    first_edges = np.repeat(nodes.starts[:-1], np.diff(nodes.starts))
    if (nodes.probabilities != nodes.probabilities[first_edges]).any():
        pairs, cutoffs = np.repeat(edges, 2), nodes.probabilities.copy()
        _build_aliases(nodes.starts, cutoffs, pairs)
    keys = nodes.keys.astype(np.int32)
    return nodes.starts, edges, nodes.probabilities, pairs, thresholds(cutoffs), keys


def network_steps(
    walker: NetworkWalker, start: Site, clock: Clock | None, with_target: bool = True
) -> NetworkSteps:
    """Return the kernel for a walker from ``start``. Without the target, it finds nothing."""
    space, rule = walker.space, walker.jump_table.rule
    zones = np.empty(0, np.int32) if rule.is_blind else rule.zones_of(region(space, 0))
    spared = (0, 0), (0, 0), (0, 1)
    table, probabilities = np.pad(rule.table, spared).ravel(), np.pad(rule.allowed, spared).ravel()
    return NetworkSteps(
        *_edges(space),
        zones=zones * np.int32(rule.n_states << _JUMP_BITS),
        endings=np.where(table < 0, OFF, ALIVE + table).astype(np.int32),
        probabilities=probabilities,
        allowing=thresholds(probabilities),
        resetting=thresholds(probabilities * walker.p_r),
        p_r=float(walker.p_r),
        start=start[0],
        reset_site=space.reset_site[0],
        target=walker.target[0] if with_target else -1,
        clock=clock,
    )


@provides(interface.key_at, NetworkSteps)
def _key(graph: NetworkSteps, node: int) -> int:
    return i64(graph.keys[u64(node)])


@provides(interface.ending_at, NetworkSteps)
def _ending(graph: NetworkSteps, node: int) -> int:
    return HIT if node == graph.target else ALIVE


@provides(interface.jump_count, NetworkSteps)
def _degree(graph: NetworkSteps, node: int) -> int:
    return i64(graph.starts[u64(node + 1)]) - graph.starts[u64(node)]


@inlined
def _in_rule(graph: NetworkSteps, edge: int, memory: int) -> int:
    """Return the index in the rule's arrays for a jump along that edge."""
    zone = graph.zones[u64(edge >> _JUMP_BITS)] if graph.zones.size else 0
    if is_continuous(graph.clock) and edge >> _JUMP_BITS == graph.target:
        return u64(_SPARED)
    return u64(zone + (memory << _JUMP_BITS) + (edge & _JUMP_MASK))


@provides(interface.jump_outcome, NetworkSteps)
def _jump_outcome(graph: NetworkSteps, node: int, memory: int, which: int) -> JumpOutcome:
    column = graph.starts[node] + which
    edge = graph.edges[column]
    at = _in_rule(graph, edge, memory)
    landing, after = edge >> _JUMP_BITS, graph.endings[at] - ALIVE
    return landing, graph.weights[column], after, graph.probabilities[at]


@inlined
def _draw_edge(graph: NetworkSteps, node: int, word: int) -> int:
    """Return the edge out of a node that a random word picks."""
    which, rest = wide_product(word, u64(_degree(graph, node)))
    column = u64(graph.starts[u64(node)]) + which
    if graph.cutoffs.size:
        return graph.pairs[u64(2 * i64(column) + 1 - falls_below(rest, graph.cutoffs[column]))]
    return graph.edges[column]


interface.uses_plain_words(NetworkSteps)


@provides(interface.step, NetworkSteps)
def _step(graph: NetworkSteps, node: int, memory: int, words: WordPair) -> StepOutcome:
    edge = _draw_edge(graph, node, words[0])
    at = _in_rule(graph, edge, memory)
    allowed = falls_below(words[1], graph.allowing[at])
    reset = falls_below(words[1], graph.resetting[at])
    return edge >> _JUMP_BITS, graph.endings[at] - ALIVE, allowed, reset


@allocating_helper
def _build(tables: NetworkExcursions) -> int:
    """Build the table of the first leap, and return its entry."""
    graph, scratch = tables.graph, tables.scratch
    place = (graph.start << ENDING_BITS) + ALIVE
    limits = leap_tables.FROM_START, tables.most_jumps
    count = leap_tables.list_outcomes(graph, scratch, place, limits, i64(leap_tables.KEYED))
    entry, _ = leap_tables.write_table(graph, scratch, count, tables.arena, i64(0))
    return entry


interface.serves_one_cell(NetworkExcursions)


@provides(interface.move_block, NetworkExcursions)
def _move_block(
    tables: NetworkExcursions, block: ExcursionBlock, rng: np.ndarray, progress: Progress
) -> int:
    """Start a block with its first leap, or make one more jump of each live excursion."""
    graph, counters = tables.graph, tables.counters
    words, places, live = block.words, block.places, block.live
    count, size = progress.live, progress.block_size
    fill_words(rng, words, count or size)
    if count == 0:
        if counters[_START_ENTRY] == _UNBUILT:
            counters[_START_ENTRY] = _build(tables)
        if counters[_START_ENTRY] == _NO_TABLE:
            for i in range(size):
                block.lengths[i], places[i], live[i] = 0, (graph.start << ENDING_BITS) + ALIVE, i
            count = size
        else:
            entry = counters[_START_ENTRY]
            count = leap_tables.first_leap(graph, tables.arena, entry, block, size, rng)
        progress.live = counters[_SURVIVORS] = count
        for k in range(count):
            tables.survivors[k] = live[k]
        return size
    fill_words(rng, tables.reset_words, count)
    # Two loops, so that many edges are on their way from memory at once.
    for k in range(u64(count)):
        block.codes[k] = _draw_edge(graph, places[live[k]] >> ENDING_BITS, words[k])
    for k in range(u64(count)):
        i, node = live[k], block.codes[k] >> _JUMP_BITS
        at = _in_rule(graph, block.codes[k], places[i] & MEMORY_MASK)
        ending = graph.endings[at]
        ending = HIT if (node == graph.target) & (ending != OFF) else ending
        block.lengths[i] += 1
        stay(graph.clock, rng, i, graph.probabilities[at])
        # RESET is 0, so a mask gives it without a branch.
        reset = falls_below(tables.reset_words[k], graph.resetting[at])
        words[k] = places[i] = (node << ENDING_BITS) + (ending & (reset - 1))
    progress.live = keep_live(block, count)
    progress.pending_steps += progress.live
    if progress.live == 0:
        leap_tables.sites_to_keys(graph, places, tables.survivors, counters[_SURVIVORS])
    return count + 8


class NetworkSimulator(WalkerSimulator[NetworkWalker]):
    """Simulates a walker on a network."""

    @staticmethod
    def excursion_kernel(
        walker: NetworkWalker, start: Site, scale: float, arena: Arena, clock: Clock | None
    ) -> NetworkExcursions:
        """Return the graph, with room for the table of the first leap."""
        most_jumps, _ = table_sizes(walker, scale)
        graph = network_steps(walker, start, clock)
        degree = int(graph.starts[graph.start + 1] - graph.starts[graph.start])
        counters = np.array([_UNBUILT if degree <= _MOST_EDGES_TO_LEAP else _NO_TABLE, 0])
        degree = min(degree, _MOST_EDGES_TO_LEAP)
        scratch = leap_tables.LeapScratch.allocate(max(most_jumps, degree))
        buffers = np.empty(MAX_BLOCK, np.uint64), np.empty(MAX_BLOCK, np.uint32)
        return NetworkExcursions(graph, most_jumps, counters, arena, scratch, *buffers)

    @staticmethod
    def step_kernel(walker: NetworkWalker, with_target: bool = True) -> NetworkSteps:
        """Return the graph, with the rule and an alias table for each node's edges."""
        return network_steps(walker, walker.start, clock_of(walker), with_target)
