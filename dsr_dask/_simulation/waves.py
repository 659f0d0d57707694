"""The fast kernel: waves of excursions, joined in order into trajectories.

An excursion runs from the origin to a reset or to the target. Excursions are independent, so
a wave of them leaps together, with no branch to mispredict. Every excursion of a wave is
finished before any is used, and they are used in the order in which they started, so nothing
favours short trajectories.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._jit import helper, kernel
from dsr_dask._simulation.leaps import ALIVE, HIT, RESET, Law, build_alias, draw, list_outcomes
from dsr_dask._simulation.moments import absorb
from dsr_dask._simulation.powers import BETAS_PER_PASS, TABULATED_DISTANCES, power
from dsr_dask._simulation.random import next_word

WAVE = 1024
# Slots of the progress array, which lets a batch pause for Python and go on.
FINISHED, BUFFERED, STEPS, SPENT, LAUNCHED, WAVE_SIZE, LIVE, CARRIED = range(8)
PROGRESS_SLOTS = 8
DONE, PAUSED, OVER_BUDGET, LEFT_TABLE = range(4)
# Tens of milliseconds: soon enough for Ctrl-C, and too rare for the GIL to matter.
_LEAPS_PER_CALL = 2**24
_Index = np.uint64  # Unsigned, so that Numba omits its test for a negative index.


class Tables(NamedTuple):
    """Alias tables, each built when a walker first needs it."""

    horizon: int
    origin_horizon: int
    # Sites that look alike within a horizon share a row of the directory: all those below
    # `lowest`, and the `plain_length` sites after `plain_start`.
    lowest: int
    plain_start: int
    plain_length: int
    # (start in the arena) * 64 + bits, or 0. The last two slots are the origin's entry and the
    # number of words in use.
    directory: np.ndarray
    arena: np.ndarray
    codes: np.ndarray
    chances: np.ndarray


class Wave(NamedTuple):
    lengths: np.ndarray
    # site * 2^16 + ending
    places: np.ndarray
    live: np.ndarray


@helper
def _build(law: Law, tables: Tables, slot: int, x: int, memory: int, horizon: int) -> None:
    directory = tables.directory
    count = list_outcomes(law, x, memory, horizon, tables.codes, tables.chances)
    if directory[-1] + 4 * count > tables.arena.size:
        for i in range(directory.size):
            directory[i] = 0
    bits = build_alias(tables.codes, tables.chances, count, tables.arena, directory[-1])
    directory[slot] = directory[-1] * 64 + bits
    directory[-1] += 2 << bits


@helper
def _launch(tables: Tables, wave: Wave, size: int, rng: np.ndarray) -> int:
    """The first leap of every excursion. Returns how many go on."""
    arena, lengths, places, live = tables.arena, wave.lengths, wave.places, wave.live
    entry = tables.directory[-2]
    start, mask = _Index(entry >> 6), _Index((1 << (entry & 63)) - 1)
    s0, s1, s2, s3 = rng[0], rng[1], rng[2], rng[3]
    kept = 0
    for i in range(size):
        word, s0, s1, s2, s3 = next_word(s0, s1, s2, s3)
        column = start + _Index(2) * (word & mask)
        code = draw(word, arena[column], arena[column + _Index(1)])
        lengths[i], places[i] = code & 255, code >> 8
        live[_Index(kept)] = i
        kept += (code >> 8) & 0xFFFF >= ALIVE
    rng[0], rng[1], rng[2], rng[3] = s0, s1, s2, s3
    return kept


@helper
def _leap(
    tables: Tables, memories: int, wave: Wave, first: int, count: int, kept: int, rng: np.ndarray
) -> tuple[int, int, int]:
    """One more leap for live excursions from ``first`` on, until a table is missing."""
    arena, directory = tables.arena, tables.directory
    lengths, places, live = wave.lengths, wave.places, wave.live
    lowest, plain_start, plain_length = tables.lowest, tables.plain_start, tables.plain_length
    s0, s1, s2, s3 = rng[0], rng[1], rng[2], rng[3]
    slot = 0
    while first < count:
        i = live[_Index(first)]
        place = places[i]
        x = place >> 16
        row = max(x - lowest, 0) - min(max(x - plain_start, 0), plain_length)
        slot = row * memories + (place & 0xFFFF) - ALIVE
        entry = directory[_Index(slot)]
        if entry == 0:
            break
        word, s0, s1, s2, s3 = next_word(s0, s1, s2, s3)
        column = _Index(entry >> 6) + _Index(2) * (word & _Index((1 << (entry & 63)) - 1))
        code = draw(word, arena[column], arena[column + _Index(1)])
        lengths[i] += code & 255
        places[i] = (x << 16) + (code >> 8)
        live[_Index(kept)] = i
        kept += (code >> 8) & 0xFFFF >= ALIVE
        first += 1
    rng[0], rng[1], rng[2], rng[3] = s0, s1, s2, s3
    return first, kept, slot


@helper
def _join_times(wave: Wave, wanted: int, progress: np.ndarray, values: np.ndarray) -> int:
    """Sum lengths into first-passage times. Returns the excursions used, or -1 if one is OFF."""
    lengths, places, times = wave.lengths, wave.places, values[0]
    time, row = progress[CARRIED], progress[BUFFERED]
    last_row, total, endings, used = row + wanted, time, 0, 0
    size = progress[WAVE_SIZE]
    while used < size and row < last_row:
        length, ending = lengths[_Index(used)], places[_Index(used)] & 0xFFFF
        total += length
        time += length
        times[_Index(row)] = time
        endings |= ending
        row += ending & 1
        time &= (ending & 1) - 1
        used += 1
    progress[FINISHED] += row - progress[BUFFERED]
    progress[STEPS] += total - time
    progress[CARRIED], progress[BUFFERED] = time, row
    return used if endings <= HIT else -1


@helper
def _join_costs(
    wave: Wave,
    used: int,
    row: int,
    betas: np.ndarray,
    powers: np.ndarray,
    carried: np.ndarray,
    values: np.ndarray,
) -> None:
    places = wave.places
    for k in range(0, betas.size, BETAS_PER_PASS):
        first, second, third = values[k + 1], values[k + 2], values[k + 3]
        a, b, c = carried[k], carried[k + 1], carried[k + 2]
        at, column = _Index(row), _Index(k)
        for i in range(used):
            place = places[i]
            distance = abs(place >> 16)
            if place & 0xFFFF != RESET:
                first[at], second[at], third[at] = a, b, c
                a = b = c = 0.0
                at += _Index(1)
            elif distance < TABULATED_DISTANCES:
                a += powers[_Index(distance), column]
                b += powers[_Index(distance), column + _Index(1)]
                c += powers[_Index(distance), column + _Index(2)]
            else:
                a += power(distance, betas[k])
                b += power(distance, betas[k + 1])
                c += power(distance, betas[k + 2])
        carried[k], carried[k + 1], carried[k + 2] = a, b, c


@kernel
def advance(
    law: Law,
    tables: Tables,
    wave: Wave,
    betas: np.ndarray,
    powers: np.ndarray,
    n: int,
    max_steps: int,
    rng: np.ndarray,
    progress: np.ndarray,
    carried: np.ndarray,
    values: np.ndarray,
    moments: np.ndarray,
) -> int:
    """Work towards ``n`` trajectories, and say why it stopped.

    ``values`` collects a row of times and a row for each cost. It is emptied into ``moments``
    when it might not hold another wave, so with room for n + 2 WAVE it keeps them all.
    """
    memories, leaps = law.table.shape[1], 0
    zero = np.int64(0)  # A literal 0 would have Numba compile each helper twice.
    while leaps < _LEAPS_PER_CALL:
        if progress[LIVE] == 0:
            # A little under the need so far, so that few excursions are left over at the end.
            per_trajectory = (progress[LAUNCHED] + 1) / (progress[FINISHED] + 1)
            size = int(min(0.7 * per_trajectory * (n - progress[FINISHED]) + 1, WAVE))
            if tables.directory[-2] == 0:
                _build(law, tables, tables.directory.size - 2, zero, zero, tables.origin_horizon)
            progress[LIVE], progress[WAVE_SIZE] = _launch(tables, wave, size, rng), size
            progress[LAUNCHED] += size
            progress[SPENT] = progress[STEPS] + progress[CARRIED]
            leaps += size
        else:
            count, first, kept = progress[LIVE], zero, zero
            while True:
                first, kept, slot = _leap(tables, memories, wave, first, count, kept, rng)
                if first == count:
                    break
                place = wave.places[wave.live[first]]
                _build(law, tables, slot, place >> 16, (place & 0xFFFF) - ALIVE, tables.horizon)
                leaps += 4096
            progress[LIVE] = kept
            progress[SPENT] += kept * tables.horizon
            leaps += count + 8
        if progress[LIVE] == 0:
            row = progress[BUFFERED]
            used = _join_times(wave, n - progress[FINISHED], progress, values)
            if used < 0:
                return LEFT_TABLE
            _join_costs(wave, used, row, betas, powers, carried, values)
            progress[SPENT] = progress[STEPS] + progress[CARRIED]
            buffered, finished = progress[BUFFERED], progress[FINISHED]
            if finished == n or buffered + WAVE >= values.shape[1]:
                absorb(moments, finished - buffered, values, buffered)
                progress[BUFFERED] = 0
        if progress[SPENT] > max_steps:
            return OVER_BUDGET
        if progress[FINISHED] == n:
            return DONE
    return PAUSED
