"""A table of the velocity (drift plus force), and of the width of a step, along the line.

The *width* of a step of duration h is sqrt(2 D h). At each node it is the largest over which the
velocity is nearly constant and very nearly straight, as Heun's method needs. It then shrinks
further, so that no step reaches a place that asks for much shorter ones. So a jump in the force
is approached in ever shorter steps, and crossed in steps that are too short for it to matter.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_sampling import sampled
from dsr_dask._simulation.real_space.brownian_sides import Side, absorbing_ends, visited_sides

# The limits on |slope| × duration, and on (departure from a straight line) × width / D. The bias
# grows with their squares and with the barrier, so they are divided by the root of that.
_SLOPE_LIMIT, _BEND_LIMIT, _HIGHEST_BARRIER = 0.04, 0.08, 25.0
# A step is taken to reach so many widths, and twice as far as the velocity carries it.
_WIDTHS_IN_REACH = 4
# A force that needs narrower steps than this fraction of the problem's length is refused.
_NARROWEST = 1e-6
# No table goes farther than so many lengths.
_FARTHEST = 1e12
_GUIDE_CELLS = 2**13
# The columns of a table. The slopes hold up to the next node.
_X, _VELOCITY, _VELOCITY_SLOPE, _WIDTH, _WIDTH_SLOPE = range(5)


class ForceTable(NamedTuple):
    """The nodes, and a guide that finds the one below a position."""

    nodes: np.ndarray
    # For each of many even cells, the last node at or below its start.
    guide: np.ndarray
    guide_start: float
    cells_per_length: float
    # Where the width is below this, the table has ended, or the force cannot be vouched for.
    narrowest: float


@inlined
def node_below(table: ForceTable, x: float, guess: int) -> int:
    """Return the node that starts the cell of ``x``, which must lie within the table."""
    if table.nodes[guess, _X] <= x < table.nodes[guess + 1, _X]:
        return guess
    cell = int(min(max((x - table.guide_start) * table.cells_per_length, 0.0), _GUIDE_CELLS - 1))
    low, high = table.guide[cell], table.guide[cell + 1]
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if table.nodes[middle, _X] <= x else (low, middle - 1)
    return low


@inlined
def velocity_at(table: ForceTable, node: int, x: float) -> float:
    """Return the drift plus the force, in the cell that starts at that node."""
    nodes = table.nodes
    return nodes[node, _VELOCITY] + nodes[node, _VELOCITY_SLOPE] * (x - nodes[node, _X])


@inlined
def width_at(table: ForceTable, node: int, x: float) -> float:
    """Return the width of the longest step, in the cell that starts at that node."""
    return table.nodes[node, _WIDTH] + table.nodes[node, _WIDTH_SLOPE] * (x - table.nodes[node, _X])


def length_of(process: Brownian) -> float:
    """Return the problem's length: how far the start and the target lie from the origin."""
    near_edge = math.copysign(max(abs(process.x_T) - process.radius, 0), process.x_T)
    reachable = abs(min(max(near_edge, process.lower), process.upper))
    return max(reachable, process.start_distance) or abs(process.x_T) or 1.0


def velocities(table: ForceTable, x: np.ndarray) -> np.ndarray:
    """Return the drift plus the force at those positions."""
    return np.interp(x, table.nodes[:-1, _X], table.nodes[:-1, _VELOCITY])


def barrier(x: np.ndarray, velocity: np.ndarray, diffusion: float) -> float:
    """Return the highest climb of potential / D on the way from the first position to the last."""
    rises = -np.nan_to_num(velocity[1:] + velocity[:-1]) * np.diff(x) / (2 * diffusion)
    potential = np.cumsum([0, *rises.clip(-1e6, 1e6)])
    return float((potential - np.minimum.accumulate(potential)).max())


class GrowingTable:
    """Holds the `ForceTable` of one batch, or None if there is no force to feel.

    Every batch starts from the same table, so its numbers do not depend on where others went.
    """

    def __init__(self, process: Brownian) -> None:
        # Cells that differ in their resets alone share the cached tables.
        self._process = process.but(rate=0.0, period=math.inf, reset_time=0.0, return_time=0.0)
        self._extent = 4 * length_of(process)
        self.table = None
        if process.force and visited_sides(process):
            self.table = _table(self._process, self._extent)

    def extend_to(self, x: float) -> bool:
        """Make the table hold at ``x``, or refuse the force. Return False if that is too far."""
        if abs(x) < 0.99 * self._extent:
            raise self._refusal(x)
        if abs(x) > _FARTHEST * length_of(self._process):
            return False
        self._extent *= 4
        self.table = _table(self._process, self._extent)
        return True

    def refuse_at_start(self) -> None:
        """Refuse a force that cannot be vouched for where the search starts."""
        process, x = self._process, self._process.x_0 or 0.0
        if self.table and abs(x - process.x_T) > process.radius:
            width = np.interp(x, self.table.nodes[:-1, _X], self.table.nodes[:-1, _WIDTH])
            if not width >= self.table.narrowest:
                raise self._refusal(x)

    def _refusal(self, x: float) -> ValueError:
        assert self._process.force
        return ValueError(
            f"{self._process.force.title} cannot be simulated near x = {x:.6g}, where the searcher "
            "goes: it is too steep or too rough there, or has no finite value"
        )


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _table(process: Brownian, extent: float) -> ForceTable:
    """Tabulate each side of the target that a search can visit, for distances up to ``extent``."""
    assert process.force
    force, values = process.force.function, process.values_for(process.force)
    length, parts = length_of(process), []
    for side in visited_sides(process):
        ends = max(side.low, -2 * extent), min(side.high, 2 * extent)
        x, f = sampled(lambda at: force(at, **values), *ends, length, process.diffusion)
        width = _widths(process, side, x, f + process.drift, _NARROWEST * length)
        width[abs(x) > extent] = 0
        parts.append(_rows(x, np.nan_to_num(f + process.drift), width))
    nodes = np.vstack([*parts, [math.inf, 0, 0, 0, 0]])
    start, stop = max(nodes[0, _X], -8 * length), min(nodes[-2, _X], 8 * length)
    edges = np.r_[-math.inf, np.linspace(start, stop, _GUIDE_CELLS + 1)[1:-1], math.inf]
    guide = (nodes[:-1, _X].searchsorted(edges, "right") - 1).clip(0).astype(np.int32)
    return ForceTable(nodes, guide, start, _GUIDE_CELLS / (stop - start), _NARROWEST * length)


def _rows(x: np.ndarray, f: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the rows of a table, without the nodes at which both columns run straight on."""
    is_kept = np.zeros(len(x), bool)
    is_kept[[0, -1]] = True
    for y in f, width:
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        is_kept[1:-1] |= abs(y[1:-1] - chord) > 1e-13 * (abs(y[2:]) + abs(y[:-2]))
    x, f, width = x[is_kept], f[is_kept], width[is_kept]
    slopes = (np.append(np.diff(y) / np.diff(x), 0) for y in (f, width))
    return np.column_stack([x, f, next(slopes), width, next(slopes)])


def _widths(
    process: Brownian, side: Side, x: np.ndarray, f: np.ndarray, narrowest: float
) -> np.ndarray:
    """Return the width of a step at each node, such that no step reaches a node with far less."""
    diffusion, ends = process.diffusion, absorbing_ends(side)
    climbs = [
        barrier(x[::way], f[::way], diffusion) for way in (1 if e == x[-1] else -1 for e in ends)
    ]
    caution = math.sqrt(min(max([1, *climbs]), _HIGHEST_BARRIER))
    at_wall = np.isin(x, list({side.low, side.high} - set(ends)))
    width = _local_widths(x, f / diffusion, at_wall, caution, narrowest)
    pull = np.nan_to_num(abs(f)) / diffusion
    reach = _WIDTHS_IN_REACH * width + pull * width**2
    # Nothing is known of the force beyond the table.
    reach[np.isin(x, list({x[0], x[-1]} - {side.low, side.high}))] = 0
    for end in ends:
        # The last step must be a small part of even the shortest way to the end.
        gap = max(min(abs(end), abs(end - (process.x_0 or 0))), 100 * narrowest)
        last = np.minimum(gap / 2, np.sqrt(gap / 16 / pull))
        reach = np.where(
            x == end, np.minimum(reach, _WIDTHS_IN_REACH * last + pull * last**2), reach
        )
    from_below = np.minimum.accumulate(reach - x) + x
    from_above = np.minimum.accumulate((reach + x)[::-1])[::-1] - x
    reach = np.minimum(from_below, from_above).clip(0)
    allowed = 2 * reach / (_WIDTHS_IN_REACH + np.sqrt(_WIDTHS_IN_REACH**2 + 4 * pull * reach))
    return np.where(allowed > (1 - 1e-9) * width, width, allowed)


def _local_widths(
    x: np.ndarray, f: np.ndarray, at_wall: np.ndarray, caution: float, narrowest: float
) -> np.ndarray:
    """Widen a step at each node until it passes a limit. ``f`` is the velocity divided by D."""

    def passes(at: np.ndarray, width: np.ndarray) -> np.ndarray:
        span = 2 * width + abs(f[at]) * width**2 / 2
        left, right = np.maximum(x[at] - span, x[0]), np.minimum(x[at] + span, x[-1])
        below, above = np.interp(left, x, f), np.interp(right, x, f)
        slope = (above - below) / (right - left)
        # A reflecting wall mirrors the force, so that a slope there is a bend.
        bend = np.where(at_wall[at], above - below, below + slope * (x[at] - left) - f[at])
        is_level = abs(slope) * width**2 / 2 <= _SLOPE_LIMIT / caution
        return is_level & (abs(bend) * width <= _BEND_LIMIT / caution) & (width < x[-1] - x[0])

    widths, growing, trial = np.zeros(len(x)), np.arange(len(x)), narrowest / 2
    while (growing := growing[passes(growing, np.full(growing.size, trial))]).size:
        widths[growing], trial = trial, 2 * trial
    for factor in 2 ** (1 / 2), 2 ** (1 / 4), 2 ** (1 / 8):
        widths[passes(np.arange(len(x)), factor * widths)] *= factor
    return widths
