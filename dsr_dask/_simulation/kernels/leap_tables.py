"""The alias table of one leap, in any space that can list the jumps out of a site.

A table is a shift for each outcome, | change of site | ending: 16 |, and then its columns. An
outcome's code is | where its shift is | steps: 8 |. On the continuous clock, the word after a shift
is a float: the sum, over the leap, of the chances that a reset was allowed.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._simulation.kernels.interface import branch, branches, ending_at, key_at
from dsr_dask._simulation.kernels.line_leaps import build_alias, draw
from dsr_dask._simulation.renewal.clock import draws_each_stay, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import Wave, pick
from dsr_dask._simulation.renewal.packing import (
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

# Ended outcomes keep their sites; or those at one distance become one; or they hold its key.
APART, MERGED, KEYED = range(3)
FROM_START = 126
_ENOUGH = 0.01
# Spreads a number over 64 bits, so that it can be added to a label without meeting another.
_MIXER = 0x2545F4914F6CDD1D
_Index: Any = np.uint64
_Int: Any = np.int64


class Scratch(NamedTuple):
    """Two generations of places, a hash table of the newer one, and the outcomes so far."""

    places: np.ndarray
    mass: np.ndarray
    allowed: np.ndarray
    labels: np.ndarray
    slots: np.ndarray
    numbers: np.ndarray
    codes: np.ndarray
    chances: np.ndarray
    shifts: np.ndarray
    sums: np.ndarray

    @classmethod
    def for_jumps(cls, most_jumps: int) -> "Scratch":
        generation, outcomes = 2 * most_jumps, 6 * most_jumps
        return cls(
            np.empty((2, generation), np.int64),
            np.empty((2, generation)),
            np.empty((2, generation)),
            np.empty(generation, np.int64),
            np.empty(generation, np.int64),
            np.zeros(1 << generation.bit_length(), np.int32),
            np.empty(outcomes, np.int64),
            np.empty(outcomes),
            np.empty(outcomes, np.int64),
            np.empty(outcomes),
        )


@helper
def hashed(label: int, size: int) -> int:
    mixed = (_Index(label) ^ (_Index(label) >> _Index(29))) * _Index(0x9E3779B97F4A7C15)
    return _Int(mixed >> _Index(40)) & (size - 1)


@inlined
def _deposit(
    scratch: Scratch, side: int, count: int, label: int, place: int, chance: float, allowed: float
) -> int:
    """Add to the new generation's place with this label. Returns how many places it has."""
    if chance == 0:
        return count
    numbers, bits = scratch.numbers, bits_of(allowed)
    label += (bits ^ (bits >> 32)) * _MIXER
    slot = hashed(label, numbers.size)
    while numbers[slot] and scratch.labels[numbers[slot] - 1] != label:
        slot = (slot + 1) & (numbers.size - 1)
    if numbers[slot]:
        scratch.mass[side, numbers[slot] - 1] += chance
        return count
    numbers[slot], scratch.labels[count], scratch.slots[count] = count + 1, label, slot
    scratch.places[side, count], scratch.mass[side, count] = place, chance
    scratch.allowed[side, count] = allowed
    return count + 1


@helper
def _one_jump_on(space: Any, scratch: Scratch, side: int, live: int, ended: int) -> int:
    count = _Int(0)
    for i in range(live):
        place, weight = scratch.places[1 - side, i], scratch.mass[1 - side, i]
        site = (place >> ENDING_BITS) & SITE_MASK
        for jump in range(branches(space, site)):
            landing, chance, memory, allowed = branch(space, site, place & MEMORY_MASK, jump)
            reset = space.p_r * allowed * (memory >= 0)
            so_far = scratch.allowed[1 - side, i] + allowed if is_continuous(space.clock) else 0.0
            ending = OFF if memory < 0 else ending_at(space, landing)
            for is_reset in range(1 + (reset > 0)):
                how = RESET if is_reset else ending + memory * (ending == ALIVE)
                label = there = (landing << ENDING_BITS) + how
                if ended != APART and how < ALIVE:
                    label = (key_at(space, landing) * is_reset << ENDING_BITS) + how
                    there = label if ended == KEYED else there
                share = weight * chance * (reset if is_reset else 1 - reset)
                count = _deposit(scratch, side, count, label, there, share, so_far)
    for i in range(count):
        scratch.numbers[scratch.slots[i]] = 0
    return count


@helper
def list_outcomes(
    space: Any, scratch: Scratch, place: int, limits: tuple[int, int], ended: int
) -> int:
    """The limits are the most steps, and the most jumps to follow in one of them."""
    horizon, most_jumps = limits
    horizon = 1 if draws_each_stay(space.clock) else horizon
    scratch.places[0, 0], scratch.mass[0, 0], scratch.allowed[0, 0] = place, 1.0, 0.0
    live, count = _Int(1), 0
    for steps in range(1, horizon + 1):
        side, going, jumps = steps % 2, 0.0, 0
        born = _one_jump_on(space, scratch, side, live, ended)
        for i in range(born):
            if scratch.places[side, i] & ALIVE:
                going += scratch.mass[side, i]
                jumps += branches(space, (scratch.places[side, i] >> ENDING_BITS) & SITE_MASK)
        last = steps == horizon or going < _ENOUGH or max(jumps, count) > most_jumps
        live = _Int(0)
        for i in range(born):
            found, chance = scratch.places[side, i], scratch.mass[side, i]
            if found & ALIVE and not last:
                scratch.places[side, live], scratch.mass[side, live] = found, chance
                scratch.allowed[side, live] = scratch.allowed[side, i]
                live += 1
            else:
                scratch.codes[count], scratch.chances[count] = steps, chance
                scratch.shifts[count] = found - (place & ~ENDING_MASK)
                scratch.sums[count] = scratch.allowed[side, i]
                count += 1
        if last:
            break
    return count


@helper
def most_words(count: int) -> int:
    return 6 * count + 4


@allocating_helper
def write_table(
    space: Any, scratch: Scratch, count: int, arena: np.ndarray, halves: np.ndarray, first: int
) -> tuple[int, int]:
    """Its entry, and the first word after it."""
    for i in range(count):
        arena[first] = scratch.shifts[i]
        scratch.codes[i] += first << STEP_BITS
        first += 1
        if is_continuous(space.clock):
            arena[first], first = bits_of(scratch.sums[i]), first + 1
    bits = build_alias(scratch.codes, scratch.chances, count, arena, halves, first)
    return (first << COLUMN_BITS) + bits, first + (2 << bits)


@inlined
def take(space: Any, arena: np.ndarray, code: int, rng: np.ndarray, excursion: int) -> int:
    """An outcome's shift. The clock is told of its stays."""
    at = _Index(code >> STEP_BITS)
    if is_continuous(space.clock):
        stay(space.clock, rng, excursion, from_bits(_Int(arena[at + _Index(1)])))
    return _Int(arena[at])


@helper
def launch(
    space: Any,
    arena: np.ndarray,
    halves: np.ndarray,
    entry: int,
    wave: Wave,
    size: int,
    rng: np.ndarray,
) -> int:
    """The first leap of every excursion. Returns how many go on."""
    words, codes, lengths, places = wave.words, wave.codes, wave.lengths, wave.places
    for i in range(size):
        codes[i] = draw(arena, halves, entry, words[i])
    for i in range(size):
        lengths[i] = codes[i] & STEPS_MASK
        places[i] = (space.start << ENDING_BITS) + take(space, arena, codes[i], rng, i)
    return pick(places, size, ALIVE, wave.live)
