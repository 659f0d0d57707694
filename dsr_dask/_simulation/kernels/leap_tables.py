"""List, store and draw the outcomes of a leap, in any space that can list a site's jumps.

The leap's distribution is propagated one step at a time, in a hash table of places.
`line_leap_tables.list_outcomes` does this on the infinite line. The two cannot be merged, since the
order of the outcomes fixes the released results of a seed.

A stored table is a shift for each outcome, which packs the change of site and the ending like a
place, and then the `alias` columns. An outcome's code packs where its shift is and 8 bits of steps.
On the continuous clock, the word after a shift is a float: the sum, over the leap, of the
probabilities that a reset was allowed.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels.alias import Arena, build_alias, draw
from dsr_dask._simulation.kernels.interface import ending_at, jump_count, jump_outcome, key_at
from dsr_dask._simulation.renewal.clock import draws_each_stay, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import ExcursionBlock, pick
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
# Scatters a number over 64 bits, so that it can be added to a label without meeting another.
_MIXER = 0x2545F4914F6CDD1D


class LeapScratch(NamedTuple):
    """Holds two generations of places, a hash table of the newer one, and the outcomes so far."""

    places: np.ndarray
    mass: np.ndarray
    allowed: np.ndarray
    labels: np.ndarray
    slots: np.ndarray
    numbers: np.ndarray
    codes: np.ndarray
    probabilities: np.ndarray
    shifts: np.ndarray
    sums: np.ndarray

    @classmethod
    def allocate(cls, most_jumps: int) -> "LeapScratch":
        """Return arrays for leaps that follow up to ``most_jumps`` jumps in one step."""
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
    """Return a label's slot in a hash table whose size is a power of 2 (Fibonacci hashing)."""
    mixed = (u64(label) ^ (u64(label) >> u64(29))) * u64(0x9E3779B97F4A7C15)
    return i64(mixed >> u64(40)) & (size - 1)


@inlined
def _deposit(
    scratch: LeapScratch,
    side: int,
    count: int,
    label: int,
    place: int,
    probability: float,
    allowed: float,
) -> int:
    """Add probability to the new generation's place with this label, and count its places."""
    if probability == 0:
        return count
    numbers, bits = scratch.numbers, bits_of(allowed)
    label += (bits ^ (bits >> 32)) * _MIXER
    slot = hashed(label, numbers.size)
    while numbers[slot] and scratch.labels[numbers[slot] - 1] != label:
        slot = (slot + 1) & (numbers.size - 1)
    if numbers[slot]:
        scratch.mass[side, numbers[slot] - 1] += probability
        return count
    numbers[slot], scratch.labels[count], scratch.slots[count] = count + 1, label, slot
    scratch.places[side, count], scratch.mass[side, count] = place, probability
    scratch.allowed[side, count] = allowed
    return count + 1


@helper
def _one_jump_on(space: Any, scratch: LeapScratch, side: int, live: int, ended: int) -> int:
    """Fill generation ``side`` from the live places of the other, and return its size."""
    count = i64(0)
    for i in range(live):
        place, weight = scratch.places[1 - side, i], scratch.mass[1 - side, i]
        site = (place >> ENDING_BITS) & SITE_MASK
        for jump in range(jump_count(space, site)):
            landing, probability, memory, allowed = jump_outcome(
                space, site, place & MEMORY_MASK, jump
            )
            reset = space.p_r * allowed * (memory >= 0)
            so_far = scratch.allowed[1 - side, i] + allowed if is_continuous(space.clock) else 0.0
            ending = OFF if memory < 0 else ending_at(space, landing)
            for is_reset in range(1 + (reset > 0)):
                how = RESET if is_reset else ending + memory * (ending == ALIVE)
                label = there = (landing << ENDING_BITS) + how
                if ended != APART and how < ALIVE:
                    label = (key_at(space, landing) * is_reset << ENDING_BITS) + how
                    there = label if ended == KEYED else there
                mass = weight * probability * (reset if is_reset else 1 - reset)
                count = _deposit(scratch, side, count, label, there, mass, so_far)
    for i in range(count):
        scratch.numbers[scratch.slots[i]] = 0
    return count


@helper
def list_outcomes(
    space: Any, scratch: LeapScratch, place: int, limits: tuple[int, int], ended: int
) -> int:
    """List the outcomes of one leap from ``place`` in ``scratch``, and return their number.

    ``limits`` are the most steps, and the most jumps to follow in one of them. ``ended`` is APART,
    MERGED or KEYED.
    """
    horizon, most_jumps = limits
    horizon = 1 if draws_each_stay(space.clock) else horizon
    scratch.places[0, 0], scratch.mass[0, 0], scratch.allowed[0, 0] = place, 1.0, 0.0
    live, count = i64(1), 0
    for steps in range(1, horizon + 1):
        side, going, jumps = steps % 2, 0.0, 0
        reached = _one_jump_on(space, scratch, side, live, ended)
        for i in range(reached):
            if scratch.places[side, i] & ALIVE:
                going += scratch.mass[side, i]
                jumps += jump_count(space, (scratch.places[side, i] >> ENDING_BITS) & SITE_MASK)
        last = steps == horizon or going < _ENOUGH or max(jumps, count) > most_jumps
        live = i64(0)
        for i in range(reached):
            found, probability = scratch.places[side, i], scratch.mass[side, i]
            if found & ALIVE and not last:
                scratch.places[side, live], scratch.mass[side, live] = found, probability
                scratch.allowed[side, live] = scratch.allowed[side, i]
                live += 1
            else:
                scratch.codes[count], scratch.probabilities[count] = steps, probability
                scratch.shifts[count] = found - (place & ~ENDING_MASK)
                scratch.sums[count] = scratch.allowed[side, i]
                count += 1
        if last:
            break
    return count


@helper
def most_words(count: int) -> int:
    """Return a bound on the words of the arena that a table of so many outcomes takes."""
    return 6 * count + 4


@allocating_helper
def write_table(
    space: Any, scratch: LeapScratch, count: int, arena: Arena, first: int
) -> tuple[int, int]:
    """Store the listed outcomes from the word ``first`` on. Return the entry and the next word."""
    for i in range(count):
        arena.words[first] = scratch.shifts[i]
        scratch.codes[i] += first << STEP_BITS
        first += 1
        if is_continuous(space.clock):
            arena.words[first], first = bits_of(scratch.sums[i]), first + 1
    bits = build_alias(scratch.codes, scratch.probabilities, count, arena, first)
    return (first << COLUMN_BITS) + bits, first + (2 << bits)


@inlined
def take(space: Any, arena: Arena, code: int, rng: np.ndarray, excursion: int) -> int:
    """Return the shift of the outcome with that code, and add its stays to the clock."""
    at = u64(code >> STEP_BITS)
    if is_continuous(space.clock):
        stay(space.clock, rng, excursion, from_bits(i64(arena.words[at + u64(1)])))
    return i64(arena.words[at])


@helper
def first_leap(
    space: Any, arena: Arena, entry: int, block: ExcursionBlock, size: int, rng: np.ndarray
) -> int:
    """Make the first leap of every excursion of a block, and return how many go on."""
    words, codes, lengths, places = block.words, block.codes, block.lengths, block.places
    for i in range(size):
        codes[i] = draw(arena, entry, words[i])
    for i in range(size):
        lengths[i] = codes[i] & STEPS_MASK
        places[i] = (space.start << ENDING_BITS) + take(space, arena, codes[i], rng, i)
    return pick(places, size, ALIVE, block.live)


@inlined
def sites_to_keys(space: Any, places: np.ndarray, excursions: np.ndarray, count: int) -> None:
    """Replace the site by its key, in the places of the first ``count`` of those excursions."""
    for k in range(count):
        place = places[excursions[k]]
        key = key_at(space, (place >> ENDING_BITS) & SITE_MASK)
        places[excursions[k]] = (key << ENDING_BITS) + (place & ENDING_MASK)
