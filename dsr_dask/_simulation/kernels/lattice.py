"""A lattice of any dimension, with any walls, one jump at a time.

A site has 48 bits, shared out among the axes. Each holds the coordinate plus half its range.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.on_sites import LatticeWalker
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site
from dsr_dask._simulation.kernels.interface import (
    branch,
    branches,
    draw_coins,
    ending_at,
    happens,
    key_at,
    plain_coins,
    provides,
    step,
)
from dsr_dask._simulation.renewal.clock import Clock, is_continuous
from dsr_dask._simulation.renewal.packing import ALIVE, HIT, MISS, SITE_BITS

_Index: Any = np.uint64
# No walker gets to the corner of what the bits can hold.
NOWHERE = 0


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
    # As in `SiteTable` and `JumpTable`. A jump is the number of ``cuts`` that a random word passes.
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
    clock: Clock | None


def lattice_of(
    cell: LatticeWalker, start: Site, clock: Clock | None, with_target: bool = True
) -> Lattice:
    space, walker, bits = cell.space, cell.jump_table, SITE_BITS // cell.d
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
        clock=clock,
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


@inlined
def jumps_between(lattice: Lattice, a: int, b: int) -> int:
    """Written out for three axes, of which the missing ones are 0, since a loop is slower."""
    bits, mask, third = lattice.bits, (1 << lattice.bits) - 1, min(2 * lattice.bits, SITE_BITS)
    along_x, along_y = (a & mask) - (b & mask), (a >> bits & mask) - (b >> bits & mask)
    return abs(along_x) + abs(along_y) + abs((a >> third) - (b >> third))


@provides(key_at, Lattice)
def key(lattice: Lattice, site: int) -> int:
    bits, mask, third = lattice.bits, (1 << lattice.bits) - 1, min(2 * lattice.bits, SITE_BITS)
    home, period = lattice.home, lattice.period
    x, y = abs((site & mask) - (home & mask)), abs((site >> bits & mask) - (home >> bits & mask))
    z = abs((site >> third) - (home >> third))
    if lattice.ring:
        x, y, z = min(x, period - x), min(y, period - y), min(z, period - z)
    return x * x + y * y + z * z if lattice.d > 1 else x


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


@provides(branches, Lattice)
def _branches(lattice: Lattice, site: int) -> int:
    return 2 * lattice.d


@provides(branch, Lattice)
def _branch(lattice: Lattice, site: int, memory: int, jump: int) -> tuple[int, float, int, float]:
    there, chance = landing(lattice, site, jump), lattice.moves[_Index(memory), _Index(jump)]
    if there == NOWHERE:
        return site, chance, -1, 0.0
    at = _Index(zone(lattice, there)), _Index(memory), _Index(jump)
    spared = is_continuous(lattice.clock) and ending(lattice, there) != ALIVE
    return there, chance, lattice.table[at], 0.0 if spared else lattice.chances[at]


provides(draw_coins, Lattice)(plain_coins)


@provides(step, Lattice)
def _step(
    lattice: Lattice, site: int, memory: int, coins: tuple[int, int]
) -> tuple[int, int, int, int]:
    jump = 0
    for cut in range(lattice.cuts.shape[1]):
        jump += happens(coins[0], lattice.cuts[_Index(memory), cut])
    site, _, memory, allowed = _branch(lattice, site, memory, jump)
    return site, memory, happens(coins[1], allowed), happens(coins[1], allowed * lattice.p_r)
