"""A lattice as a space for waves: excursions leap, by alias tables that are built when needed.

Far from the target, the walls and a window's edge, all sites share their tables, and a leap is no
longer than that clearance. Other sites have tables of their own. So has the start, for a long leap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._jit import allocating_helper, helper, inlined
from dsr_dask._simulation import lattice as sites
from dsr_dask._simulation.lattice import NOWHERE, Lattice
from dsr_dask._simulation.leaps import build_alias, draw
from dsr_dask._simulation.packing import (
    ALIVE,
    COLUMN_BITS,
    ENDING_BITS,
    ENDING_MASK,
    MEMORY_MASK,
    OFF,
    RESET,
    SITE_MASK,
    STEP_BITS,
    STEPS_MASK,
)
from dsr_dask._simulation.random import fill_words
from dsr_dask._simulation.spaces import fly, provides
from dsr_dask._simulation.waves import LIVE, PENDING_STEPS, WAVE_SIZE, Wave, pick

# (steps that the cell has reached, most states at the end of the start's leap, longest other leap).
# Long leaps are faster but their tables take longer to build.
_EFFORTS = ((2**26, 4096, 32), (2**23, 1024, 16), (2**19, 256, 8), (2**15, 64, 4), (0, 16, 2))
# By dimension: the longest leap from a site's own table, and from a shared one.
_NEAR, _FAR = (32, 4, 2), (32, 12, 6)
_FROM_START, _ENOUGH = 126, 0.01
_HORIZONS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_DIRECTORY_BITS, _SCRATCH_BITS = 16, 17
_START_ENTRY, _WORDS_USED, _SLOTS_USED = range(3)
_WORDS_PER_TABLE = 4096
_Index: Any = np.uint64
_Int: Any = np.int64


class Scratch(NamedTuple):
    """For building a table: two generations of places, a hash table of the newer, the outcomes."""

    places: np.ndarray
    mass: np.ndarray
    labels: np.ndarray
    slots: np.ndarray
    numbers: np.ndarray
    codes: np.ndarray
    chances: np.ndarray
    shifts: np.ndarray


class Leaper(NamedTuple):
    lattice: Lattice
    most_states: int
    near: int
    # For each clearance, the longest of the horizons within it, by number.
    levels: np.ndarray
    # Entries, or 0: by level, zone and memory; and as pairs of place and entry in a hash table.
    shared: np.ndarray
    own: np.ndarray
    counters: np.ndarray
    # A table is its columns, then a shift for each outcome: | change of site | ending: 16 |.
    # An outcome's code is | where its shift is | steps: 8 |.
    arena: np.ndarray
    halves: np.ndarray
    scratch: Scratch


def effort(scale: float) -> tuple[int, int]:
    return next((states, horizon) for least, states, horizon in _EFFORTS if scale >= least)


def new_leaper(lattice: Lattice, most_states: int, horizon: int, arena: np.ndarray) -> Leaper:
    near, far = (min(horizon, longest[lattice.d - 1]) for longest in (_NEAR, _FAR))
    generation, outcomes = (
        4 * lattice.d * (most_states + 1),
        2 * (4 + 8 * lattice.d) * (most_states + 1),
    )
    scratch = Scratch(
        np.empty((2, generation), np.int64),
        np.empty((2, generation)),
        labels=np.empty(generation, np.int64),
        slots=np.empty(generation, np.int64),
        numbers=np.zeros(1 << min(_SCRATCH_BITS, (2 * generation).bit_length()), np.int32),
        codes=np.empty(outcomes, np.int64),
        chances=np.empty(outcomes),
        shifts=np.empty(outcomes, np.int64),
    )
    return Leaper(
        lattice,
        most_states,
        near,
        levels=np.searchsorted(_HORIZONS, np.arange(far + 1), "right") - 1,
        shared=np.zeros((len(_HORIZONS), 2, lattice.table.shape[1]), np.int64),
        own=np.zeros((1 << _DIRECTORY_BITS, 2), np.int64),
        counters=np.zeros(3, np.int64),
        arena=arena,
        halves=arena.view(np.int32),
        scratch=scratch,
    )


@helper
def _hashed(label: int, size: int) -> int:
    mixed = (_Index(label) ^ (_Index(label) >> _Index(29))) * _Index(0x9E3779B97F4A7C15)
    return _Int(mixed >> _Index(40)) & (size - 1)


@inlined
def _deposit(scratch: Scratch, side: int, count: int, label: int, place: int, chance: float) -> int:
    """Add to the new generation's place with this label. Returns how many places it has."""
    if chance == 0:
        return count
    numbers = scratch.numbers
    slot = _hashed(label, numbers.size)
    while numbers[slot] and scratch.labels[numbers[slot] - 1] != label:
        slot = (slot + 1) & (numbers.size - 1)
    if numbers[slot]:
        scratch.mass[side, numbers[slot] - 1] += chance
        return count
    numbers[slot], scratch.labels[count], scratch.slots[count] = count + 1, label, slot
    scratch.places[side, count], scratch.mass[side, count] = place, chance
    return count + 1


@helper
def _one_jump_on(lattice: Lattice, scratch: Scratch, side: int, live: int, merge: bool) -> int:
    """With ``merge``, resets at one distance become one outcome."""
    count, jumps = _Int(0), lattice.moves.shape[1]
    for i in range(live):
        place, weight = scratch.places[1 - side, i], scratch.mass[1 - side, i]
        site, memory = (place >> ENDING_BITS) & SITE_MASK, place & MEMORY_MASK
        for jump in range(jumps):
            chance, landing = (
                weight * lattice.moves[memory, jump],
                sites.landing(lattice, site, jump),
            )
            at = sites.zone(lattice, landing) if landing != NOWHERE else 0, memory, jump
            there = landing << ENDING_BITS
            if landing == NOWHERE or lattice.table[at] < 0:
                count = _deposit(
                    scratch, side, count, _Int(OFF), (site << ENDING_BITS) + OFF, chance
                )
                continue
            reset = lattice.p_r * lattice.chances[at]
            if reset:
                label = sites.key(lattice, landing) << ENDING_BITS if merge else there
                count = _deposit(scratch, side, count, label, there + RESET, chance * reset)
            ending = sites.ending(lattice, landing)
            there += ending + lattice.table[at] * (ending == ALIVE)
            label = there if ending == ALIVE or not merge else ending
            count = _deposit(scratch, side, count, label, there, chance * (1 - reset))
    for i in range(count):
        scratch.numbers[scratch.slots[i]] = 0
    return count


@helper
def _list_outcomes(leaper: Leaper, place: int, horizon: int, most_states: int, merge: bool) -> int:
    """The horizon is drawn in once the states are too many, or few walkers are left."""
    scratch, origin = leaper.scratch, place & ~ENDING_MASK
    scratch.places[0, 0], scratch.mass[0, 0] = place, 1.0
    live, count = _Int(1), 0
    for steps in range(1, horizon + 1):
        side, going, alive = steps % 2, 0.0, 0
        born = _one_jump_on(leaper.lattice, scratch, side, live, merge)
        for i in range(born):
            if scratch.places[side, i] & ALIVE:
                going, alive = going + scratch.mass[side, i], alive + 1
        last = steps == horizon or going < _ENOUGH or alive > most_states or count > 4 * most_states
        live = _Int(0)
        for i in range(born):
            found, chance = scratch.places[side, i], scratch.mass[side, i]
            if found & ALIVE and not last:
                scratch.places[side, live], scratch.mass[side, live] = found, chance
                live += 1
            else:
                scratch.codes[count], scratch.chances[count] = steps, chance
                scratch.shifts[count] = found - origin
                count += 1
        if last:
            break
    return count


@inlined
def _clearance(lattice: Lattice, site: int) -> tuple[int, int]:
    """How many jumps surely meet nothing special, and the zone that they stay in."""
    if lattice.zones.size:
        return 0, 0
    to_target, clear, bits = 0, 1 << 20, lattice.bits
    for axis in range(lattice.d):
        x = sites.coordinate(site, bits, axis)
        to_target += abs(x - sites.coordinate(lattice.target, bits, axis))
        clear = min(clear, x - lattice.lower, lattice.upper - x)
    clear, zone = min(clear, to_target) - 1, 0
    if lattice.threshold:
        key, edge = sites.key(lattice, site), lattice.threshold
        gap = math.sqrt(key) - math.sqrt(edge) if lattice.d > 1 else float(key - edge)
        clear, zone = min(clear, int(abs(gap) - 1e-6)), int(key >= edge)
    return clear, zone


@helper
def _slot(own: np.ndarray, place: int) -> int:
    slot = _hashed(place, len(own))
    while own[_Index(slot), 0] != place and own[_Index(slot), 0]:
        slot = (slot + 1) & (len(own) - 1)
    return slot


@allocating_helper
def _build(leaper: Leaper, place: int, is_start: bool) -> None:
    scratch, counters, arena = leaper.scratch, leaper.counters, leaper.arena
    clear, zone = _clearance(leaper.lattice, (place >> ENDING_BITS) & SITE_MASK)
    is_own = is_start or clear < leaper.near
    level = leaper.levels[min(max(clear, 0), leaper.levels.size - 1)]
    horizon = _FROM_START if is_start else leaper.near if is_own else _HORIZONS[level]
    most_states = leaper.most_states if is_start else max(leaper.most_states // 8, 16)
    count = _list_outcomes(leaper, place, horizon, most_states, is_own)
    if counters[_WORDS_USED] + 5 * count + 4 > arena.size or 2 * counters[_SLOTS_USED] > len(
        leaper.own
    ):
        leaper.shared.fill(0)
        leaper.own.fill(0)
        counters.fill(0)
    first = counters[_WORDS_USED]
    for i in range(count):
        arena[first + i] = scratch.shifts[i]
        scratch.codes[i] += (first + i) << STEP_BITS
    bits = build_alias(scratch.codes, scratch.chances, count, arena, leaper.halves, first + count)
    entry = ((first + count) << COLUMN_BITS) + bits
    counters[_WORDS_USED] += count + (2 << bits)
    if is_start:
        counters[_START_ENTRY] = entry
    elif is_own:
        slot = _slot(leaper.own, place)
        leaper.own[slot, 0], leaper.own[slot, 1] = place, entry
        counters[_SLOTS_USED] += 1
    else:
        leaper.shared[level, zone, place & MEMORY_MASK] = entry


@helper
def _launch(leaper: Leaper, wave: Wave, size: int) -> int:
    arena, halves, entry = leaper.arena, leaper.halves, leaper.counters[_START_ENTRY]
    words, codes, lengths, places = wave.words, wave.codes, wave.lengths, wave.places
    start = leaper.lattice.start << ENDING_BITS
    for i in range(size):
        codes[i] = draw(arena, halves, entry, words[i])
    for i in range(size):
        lengths[i] = codes[i] & STEPS_MASK
        places[i] = start + _Int(arena[_Index(codes[i] >> STEP_BITS)])
    return pick(places, size, ALIVE, wave.live)


@helper
def _leap(leaper: Leaper, wave: Wave, first: int, count: int) -> int:
    """One more leap for live excursions from ``first`` on, until a table is missing.

    Each used word is replaced by the new place, for ``pick`` to read.
    """
    lattice, arena, halves, own, shared = (
        leaper.lattice,
        leaper.arena,
        leaper.halves,
        leaper.own,
        leaper.shared,
    )
    words, lengths, places, live, levels = (
        wave.words,
        wave.lengths,
        wave.places,
        wave.live,
        leaper.levels,
    )
    while first < count:
        i = live[_Index(first)]
        place = places[i]
        clear, zone = _clearance(lattice, (place >> ENDING_BITS) & SITE_MASK)
        if clear < leaper.near:
            entry = own[_Index(_slot(own, place)), 1]
        else:
            level = levels[_Index(min(clear, levels.size - 1))]
            entry = shared[_Index(level), _Index(zone), _Index(place & MEMORY_MASK)]
        if entry == 0:
            break
        code = draw(arena, halves, entry, words[_Index(first)])
        lengths[i] += code & STEPS_MASK
        words[_Index(first)] = places[i] = (place & ~ENDING_MASK) + _Int(
            arena[_Index(code >> STEP_BITS)]
        )
        first += 1
    return first


@provides(fly, Leaper)
def _fly(leaper: Leaper, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    count, size = progress[LIVE], progress[WAVE_SIZE]
    work = 8 + (count or size)
    fill_words(rng, wave.words, count or size)
    first = _leap(leaper, wave, _Int(0), count)
    while first < count or leaper.counters[_START_ENTRY] == count == 0:
        place = (
            wave.places[wave.live[first]]
            if count
            else (leaper.lattice.start << ENDING_BITS) + ALIVE
        )
        _build(leaper, place, count == 0)
        first, work = _leap(leaper, wave, first, count), work + _WORDS_PER_TABLE
    if count == 0:
        progress[LIVE] = _launch(leaper, wave, size)
    else:
        progress[LIVE] = pick(wave.words, count, ALIVE, wave.picked)
        for i in range(progress[LIVE]):
            wave.live[i] = wave.live[wave.picked[i]]
        progress[PENDING_STEPS] += progress[LIVE]
    for i in range(size * (progress[LIVE] == 0)):
        place = wave.places[i]
        key = sites.key(leaper.lattice, (place >> ENDING_BITS) & SITE_MASK)
        wave.places[i] = (key << ENDING_BITS) + (place & ENDING_MASK)
    return work
