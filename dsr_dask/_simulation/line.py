"""The open line as a space: excursions leap, by alias tables that are built when first needed."""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._jit import helper
from dsr_dask._simulation.leaps import Law, build_alias, draw, list_outcomes
from dsr_dask._simulation.packing import (
    ALIVE,
    COLUMN_BITS,
    ENDING_BITS,
    MEMORY_MASK,
    STEP_BITS,
    STEPS_MASK,
)
from dsr_dask._simulation.random import fill_words
from dsr_dask._simulation.spaces import fly, provides
from dsr_dask._simulation.waves import LIVE, PENDING_STEPS, WAVE_SIZE, Wave, keep_live, pick

# (steps that the cell has reached, horizon, horizon from the start). Long leaps are faster but
# their tables take longer to build, so they wait until the cell is large enough to repay them.
_HORIZONS = ((2**26, 32, 126), (2**23, 24, 96), (2**19, 16, 48), (2**15, 8, 24), (0, 4, 12))
_WORDS_PER_TABLE = 4096
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


class Line(NamedTuple):
    law: Law
    horizon: int
    origin_horizon: int
    # Sites that look alike within a horizon share a row of the directory: all those below
    # `lowest`, and the `plain_length` sites after `plain_start`.
    lowest: int
    plain_start: int
    plain_length: int
    # An entry for each row and memory, or 0. The last two slots are the start's entry and the
    # number of words in use.
    directory: np.ndarray
    arena: np.ndarray
    halves: np.ndarray
    # Scratch for building a table.
    codes: np.ndarray
    chances: np.ndarray
    mass: np.ndarray
    states: np.ndarray


def horizons(states: int, scale: float) -> tuple[int, int]:
    """``scale`` is about the number of steps that the cell has reached."""
    if states > 2**14:  # Too many for long leaps to fit the arena.
        scale = min(scale, 2**15)
    return next(row[1:] for row in _HORIZONS if scale >= row[0])


def new_line(law: Law, horizon: int, origin_horizon: int, arena: np.ndarray) -> Line:
    edge, memories = len(law.table) // 2, law.table.shape[1]
    near_target = law.target - horizon - 1
    lowest = min(-edge - horizon, near_target) if edge else near_target
    plain_start = edge + horizon if edge else law.target
    plain_length = max(near_target - plain_start, 0)
    rows, states = law.target - lowest - plain_length, 2 * (origin_horizon + 1) * memories
    most_outcomes = (origin_horizon + 1) * (2 * origin_horizon + memories)
    return Line(
        law,
        horizon,
        origin_horizon,
        lowest,
        plain_start,
        plain_length,
        directory=np.zeros(rows * memories + 2, np.int64),
        arena=arena,
        halves=arena.view(np.int32),
        codes=np.empty(2 * most_outcomes, np.int64),
        chances=np.empty(2 * most_outcomes),
        mass=np.zeros(states),
        states=np.empty(states, np.int64),
    )


@helper
def _build(line: Line, slot: int, x: int, memory: int) -> None:
    directory, codes, chances = line.directory, line.codes, line.chances
    # Where resets are frequent, a short first leap ends nearly all and its table stays in cache.
    horizon, enough = line.horizon, 0.0
    if slot == directory.size - 2:
        horizon, enough = line.origin_horizon, 0.01
    count = list_outcomes(
        line.law, x, memory, horizon, enough, codes, chances, line.mass, line.states
    )
    if directory[-1] + 4 * count > line.arena.size:
        for i in range(directory.size):
            directory[i] = 0
    bits = build_alias(codes, chances, count, line.arena, line.halves, directory[-1])
    directory[slot] = (directory[-1] << COLUMN_BITS) + bits
    directory[-1] += 2 << bits


@helper
def _launch(line: Line, wave: Wave, size: int) -> int:
    """The first leap of every excursion. Returns how many go on."""
    arena, halves, entry = line.arena, line.halves, line.directory[-2]
    words, codes, lengths, places = wave.words, wave.codes, wave.lengths, wave.places
    start = line.law.start << ENDING_BITS
    for i in range(size):
        codes[i] = draw(arena, halves, entry, words[i])
    for i in range(size):
        lengths[i], places[i] = codes[i] & STEPS_MASK, start + (codes[i] >> STEP_BITS)
    return pick(places, size, ALIVE, wave.live)


@helper
def _leap(line: Line, memories: int, wave: Wave, first: int, count: int) -> tuple[int, int]:
    """One more leap for live excursions from ``first`` on, until a slot's table is missing.

    Each used word is replaced by the new place, for ``pick`` to read.
    """
    arena, halves, directory = line.arena, line.halves, line.directory
    words, lengths, places, live = wave.words, wave.lengths, wave.places, wave.live
    lowest, plain_start, plain_length = line.lowest, line.plain_start, line.plain_length
    slot = 0
    while first < count:
        i = live[_Index(first)]
        x = places[i] >> ENDING_BITS
        row = max(x - lowest, 0) - min(max(x - plain_start, 0), plain_length)
        slot = row * memories + (places[i] & MEMORY_MASK)
        entry = directory[_Index(slot)]
        if entry == 0:
            break
        code = draw(arena, halves, entry, words[_Index(first)])
        lengths[i] += code & STEPS_MASK
        words[_Index(first)] = places[i] = (x << ENDING_BITS) + (code >> STEP_BITS)
        first += 1
    return first, slot


@provides(fly, Line)
def _fly(line: Line, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    zero = _Int(0)  # A literal 0 would have Numba compile each helper twice.
    count, memories = progress[LIVE], line.law.table.shape[1]
    if count == 0:
        if line.directory[-2] == 0:
            _build(line, line.directory.size - 2, line.law.start, zero)
        fill_words(rng, wave.words, progress[WAVE_SIZE])
        progress[LIVE] = _launch(line, wave, progress[WAVE_SIZE])
        return progress[WAVE_SIZE]
    fill_words(rng, wave.words, count)
    work = count + 8
    first, slot = _leap(line, memories, wave, zero, count)
    while first < count:
        place = wave.places[wave.live[first]]
        _build(line, slot, place >> ENDING_BITS, place & MEMORY_MASK)
        first, slot = _leap(line, memories, wave, first, count)
        work += _WORDS_PER_TABLE
    progress[LIVE] = kept = keep_live(wave, count)
    progress[PENDING_STEPS] += kept * line.horizon
    return work
