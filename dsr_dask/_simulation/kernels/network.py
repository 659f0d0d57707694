"""A network as a space. After one leap from the start, a wave goes one jump at a time."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, inlined, kernel
from dsr_dask._compile.simd import wide_product
from dsr_dask._model.processes.on_sites import NetworkWalker
from dsr_dask._model.spaces.space import Site, Space, region
from dsr_dask._simulation.kernels import leap_tables
from dsr_dask._simulation.kernels.interface import (
    aim,
    already_aimed,
    branch,
    branches,
    draw_coins,
    ending_at,
    fly,
    key_at,
    plain_coins,
    provides,
    step,
)
from dsr_dask._simulation.renewal.clock import Clock, clock_of, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import (
    LIVE,
    PENDING_STEPS,
    WAVE,
    WAVE_SIZE,
    Wave,
    keep_live,
)
from dsr_dask._simulation.renewal.packing import (
    ALIVE,
    ENDING_BITS,
    ENDING_MASK,
    HIT,
    MEMORY_MASK,
    OFF,
)
from dsr_dask._simulation.renewal.walker_simulator import WalkerSimulator, effort
from dsr_dask._simulation.rng.xoshiro import fill_words

# An edge is | node that it leads to | jump: 2 |. A rule's entry is at | zone | memory | jump |.
_JUMP_BITS = 2
_JUMP_MASK = (1 << _JUMP_BITS) - 1
# There are three jumps. The entry of a fourth allows no reset, and serves the continuous clock.
_SPARED = 3
# A chance as a number that so great a share of random words, less one bit, falls below.
_CERTAIN = 2.0**63
# A start with more edges than this has no table.
_MOST_EDGES_TO_LEAP = 10**5
_UNBUILT, _NO_TABLE = 0, -1
_Index: Any = np.uint64
_Int: Any = np.int64


class Graph(NamedTuple):
    starts: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    # Walker's alias method: column c of a node gives pairs[2 c] with the chance shares[c], else
    # pairs[2 c + 1]. Both are empty if each node's edges are all alike.
    pairs: np.ndarray
    shares: np.ndarray
    keys: np.ndarray
    # For each node, where its zone starts in the rule's arrays. Empty if there is one zone.
    zones: np.ndarray
    # ALIVE + the next memory, or OFF; the chance of allowing a reset; that and a reset's, as words.
    endings: np.ndarray
    chances: np.ndarray
    allowing: np.ndarray
    resetting: np.ndarray
    p_r: float
    start: int
    home: int
    target: int
    clock: Clock | None


class Flight(NamedTuple):
    graph: Graph
    most_jumps: int
    # The entry of the start's table, and how many excursions that did not end.
    counters: np.ndarray
    arena: np.ndarray
    halves: np.ndarray
    scratch: leap_tables.Scratch
    coins: np.ndarray
    survivors: np.ndarray


@kernel
def _pair_up(starts: np.ndarray, shares: np.ndarray, edges: np.ndarray) -> None:
    """Vose's method, node by node. ``shares`` are the edges' chances to begin with."""
    stack = np.empty(shares.size, np.int64)
    for node in range(starts.size - 1):
        small, large = first, end = starts[node], starts[node + 1]
        for column in range(first, end):
            shares[column] *= end - first
            if shares[column] < 1:
                stack[small], small = column, small + 1
            else:
                stack[large - 1], large = column, large - 1
        while small > first and large < end:
            column, donor = stack[small - 1], stack[large]
            edges[2 * column + 1] = edges[2 * donor]
            shares[donor] -= 1 - shares[column]
            if shares[donor] < 1:
                stack[small - 1], large = donor, large + 1
            else:
                small -= 1


def _as_words(chances: np.ndarray) -> np.ndarray:
    return (chances.clip(0, 1) * _CERTAIN).astype(np.uint64)


@lru_cache(maxsize=2)
def _edges(space: Space) -> tuple[np.ndarray, ...]:
    nodes = region(space, 0)
    edges, pairs, shares = (nodes.ends << _JUMP_BITS) + nodes.jumps, nodes.ends[:0], np.empty(0)
    if (nodes.chances != np.repeat(nodes.chances[nodes.starts[:-1]], np.diff(nodes.starts))).any():
        pairs, shares = np.repeat(edges, 2), nodes.chances.copy()
        _pair_up(nodes.starts, shares, pairs)
    return nodes.starts, edges, nodes.chances, pairs, _as_words(shares), nodes.keys.astype(np.int32)


def graph_of(
    cell: NetworkWalker, start: Site, clock: Clock | None, with_target: bool = True
) -> Graph:
    space, rule = cell.space, cell.jump_table.rule
    zones = np.empty(0, np.int32) if rule.is_blind else rule.zones_of(region(space, 0))
    table, chances = (
        np.pad(a, ((0, 0), (0, 0), (0, 1))).ravel() for a in (rule.table, rule.chances)
    )
    return Graph._make(
        [
            *_edges(space),
            zones * np.int32(rule.memories << _JUMP_BITS),
            np.where(table < 0, OFF, ALIVE + table).astype(np.int32),
            chances,
            _as_words(chances),
            _as_words(chances * cell.p_r),
            float(cell.p_r),
            start[0],
            space.home[0],
            cell.target[0] if with_target else -1,
            clock,
        ]
    )


def new_flight(graph: Graph, most_jumps: int, arena: np.ndarray) -> Flight:
    degree = int(graph.starts[graph.start + 1] - graph.starts[graph.start])
    counters = np.array([_UNBUILT if degree <= _MOST_EDGES_TO_LEAP else _NO_TABLE, 0])
    scratch = leap_tables.Scratch.for_jumps(max(most_jumps, min(degree, _MOST_EDGES_TO_LEAP)))
    buffers = np.empty(WAVE, np.uint64), np.empty(WAVE, np.uint32)
    return Flight(graph, most_jumps, counters, arena, arena.view(np.int32), scratch, *buffers)


@provides(key_at, Graph)
def _key(graph: Graph, node: int) -> int:
    return _Int(graph.keys[_Index(node)])


@provides(ending_at, Graph)
def _ending(graph: Graph, node: int) -> int:
    return HIT if node == graph.target else ALIVE


@provides(branches, Graph)
def _degree(graph: Graph, node: int) -> int:
    return _Int(graph.starts[_Index(node + 1)]) - graph.starts[_Index(node)]


@inlined
def _in_rule(graph: Graph, edge: int, memory: int) -> int:
    zone = graph.zones[_Index(edge >> _JUMP_BITS)] if graph.zones.size else 0
    if is_continuous(graph.clock) and edge >> _JUMP_BITS == graph.target:
        return _Index(_SPARED)
    return _Index(zone + (memory << _JUMP_BITS) + (edge & _JUMP_MASK))


@provides(branch, Graph)
def _branch(graph: Graph, node: int, memory: int, which: int) -> tuple[int, float, int, float]:
    column = graph.starts[node] + which
    at = _in_rule(graph, graph.edges[column], memory)
    return (
        graph.edges[column] >> _JUMP_BITS,
        graph.weights[column],
        graph.endings[at] - ALIVE,
        graph.chances[at],
    )


@inlined
def _below(word: int, share: int) -> int:
    """1 or 0, from a sign bit."""
    return _Int(((word >> _Index(1)) - share) >> _Index(63))


@inlined
def _draw_edge(graph: Graph, node: int, word: int) -> int:
    which, rest = wide_product(word, _Index(_degree(graph, node)))
    column = _Index(graph.starts[_Index(node)]) + which
    if graph.shares.size:
        return graph.pairs[_Index(2 * _Int(column) + 1 - _below(rest, graph.shares[column]))]
    return graph.edges[column]


provides(draw_coins, Graph)(plain_coins)


@provides(step, Graph)
def _step(
    graph: Graph, node: int, memory: int, coins: tuple[int, int]
) -> tuple[int, int, int, int]:
    edge = _draw_edge(graph, node, coins[0])
    at = _in_rule(graph, edge, memory)
    allowed, reset = _below(coins[1], graph.allowing[at]), _below(coins[1], graph.resetting[at])
    return edge >> _JUMP_BITS, graph.endings[at] - ALIVE, allowed, reset


@allocating_helper
def _build(flight: Flight) -> int:
    place, limits = (
        (flight.graph.start << ENDING_BITS) + ALIVE,
        (leap_tables.FROM_START, flight.most_jumps),
    )
    count = leap_tables.list_outcomes(
        flight.graph, flight.scratch, place, limits, _Int(leap_tables.KEYED)
    )
    return leap_tables.write_table(
        flight.graph, flight.scratch, count, flight.arena, flight.halves, _Int(0)
    )[0]


provides(aim, Flight)(already_aimed)


@provides(fly, Flight)
def _fly(flight: Flight, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    graph, counters, words, places, live = (
        flight.graph,
        flight.counters,
        wave.words,
        wave.places,
        wave.live,
    )
    count, size = progress[LIVE], progress[WAVE_SIZE]
    fill_words(rng, words, count or size)
    if count == 0:
        if counters[0] == _UNBUILT:
            counters[0] = _build(flight)
        if counters[0] == _NO_TABLE:
            for i in range(size):
                wave.lengths[i], places[i], live[i] = 0, (graph.start << ENDING_BITS) + ALIVE, i
            count = size
        else:
            count = leap_tables.launch(
                graph, flight.arena, flight.halves, counters[0], wave, size, rng
            )
        progress[LIVE] = counters[1] = count
        for k in range(count):
            flight.survivors[k] = live[k]
        return size
    fill_words(rng, flight.coins, count)
    # Two loops, so that many edges are on their way from memory at once.
    for k in range(_Index(count)):
        wave.codes[k] = _draw_edge(graph, places[live[k]] >> ENDING_BITS, words[k])
    for k in range(_Index(count)):
        i, node = live[k], wave.codes[k] >> _JUMP_BITS
        at = _in_rule(graph, wave.codes[k], places[i] & MEMORY_MASK)
        ending = graph.endings[at]
        ending = HIT if (node == graph.target) & (ending != OFF) else ending
        wave.lengths[i] += 1
        stay(graph.clock, rng, i, graph.chances[at])
        words[k] = places[i] = (node << ENDING_BITS) + (
            ending & (_below(flight.coins[k], graph.resetting[at]) - 1)
        )
    progress[LIVE] = keep_live(wave, count)
    progress[PENDING_STEPS] += progress[LIVE]
    for k in range(counters[1] * (progress[LIVE] == 0)):
        place = places[flight.survivors[k]]
        places[flight.survivors[k]] = (_key(graph, place >> ENDING_BITS) << ENDING_BITS) + (
            place & ENDING_MASK
        )
    return count + 8


class NetworkSimulator(WalkerSimulator[NetworkWalker]):
    """Simulates a walker on a network."""

    @staticmethod
    def excursion_kernel(
        walker: NetworkWalker, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
    ) -> Flight:
        """Return the graph, with room for the table of the first leap."""
        most_jumps, _ = effort(walker, scale)
        return new_flight(graph_of(walker, start, clock), most_jumps, arena)

    @staticmethod
    def step_kernel(walker: NetworkWalker, with_target: bool = True) -> Graph:
        """Return the graph, with the rule and an alias table for each node's edges."""
        return graph_of(walker, walker.start, clock_of(walker), with_target)
