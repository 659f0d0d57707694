"""The excursion kernel of a lattice: leaps, by alias tables that are built on demand.

A site's *clearance* is the number of jumps that cannot meet the target, a wall or a window's edge.
Sites with a large clearance use common tables, for leaps no longer than it. Other sites have tables
of their own. So has the start, for a long leap.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._model.processes.on_sites import LatticeWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels import interface, leap_tables
from dsr_dask._simulation.kernels import lattice as sites
from dsr_dask._simulation.kernels.alias import Arena, draw
from dsr_dask._simulation.kernels.interface import provides
from dsr_dask._simulation.kernels.lattice import LatticeSteps
from dsr_dask._simulation.renewal.clock import Clock, clock_of
from dsr_dask._simulation.renewal.excursion_block import (
    MAX_BLOCK,
    ExcursionBlock,
    Progress,
    keep_live,
)
from dsr_dask._simulation.renewal.packing import (
    ALIVE,
    ENDING_BITS,
    ENDING_MASK,
    MEMORY_MASK,
    SITE_MASK,
    STEPS_MASK,
)
from dsr_dask._simulation.renewal.walker_simulator import WalkerSimulator, leap_seconds, table_sizes
from dsr_dask._simulation.rng.xoshiro import fill_words

# By dimension: the longest leap from a site's own table, and from a shared one.
_NEAR, _FAR = (32, 2, 1), (32, 16, 8)
_HORIZONS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
# The start's leap is used most, so it may follow this many times as many jumps as any other.
_START_FACTOR, _MOST_JUMPS = 8, 4096
_DIRECTORY_BITS = 16
_START_ENTRY, _WORDS_USED, _SLOTS_USED, _SURVIVORS = range(4)
_WORDS_PER_TABLE = 4096
# On an open lattice, no leap from so near the target passes what the bits can hold.
_SAFE = 1000
_OWN = -1


class LatticeExcursions(NamedTuple):
    """Holds a lattice and the tables of leaps that have been built for it."""

    lattice: LatticeSteps
    most_jumps: int
    near: int
    # Whether the target is all that there is to meet.
    plain: bool
    # For each clearance: the longest of the horizons within it, and where its entries start.
    horizons: np.ndarray
    rows: np.ndarray
    # Entries, or 0: by horizon, zone and state; and as pairs of place and entry in a hash table.
    shared: np.ndarray
    own: np.ndarray
    counters: np.ndarray
    arena: Arena
    scratch: leap_tables.LeapScratch
    # For each live excursion, its entry; and those that the first leap did not end.
    entries: np.ndarray
    survivors: np.ndarray


@inlined
def _clearance(tables: LatticeExcursions, place: int) -> tuple[int, int]:
    """Return a place's clearance, and the zone of the rule that so many jumps stay in."""
    lattice, site = tables.lattice, (place >> ENDING_BITS) & SITE_MASK
    clear, zone = sites.jumps_between(lattice, site, lattice.target) - 1, 0
    if not tables.plain or clear > _SAFE:
        for axis in range(lattice.d):
            x = sites.coordinate(site, lattice.bits, axis)
            clear = min(clear, x - lattice.lower - 1, lattice.upper - x - 1)
        if lattice.threshold:
            key, edge = sites.key(lattice, site), lattice.threshold
            gap = math.sqrt(key) - math.sqrt(edge) if lattice.d > 1 else float(key - edge)
            clear, zone = min(clear, int(abs(gap) - 1e-6)), int(key >= edge)
        clear = max(clear, 0) * (lattice.zones.size == 0)
    return min(clear, tables.rows.size - 1), zone


@helper
def _slot(own: np.ndarray, place: int) -> int:
    """Return the place's slot in the hash table, or the empty one where it belongs."""
    slot = leap_tables.hashed(place, len(own))
    while own[u64(slot), 0] != place and own[u64(slot), 0]:
        slot = (slot + 1) & (len(own) - 1)
    return slot


@allocating_helper
def _build(tables: LatticeExcursions, place: int, is_start: bool) -> None:
    """Build the table of leaps from ``place``. If there is no room, all others are dropped."""
    lattice, counters, scratch = tables.lattice, tables.counters, tables.scratch
    clear, zone = _clearance(tables, place)
    most_jumps = min(max(tables.most_jumps // _START_FACTOR, 32), _MOST_JUMPS)
    if is_start:
        limits, ended = (leap_tables.FROM_START, tables.most_jumps), leap_tables.KEYED
    elif clear < tables.near:
        limits, ended = (tables.near, most_jumps), leap_tables.MERGED
    else:
        limits, ended = (tables.horizons[clear], most_jumps), leap_tables.APART
    count = leap_tables.list_outcomes(lattice, scratch, place, limits, ended)
    crowded = 2 * counters[_SLOTS_USED] > len(tables.own)
    if crowded or counters[_WORDS_USED] + leap_tables.most_words(count) > tables.arena.words.size:
        tables.shared.fill(0)
        tables.own.fill(0)
        tables.entries.fill(0)
        counters[_START_ENTRY] = counters[_WORDS_USED] = counters[_SLOTS_USED] = 0
    entry, counters[_WORDS_USED] = leap_tables.write_table(
        lattice, scratch, count, tables.arena, counters[_WORDS_USED]
    )
    if is_start:
        counters[_START_ENTRY] = entry
    elif clear < tables.near:
        slot = _slot(tables.own, place)
        tables.own[slot, 0], tables.own[slot, 1] = place, entry
        counters[_SLOTS_USED] += 1
    else:
        row = tables.rows[clear] + zone * lattice.table.shape[1]
        tables.shared[row + (place & MEMORY_MASK)] = entry


@inlined
def _look_up(tables: LatticeExcursions, block: ExcursionBlock, first: int, stop: int) -> None:
    """Note the entry of the table for each of those live excursions, or 0 if it has none yet."""
    n_states = tables.lattice.table.shape[1]
    for k in range(u64(first), u64(stop)):
        place = block.places[block.live[k]]
        clear, zone = _clearance(tables, place)
        row = tables.rows[u64(clear)]
        if row == _OWN:
            tables.entries[k] = tables.own[u64(_slot(tables.own, place)), 1]
        else:
            tables.entries[k] = tables.shared[u64(row + zone * n_states + (place & MEMORY_MASK))]


@inlined
def _leap(
    tables: LatticeExcursions, block: ExcursionBlock, rng: np.ndarray, first: int, count: int
) -> int:
    """Make a leap of each live excursion from ``first`` on, and return the first with no table.

    Each used word is replaced by the new place, for `keep_live` to read.
    """
    arena, words, places = tables.arena, block.words, block.places
    while first < count and tables.entries[u64(first)]:
        k = u64(first)
        i, code = block.live[k], draw(arena, tables.entries[k], words[k])
        block.lengths[i] += code & STEPS_MASK
        shift = leap_tables.take(tables.lattice, arena, code, rng, i)
        words[k] = places[i] = (places[i] & ~ENDING_MASK) + shift
        first += 1
    return first


interface.serves_one_cell(LatticeExcursions)


@provides(interface.move_block, LatticeExcursions)
def _move_block(
    tables: LatticeExcursions, block: ExcursionBlock, rng: np.ndarray, progress: Progress
) -> int:
    """Start a block with its first leap, or make one more leap of each live excursion."""
    lattice, counters = tables.lattice, tables.counters
    count, size = progress.live, progress.block_size
    work, first = 8 + (count or size), i64(0)
    fill_words(rng, block.words, count or size)
    if count == 0:
        if counters[_START_ENTRY] == 0:
            # Not the literal True, for which Numba would compile the helper a second time.
            _build(tables, (lattice.start << ENDING_BITS) + ALIVE, count == 0)
        entry = counters[_START_ENTRY]
        live = leap_tables.first_leap(lattice, tables.arena, entry, block, size, rng)
        progress.live = counters[_SURVIVORS] = live
        for k in range(live):
            tables.survivors[k] = block.live[k]
        return work
    stop = count
    while first < count:
        _look_up(tables, block, first, stop)
        if tables.entries[first] == 0:
            _build(tables, block.places[block.live[first]], count == 0)
            work, stop = work + _WORDS_PER_TABLE, first + 1
            continue
        first = _leap(tables, block, rng, first, count)
        stop = first + 1
    progress.live = keep_live(block, count)
    progress.pending_steps += progress.live
    if progress.live == 0:
        leap_tables.sites_to_keys(lattice, block.places, tables.survivors, counters[_SURVIVORS])
    return work


class LatticeSimulator(WalkerSimulator[LatticeWalker]):
    """Simulates a walker on a lattice of any dimension, with any walls."""

    @staticmethod
    def excursion_kernel(
        walker: LatticeWalker, start: Site, scale: float, arena: Arena, clock: Clock | None
    ) -> LatticeExcursions:
        """Return tables of leaps that are still empty. The kernel fills them as it needs them."""
        lattice = sites.lattice_steps(walker, start, clock)
        most_jumps, horizon = table_sizes(walker, scale)
        near, far = (min(horizon, longest[lattice.d - 1]) for longest in (_NEAR, _FAR))
        levels = np.searchsorted(_HORIZONS, np.arange(far + 1), "right") - 1
        n_states = lattice.table.shape[1]
        has_walls = not (lattice.open_below and lattice.open_above)
        return LatticeExcursions(
            lattice,
            most_jumps,
            near,
            plain=not (has_walls or lattice.threshold or lattice.zones.size),
            horizons=_HORIZONS[levels],
            rows=np.where(np.arange(far + 1) < near, _OWN, 2 * n_states * levels),
            shared=np.zeros(len(_HORIZONS) * 2 * n_states, np.int64),
            own=np.zeros((1 << _DIRECTORY_BITS, 2), np.int64),
            counters=np.zeros(4, np.int64),
            arena=arena,
            scratch=leap_tables.LeapScratch.allocate(most_jumps),
            entries=np.empty(MAX_BLOCK, np.int64),
            survivors=np.empty(MAX_BLOCK, np.uint32),
        )

    @staticmethod
    def step_kernel(walker: LatticeWalker, with_target: bool = True) -> LatticeSteps:
        """Return the lattice, with the rule and the probability of each jump."""
        return sites.lattice_steps(walker, walker.start, clock_of(walker), with_target)

    @staticmethod
    def coordinates(kernel: LatticeSteps, packed: np.ndarray) -> np.ndarray:
        """Unpack each site's bits into a row of coordinates."""
        shifted = packed[:, None] >> (kernel.bits * np.arange(kernel.d))
        return (shifted & ((1 << kernel.bits) - 1)) - (1 << (kernel.bits - 1))

    @classmethod
    def seconds_per_step(cls, process: LatticeWalker, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a jump. Leaps are shorter in more dimensions and continuous time."""
        slowness = process.d**2 * (4 if process.in_continuous_time else 1)
        return leap_seconds(slowness, values)
