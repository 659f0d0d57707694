"""A network as a space. Its tables are too many to leap by, so a wave goes one jump at a time."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._jit import kernel
from dsr_dask._model.cell import Cell
from dsr_dask._model.space import Site, Space, region
from dsr_dask._simulation.packing import ALIVE, ENDING_BITS, HIT, MEMORY_MASK, OFF
from dsr_dask._simulation.random import fill_words
from dsr_dask._simulation.spaces import ending_at, fly, happens, key_at, provides, step
from dsr_dask._simulation.waves import LIVE, PENDING_STEPS, WAVE, WAVE_SIZE, Wave, pick

# An edge is | node that it leads to | jump: 2 |.
_JUMP_BITS = 2
_Index: Any = np.uint64
_Int: Any = np.int64


class Graph(NamedTuple):
    starts: np.ndarray
    # Walker's alias method: column c of a node gives edges[2 c] with the chance shares[c], else
    # edges[2 c + 1]. If all of a node's edges are alike, there are no shares and it gives edges[c].
    edges: np.ndarray
    shares: np.ndarray
    keys: np.ndarray
    table: np.ndarray
    chances: np.ndarray
    # By node. Empty if the rule ignores the position.
    zones: np.ndarray
    p_r: float
    start: int
    home: int
    target: int
    coins: np.ndarray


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


@lru_cache(maxsize=2)
def _edges(space: Space) -> tuple[np.ndarray, ...]:
    nodes = region(space, 0)
    edges, shares = (nodes.ends << _JUMP_BITS) + nodes.jumps, np.empty(0)
    if (nodes.chances != np.repeat(nodes.chances[nodes.starts[:-1]], np.diff(nodes.starts))).any():
        edges, shares = np.repeat(edges, 2), nodes.chances.copy()
        _pair_up(nodes.starts, shares, edges)
    return nodes.starts, edges, shares, nodes.keys.astype(np.int32)


def graph_of(cell: Cell, start: Site, with_target: bool = True) -> Graph:
    space, rule = cell.space, cell.walker.rule
    zones = np.empty(0, np.int32) if rule.is_blind else rule.zones_of(region(space, 0))
    starts, edges, shares, keys = _edges(space)
    places = start[0], space.home[0], cell.target[0] if with_target else -1
    return Graph(
        starts,
        edges,
        shares,
        keys,
        rule.table,
        rule.chances,
        zones,
        float(cell.p_r),
        *places,
        np.empty(WAVE, np.uint64),
    )


@provides(key_at, Graph)
def _key(graph: Graph, node: int) -> int:
    return _Int(graph.keys[_Index(node)])


@provides(ending_at, Graph)
def _ending(graph: Graph, node: int) -> int:
    return HIT if node == graph.target else ALIVE


@provides(step, Graph)
def _step(
    graph: Graph, node: int, memory: int, coins: tuple[int, int]
) -> tuple[int, int, int, int]:
    first = graph.starts[_Index(node)]
    place = _Int(coins[0] >> _Index(12)) * 2.0**-52 * (graph.starts[_Index(node + 1)] - first)
    column = first + int(place)
    if graph.shares.size:
        column = 2 * column + (place - int(place) >= graph.shares[_Index(column)])
    edge = graph.edges[_Index(column)]
    node = edge >> _JUMP_BITS
    zone = graph.zones[_Index(node)] if graph.zones.size else 0
    at = _Index(zone), _Index(memory), _Index(edge & ((1 << _JUMP_BITS) - 1))
    allowed = graph.chances[at]
    return (
        node,
        _Int(graph.table[at]),
        happens(coins[1], allowed),
        happens(coins[1], allowed * graph.p_r),
    )


@provides(fly, Graph)
def _fly(graph: Graph, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    words, lengths, places, live = wave.words, wave.lengths, wave.places, wave.live
    count, size = progress[LIVE] or progress[WAVE_SIZE], progress[WAVE_SIZE]
    for i in range(size * (progress[LIVE] == 0)):
        lengths[i], places[i], live[i] = 0, graph.start << ENDING_BITS, i
    fill_words(rng, words, count)
    fill_words(rng, graph.coins, count)
    for k in range(count):
        i = live[k]
        place = places[i]
        node, memory, _, reset = _step(
            graph, place >> ENDING_BITS, place & MEMORY_MASK, (words[k], graph.coins[k])
        )
        ending = (
            OFF if memory < 0 else (HIT if node == graph.target else ALIVE + memory) & (reset - 1)
        )
        lengths[i] += 1
        words[k] = places[i] = (node << ENDING_BITS) + ending
    kept = pick(words, count, ALIVE, wave.picked)
    for k in range(kept):
        live[k] = live[wave.picked[k]]
    progress[LIVE] = kept
    progress[PENDING_STEPS] += kept
    for i in range(size * (kept == 0)):
        node = places[i] >> ENDING_BITS
        places[i] += (graph.keys[_Index(node)] - node) << ENDING_BITS
    return count + 8
