"""A lattice as a space for waves: excursions leap, by alias tables that are built when needed.

Far from the target, the walls and a window's edge, all sites share their tables, and a leap is no
longer than that clearance. Other sites have tables of their own. So has the start, for a long leap.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._model.processes.on_sites import LatticeWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.kernels import lattice as sites
from dsr_dask._simulation.kernels import leap_tables
from dsr_dask._simulation.kernels.interface import aim, already_aimed, fly, provides
from dsr_dask._simulation.kernels.lattice import Lattice
from dsr_dask._simulation.kernels.line_leaps import draw
from dsr_dask._simulation.renewal.clock import Clock, clock_of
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
    MEMORY_MASK,
    SITE_MASK,
    STEPS_MASK,
)
from dsr_dask._simulation.renewal.walker_simulator import WalkerSimulator, effort, leap_seconds
from dsr_dask._simulation.rng.xoshiro import fill_words

# By dimension: the longest leap from a site's own table, and from a shared one.
_NEAR, _FAR = (32, 2, 1), (32, 16, 8)
_HORIZONS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
# The start's leap is used most, so it may follow this many times as many jumps as any other.
_START_SHARE, _MOST_JUMPS = 8, 4096
_DIRECTORY_BITS = 16
_START_ENTRY, _WORDS_USED, _SLOTS_USED, _SURVIVORS = range(4)
_WORDS_PER_TABLE = 4096
# On an open lattice, no leap from so near the target passes what the bits can hold.
_SAFE = 1000
_OWN = -1
_Index: Any = np.uint64
_Int: Any = np.int64


class Leaper(NamedTuple):
    lattice: Lattice
    most_jumps: int
    near: int
    # Whether the target is all that there is to meet.
    plain: bool
    # For each clearance: the longest of the horizons within it, and where its entries start.
    horizons: np.ndarray
    rows: np.ndarray
    # Entries, or 0: by horizon, zone and memory; and as pairs of place and entry in a hash table.
    shared: np.ndarray
    own: np.ndarray
    counters: np.ndarray
    arena: np.ndarray
    halves: np.ndarray
    scratch: leap_tables.Scratch
    # For each live excursion, its entry; and those that the first leap did not end.
    entries: np.ndarray
    survivors: np.ndarray


def new_leaper(lattice: Lattice, most_jumps: int, horizon: int, arena: np.ndarray) -> Leaper:
    near, far = (min(horizon, longest[lattice.d - 1]) for longest in (_NEAR, _FAR))
    levels, memories = (
        np.searchsorted(_HORIZONS, np.arange(far + 1), "right") - 1,
        lattice.table.shape[1],
    )
    has_walls = not (lattice.open_below and lattice.open_above)
    return Leaper(
        lattice,
        most_jumps,
        near,
        plain=not (has_walls or lattice.threshold or lattice.zones.size),
        horizons=_HORIZONS[levels],
        rows=np.where(np.arange(far + 1) < near, _OWN, 2 * memories * levels),
        shared=np.zeros(len(_HORIZONS) * 2 * memories, np.int64),
        own=np.zeros((1 << _DIRECTORY_BITS, 2), np.int64),
        counters=np.zeros(4, np.int64),
        arena=arena,
        halves=arena.view(np.int32),
        scratch=leap_tables.Scratch.for_jumps(most_jumps),
        entries=np.empty(WAVE, np.int64),
        survivors=np.empty(WAVE, np.uint32),
    )


@inlined
def _clearance(leaper: Leaper, place: int) -> tuple[int, int]:
    """How many jumps surely meet nothing special, and the zone that they stay in."""
    lattice, site = leaper.lattice, (place >> ENDING_BITS) & SITE_MASK
    clear, zone = sites.jumps_between(lattice, site, lattice.target) - 1, 0
    if not leaper.plain or clear > _SAFE:
        for axis in range(lattice.d):
            x = sites.coordinate(site, lattice.bits, axis)
            clear = min(clear, x - lattice.lower - 1, lattice.upper - x - 1)
        if lattice.threshold:
            key, edge = sites.key(lattice, site), lattice.threshold
            gap = math.sqrt(key) - math.sqrt(edge) if lattice.d > 1 else float(key - edge)
            clear, zone = min(clear, int(abs(gap) - 1e-6)), int(key >= edge)
        clear = max(clear, 0) * (lattice.zones.size == 0)
    return min(clear, leaper.rows.size - 1), zone


@helper
def _slot(own: np.ndarray, place: int) -> int:
    slot = leap_tables.hashed(place, len(own))
    while own[_Index(slot), 0] != place and own[_Index(slot), 0]:
        slot = (slot + 1) & (len(own) - 1)
    return slot


@allocating_helper
def _build(leaper: Leaper, place: int, is_start: bool) -> None:
    counters, (clear, zone) = leaper.counters, _clearance(leaper, place)
    limits, ended = (
        (leaper.horizons[clear], min(max(leaper.most_jumps // _START_SHARE, 32), _MOST_JUMPS)),
        leap_tables.APART,
    )
    if is_start:
        limits, ended = (leap_tables.FROM_START, leaper.most_jumps), leap_tables.KEYED
    elif clear < leaper.near:
        limits, ended = (leaper.near, limits[1]), leap_tables.MERGED
    count = leap_tables.list_outcomes(leaper.lattice, leaper.scratch, place, limits, ended)
    crowded = 2 * counters[_SLOTS_USED] > len(leaper.own)
    if crowded or counters[_WORDS_USED] + leap_tables.most_words(count) > leaper.arena.size:
        leaper.shared.fill(0)
        leaper.own.fill(0)
        leaper.entries.fill(0)
        counters[_START_ENTRY] = counters[_WORDS_USED] = counters[_SLOTS_USED] = 0
    entry, counters[_WORDS_USED] = leap_tables.write_table(
        leaper.lattice, leaper.scratch, count, leaper.arena, leaper.halves, counters[_WORDS_USED]
    )
    if is_start:
        counters[_START_ENTRY] = entry
    elif clear < leaper.near:
        slot = _slot(leaper.own, place)
        leaper.own[slot, 0], leaper.own[slot, 1] = place, entry
        counters[_SLOTS_USED] += 1
    else:
        leaper.shared[
            leaper.rows[clear] + zone * leaper.lattice.table.shape[1] + (place & MEMORY_MASK)
        ] = entry


@inlined
def _look_up(leaper: Leaper, wave: Wave, first: int, stop: int) -> None:
    memories = leaper.lattice.table.shape[1]
    for k in range(_Index(first), _Index(stop)):
        place = wave.places[wave.live[k]]
        clear, zone = _clearance(leaper, place)
        row = leaper.rows[_Index(clear)]
        if row == _OWN:
            leaper.entries[k] = leaper.own[_Index(_slot(leaper.own, place)), 1]
        else:
            leaper.entries[k] = leaper.shared[_Index(row + zone * memories + (place & MEMORY_MASK))]


@inlined
def _leap(leaper: Leaper, wave: Wave, rng: np.ndarray, first: int, count: int) -> int:
    """One more leap for live excursions from ``first`` on, until a table is missing.

    Each used word is replaced by the new place, for `keep_live` to read.
    """
    arena, words, places = leaper.arena, wave.words, wave.places
    while first < count and leaper.entries[_Index(first)]:
        k = _Index(first)
        i, code = wave.live[k], draw(arena, leaper.halves, leaper.entries[k], words[k])
        wave.lengths[i] += code & STEPS_MASK
        shift = leap_tables.take(leaper.lattice, arena, code, rng, i)
        words[k] = places[i] = (places[i] & ~ENDING_MASK) + shift
        first += 1
    return first


provides(aim, Leaper)(already_aimed)


@provides(fly, Leaper)
def _fly(leaper: Leaper, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    count, size, counters, start = (
        progress[LIVE],
        progress[WAVE_SIZE],
        leaper.counters,
        leaper.lattice.start,
    )
    work, first = 8 + (count or size), _Int(0)
    fill_words(rng, wave.words, count or size)
    if count == 0:
        if counters[_START_ENTRY] == 0:
            _build(leaper, (start << ENDING_BITS) + ALIVE, count == 0)
        live = leap_tables.launch(
            leaper.lattice, leaper.arena, leaper.halves, counters[_START_ENTRY], wave, size, rng
        )
        progress[LIVE] = counters[_SURVIVORS] = live
        for k in range(live):
            leaper.survivors[k] = wave.live[k]
        return work
    stop = count
    while first < count:
        _look_up(leaper, wave, first, stop)
        if leaper.entries[first] == 0:
            _build(leaper, wave.places[wave.live[first]], count == 0)
            work, stop = work + _WORDS_PER_TABLE, first + 1
            continue
        first = _leap(leaper, wave, rng, first, count)
        stop = first + 1
    progress[LIVE] = keep_live(wave, count)
    progress[PENDING_STEPS] += progress[LIVE]
    for k in range(counters[_SURVIVORS] * (progress[LIVE] == 0)):
        place = wave.places[leaper.survivors[k]]
        key = sites.key(leaper.lattice, (place >> ENDING_BITS) & SITE_MASK)
        wave.places[leaper.survivors[k]] = (key << ENDING_BITS) + (place & ENDING_MASK)
    return work


class LatticeSimulator(WalkerSimulator[LatticeWalker]):
    """Simulates a walker on a lattice of any dimension, with any walls."""

    @staticmethod
    def excursion_kernel(
        walker: LatticeWalker, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
    ) -> Leaper:
        """Return tables of leaps that are still empty. The kernel fills them as it needs them."""
        return new_leaper(sites.lattice_of(walker, start, clock), *effort(walker, scale), arena)

    @staticmethod
    def step_kernel(walker: LatticeWalker, with_target: bool = True) -> Lattice:
        """Return the lattice, with the rule and the probability of each jump."""
        return sites.lattice_of(walker, walker.start, clock_of(walker), with_target)

    @staticmethod
    def coordinates(kernel: Lattice, packed: np.ndarray) -> np.ndarray:
        """Unpack each site's bits into a row of coordinates."""
        return sites.coordinates(kernel, packed)

    @classmethod
    def seconds_per_step(cls, process: LatticeWalker, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a jump. Leaps are shorter in more dimensions and continuous time."""
        slowness = process.d**2 * (4 if process.in_continuous_time else 1)
        return leap_seconds(slowness, values)
