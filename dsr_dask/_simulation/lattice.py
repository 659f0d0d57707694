"""A lattice of any dimension, with any walls, one jump at a time.

A site has 48 bits, shared out among the axes. Each holds the coordinate plus half its range.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._jit import inlined
from dsr_dask._model.cell import Cell
from dsr_dask._model.space import ABSORBING, PERIODIC, Site
from dsr_dask._simulation.packing import ALIVE, HIT, MISS, SITE_BITS
from dsr_dask._simulation.spaces import ending_at, happens, key_at, provides, step

_Index: Any = np.uint64
NOWHERE = -1


class Lattice(NamedTuple):
    d: int
    bits: int
    # The last sites. On an open side they are the last that the bits can hold.
    lower: int
    upper: int
    open_below: bool
    open_above: bool
    absorbs: bool
    ring: bool
    period: int
    # As in `Automaton` and `Walker`. A jump is the number of ``cuts`` that a random word passes.
    table: np.ndarray
    chances: np.ndarray
    moves: np.ndarray
    cuts: np.ndarray
    threshold: int
    zones: np.ndarray
    corner: int
    width: int
    p_r: float
    start: int
    home: int
    target: int


def lattice_of(cell: Cell, start: Site, with_target: bool = True) -> Lattice:
    space, walker, bits = cell.space, cell.walker, SITE_BITS // cell.d
    rule, half = walker.rule, 1 << (bits - 1)

    def packed(site: Site) -> int:
        return sum((x + half) << (bits * axis) for axis, x in enumerate(site[: cell.d]))

    # What is left after each jump's chance, so that an impossible last jump is never taken.
    rest = np.cumsum(walker.moves[:, :0:-1], axis=1)[:, ::-1]
    rest = np.where(np.cumsum(walker.moves[:, :-1], axis=1) == 0, 1, rest)
    return Lattice(
        cell.d,
        bits,
        int(max(space.lower, 1 - half)),
        int(min(space.upper, half - 2)),
        space.lower == -math.inf,
        space.upper == math.inf,
        space.boundary == ABSORBING,
        space.boundary == PERIODIC,
        space.period,
        rule.table,
        rule.chances,
        walker.moves,
        np.ascontiguousarray(rest.clip(max=1)),
        rule.threshold,
        rule.zones,
        *rule.box,
        p_r=float(cell.p_r),
        start=packed(start),
        home=packed(space.home),
        target=packed(cell.target) if with_target and space.contains(cell.target) else NOWHERE,
    )


def coordinates(lattice: Lattice, sites: np.ndarray) -> np.ndarray:
    shifted = sites[:, None] >> (lattice.bits * np.arange(lattice.d))
    return (shifted & ((1 << lattice.bits) - 1)) - (1 << (lattice.bits - 1))


@inlined
def coordinate(site: int, bits: int, axis: int) -> int:
    return ((site >> (bits * axis)) & ((1 << bits) - 1)) - (1 << (bits - 1))


@inlined
def landing(lattice: Lattice, site: int, jump: int) -> int:
    """NOWHERE beyond what the bits can hold."""
    axis, sign = jump >> 1, 2 * (jump & 1) - 1
    x = coordinate(site, lattice.bits, axis) + sign
    if not lattice.lower <= x <= lattice.upper:
        if lattice.open_above if sign > 0 else lattice.open_below:
            return NOWHERE
        sign = sign * (1 - lattice.period) if lattice.ring else 0
    return site + (sign << (lattice.bits * axis))


@provides(key_at, Lattice)
def key(lattice: Lattice, site: int) -> int:
    total = along = 0
    for axis in range(lattice.d):
        along = abs(coordinate(site, lattice.bits, axis))
        along = min(along, lattice.period - along)
        total += along * along
    return total if lattice.d > 1 else along


@provides(ending_at, Lattice)
def ending(lattice: Lattice, site: int) -> int:
    if site == lattice.target:
        return HIT
    for axis in range(lattice.d * lattice.absorbs):
        x = coordinate(site, lattice.bits, axis)
        if (x == lattice.lower and not lattice.open_below) or (
            x == lattice.upper and not lattice.open_above
        ):
            return MISS
    return ALIVE


@inlined
def zone(lattice: Lattice, site: int) -> int:
    if lattice.threshold:
        return int(key(lattice, site) >= lattice.threshold)
    if lattice.zones.size == 0:
        return 0
    place = 0
    for axis in range(lattice.d):
        offset = (coordinate(site, lattice.bits, axis) - lattice.corner) % lattice.period
        if offset >= lattice.width:
            return len(lattice.table) - 1
        place = place * lattice.width + offset
    return lattice.zones[place]


@provides(step, Lattice)
def _step(
    lattice: Lattice, site: int, memory: int, coins: tuple[int, int]
) -> tuple[int, int, int, int]:
    jump = 0
    for cut in range(lattice.cuts.shape[1]):
        jump += happens(coins[0], lattice.cuts[_Index(memory), cut])
    site = landing(lattice, site, jump)
    if site == NOWHERE:
        return site, -1, 0, 0
    at = _Index(zone(lattice, site)), _Index(memory), _Index(jump)
    allowed = lattice.chances[at]
    return (
        site,
        lattice.table[at],
        happens(coins[1], allowed),
        happens(coins[1], allowed * lattice.p_r),
    )
