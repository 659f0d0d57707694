"""The step kernel of a lattice of any dimension, with any walls.

A site has 48 bits, divided equally among the axes. Each holds the coordinate plus half its range.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.on_sites import LatticeWalker
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, Site
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.kernels import interface
from dsr_dask._simulation.kernels.interface import JumpOutcome, StepOutcome, WordPair, provides
from dsr_dask._simulation.renewal.clock import Clock, is_continuous
from dsr_dask._simulation.renewal.packing import ALIVE, HIT, MISS, SITE_BITS
from dsr_dask._simulation.rng.bernoulli import happens

# No walker gets to the corner of what the bits can hold.
NOWHERE = 0


class LatticeSteps(NamedTuple):
    """Holds a lattice's walls, the rule's table, and the probability of each jump."""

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
    probabilities: np.ndarray
    moves: np.ndarray
    cuts: np.ndarray
    threshold: int
    zones: np.ndarray
    corner: int
    width: int
    p_r: float
    start: int
    reset_site: int
    target: int
    clock: Clock | None


def lattice_steps(
    walker: LatticeWalker, start: Site, clock: Clock | None, with_target: bool = True
) -> LatticeSteps:
    """Return the kernel for a walker from ``start``. Without the target, it finds nothing."""
    space, jumps, bits = walker.space, walker.jump_table, SITE_BITS // walker.d
    rule, half = jumps.rule, 1 << (bits - 1)

    def packed(site: Site) -> int:
        return sum((x + half) << (bits * axis) for axis, x in enumerate(site[: walker.d]))

    # What is left after each jump's probability, so that an impossible last jump is never taken.
    rest = np.cumsum(jumps.moves[:, :0:-1], axis=1)[:, ::-1]
    rest = np.where(np.cumsum(jumps.moves[:, :-1], axis=1) == 0, 1, rest)
    return LatticeSteps(
        walker.d,
        bits,
        int(max(space.lower, 1 - half)),
        int(min(space.upper, half - 2)),
        space.lower == -math.inf,
        space.upper == math.inf,
        space.boundary == ABSORBING,
        space.boundary == PERIODIC,
        space.period,
        rule.table,
        rule.allowed,
        jumps.moves,
        np.ascontiguousarray(rest.clip(max=1)),
        rule.threshold,
        rule.zones,
        *rule.box,
        p_r=float(walker.p_r),
        start=packed(start),
        reset_site=packed(space.reset_site),
        target=packed(walker.target) if with_target and space.contains(walker.target) else NOWHERE,
        clock=clock,
    )


@inlined
def coordinate(site: int, bits: int, axis: int) -> int:
    """Unpack a site's coordinate along one axis."""
    return ((site >> (bits * axis)) & ((1 << bits) - 1)) - (1 << (bits - 1))


@inlined
def landing(lattice: LatticeSteps, site: int, jump: int) -> int:
    """Return the site after a jump, or NOWHERE if it is beyond what the bits can hold."""
    axis, sign = jump >> 1, 2 * (jump & 1) - 1
    x = coordinate(site, lattice.bits, axis) + sign
    if not lattice.lower <= x <= lattice.upper:
        if lattice.open_above if sign > 0 else lattice.open_below:
            return NOWHERE
        sign = sign * (1 - lattice.period) if lattice.ring else 0
    return site + (sign << (lattice.bits * axis))


@inlined
def jumps_between(lattice: LatticeSteps, a: int, b: int) -> int:
    """Return the Manhattan distance. A loop is slower than three axes, of which some may be 0."""
    bits, mask, third = lattice.bits, (1 << lattice.bits) - 1, min(2 * lattice.bits, SITE_BITS)
    along_x, along_y = (a & mask) - (b & mask), (a >> bits & mask) - (b >> bits & mask)
    return abs(along_x) + abs(along_y) + abs((a >> third) - (b >> third))


@provides(interface.key_at, LatticeSteps)
def key(lattice: LatticeSteps, site: int) -> int:
    """Return the distance from the reset site, which is squared in 2D and 3D."""
    bits, mask, third = lattice.bits, (1 << lattice.bits) - 1, min(2 * lattice.bits, SITE_BITS)
    reset_site, period = lattice.reset_site, lattice.period
    x = abs((site & mask) - (reset_site & mask))
    y = abs((site >> bits & mask) - (reset_site >> bits & mask))
    z = abs((site >> third) - (reset_site >> third))
    if lattice.ring:
        x, y, z = min(x, period - x), min(y, period - y), min(z, period - z)
    return x * x + y * y + z * z if lattice.d > 1 else x


@provides(interface.ending_at, LatticeSteps)
def ending(lattice: LatticeSteps, site: int) -> int:
    """Return HIT on the target, MISS on an absorbing wall, and else ALIVE."""
    if site == lattice.target:
        return HIT
    if not lattice.absorbs:
        return ALIVE
    for axis in range(lattice.d):
        x = coordinate(site, lattice.bits, axis)
        if (x == lattice.lower and not lattice.open_below) or (
            x == lattice.upper and not lattice.open_above
        ):
            return MISS
    return ALIVE


@inlined
def zone(lattice: LatticeSteps, site: int) -> int:
    """Return the site's zone in the rule's table."""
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


@provides(interface.jump_count, LatticeSteps)
def _jump_count(lattice: LatticeSteps, site: int) -> int:
    return 2 * lattice.d


@provides(interface.jump_outcome, LatticeSteps)
def _jump_outcome(lattice: LatticeSteps, site: int, memory: int, jump: int) -> JumpOutcome:
    there, probability = landing(lattice, site, jump), lattice.moves[u64(memory), u64(jump)]
    if there == NOWHERE:
        return site, probability, -1, 0.0
    at = u64(zone(lattice, there)), u64(memory), u64(jump)
    spared = is_continuous(lattice.clock) and ending(lattice, there) != ALIVE
    return there, probability, lattice.table[at], 0.0 if spared else lattice.probabilities[at]


interface.uses_plain_words(LatticeSteps)


@provides(interface.step, LatticeSteps)
def _step(lattice: LatticeSteps, site: int, memory: int, words: WordPair) -> StepOutcome:
    jump = 0
    for cut in range(lattice.cuts.shape[1]):
        jump += happens(words[0], lattice.cuts[u64(memory), cut])
    site, _, memory, allowed = _jump_outcome(lattice, site, memory, jump)
    return site, memory, happens(words[1], allowed), happens(words[1], allowed * lattice.p_r)
