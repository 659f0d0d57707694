"""The fast kernel: waves of excursions, joined in order into trajectories.

An excursion runs from the origin to a reset or to the target. Excursions are independent, so
a wave of them leaps together, with no branch to mispredict. Every excursion of a wave is
finished before any is used, and they are used in the order in which they started, so nothing
favours short trajectories.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._jit import helper, kernel
from dsr_dask._simulation.lanes import (
    WORD_LANES,
    first_lane,
    load,
    lowest_set_bit,
    masked,
    spread,
    store,
    top_bits,
)
from dsr_dask._simulation.leaps import ALIVE, HIT, OFF, Law, build_alias, list_outcomes
from dsr_dask._simulation.moments import absorb
from dsr_dask._simulation.powers import TABULATED_DISTANCES, fill_row
from dsr_dask._simulation.random import fill_words

WAVE = 2048
# Slots of the progress array, which lets a batch pause for Python and go on.
FINISHED, BUFFERED, STEPS, PENDING_STEPS, LAUNCHED, WAVE_SIZE, LIVE = range(7)
PROGRESS_SLOTS = 7
DONE, PAUSED, OVER_BUDGET, LEFT_TABLE = range(4)
# Tens of milliseconds: soon enough for Ctrl-C, and too rare for the GIL to matter.
_LEAPS_PER_CALL = 2**24
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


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
    halves: np.ndarray
    codes: np.ndarray
    chances: np.ndarray


class Wave(NamedTuple):
    words: np.ndarray
    # The first leaps' outcomes; later, each excursion's row in the table of powers.
    codes: np.ndarray
    lengths: np.ndarray
    # site * 2^16 + ending
    places: np.ndarray
    live: np.ndarray
    picked: np.ndarray
    totals: np.ndarray

    @classmethod
    def empty(cls) -> "Wave":
        kinds = np.uint64, np.int32, np.int64, np.int64, np.uint32, np.uint32, "4f8"
        return cls(*(np.empty(WAVE, kind) for kind in kinds))


@helper
def _pick(places: np.ndarray, count: int, ending: int, picked: np.ndarray) -> int:
    """List the places that have the bit ``ending``, and count them."""
    found, shift = 0, 63 - lowest_set_bit(ending)
    for start in range(0, count, 64):
        bits = 0
        for k in range(64 // WORD_LANES):
            bits |= top_bits(load(places, start // WORD_LANES + k) << shift) << (WORD_LANES * k)
        if count - start < 64:
            bits &= (1 << (count - start)) - 1
        while bits:
            picked[_Index(found)] = start + lowest_set_bit(bits)
            bits &= bits - 1
            found += 1
    return found


@helper
def _build(law: Law, tables: Tables, slot: int, x: int, memory: int) -> None:
    directory, codes, chances = tables.directory, tables.codes, tables.chances
    # Where resets are frequent, a short first leap ends nearly all and its table stays in cache.
    horizon, enough = tables.horizon, 0.0
    if slot == directory.size - 2:
        horizon, enough = tables.origin_horizon, 0.01
    count = list_outcomes(law, x, memory, horizon, enough, codes, chances)
    if directory[-1] + 4 * count > tables.arena.size:
        for i in range(directory.size):
            directory[i] = 0
    bits = build_alias(codes, chances, count, tables.arena, tables.halves, directory[-1])
    directory[slot] = directory[-1] * 64 + bits
    directory[-1] += 2 << bits


@helper
def _draw(arena: np.ndarray, halves: np.ndarray, entry: int, word: int) -> int:
    two = _Index(2)
    column = _Index(entry >> 6) + two * (word & _Index((1 << (entry & 63)) - 1))
    # An index rather than a choice, which LLVM would turn into an unpredictable branch.
    return halves[two * column + two + _Index(word < arena[column])]


@helper
def _launch(tables: Tables, wave: Wave, size: int) -> int:
    """The first leap of every excursion. Returns how many go on."""
    arena, halves, entry = tables.arena, tables.halves, tables.directory[-2]
    words, codes, lengths, places = wave.words, wave.codes, wave.lengths, wave.places
    for i in range(size):
        codes[i] = _draw(arena, halves, entry, words[i])
    for i in range(size):
        lengths[i], places[i] = codes[i] & 255, codes[i] >> 8
    return _pick(places, size, ALIVE, wave.live)


@helper
def _leap(tables: Tables, memories: int, wave: Wave, first: int, count: int) -> tuple[int, int]:
    """One more leap for live excursions from ``first`` on, until a slot's table is missing.

    Each used word is replaced by the new place, for ``_pick`` to read.
    """
    arena, halves, directory = tables.arena, tables.halves, tables.directory
    words, lengths, places, live = wave.words, wave.lengths, wave.places, wave.live
    lowest, plain_start, plain_length = tables.lowest, tables.plain_start, tables.plain_length
    slot = 0
    while first < count:
        i = live[_Index(first)]
        x = places[i] >> 16
        row = max(x - lowest, 0) - min(max(x - plain_start, 0), plain_length)
        slot = row * memories + (places[i] & (ALIVE - 1))
        entry = directory[_Index(slot)]
        if entry == 0:
            break
        code = _draw(arena, halves, entry, words[_Index(first)])
        lengths[i] += code & 255
        words[_Index(first)] = places[i] = (x << 16) + (code >> 8)
        first += 1
    return first, slot


@helper
def _price(wave: Wave, size: int, betas: np.ndarray, powers: np.ndarray) -> bool:
    """Point each ended excursion at its costs. False if one has left the rule's table."""
    rows, places = wave.codes, wave.places
    endings = farthest = 0
    for i in range(size):
        row = (abs(places[i] >> 16) + 1) & ((places[i] & HIT) - 1)
        rows[i] = row
        endings |= places[i]
        farthest = max(farthest, row)
    if farthest > TABULATED_DISTANCES:
        for i in range(size):
            distance = abs(places[i] >> 16)
            if places[i] & HIT == 0 and distance >= TABULATED_DISTANCES:
                rows[i] = spare = 1 + TABULATED_DISTANCES + i
                fill_row(powers, spare, distance, betas)
    return endings & OFF == 0


@helper
def _sum(wave: Wave, start: int, stop: int, powers: np.ndarray, prices: int) -> Any:
    rows, lengths = wave.codes, wave.lengths
    a = b = c = d = spread(0.0)
    steps = 0
    for i in range(_Index(start), _Index(stop)):
        steps += lengths[i]
    while start + 4 <= stop:
        i = _Index(start)
        a = a + load(powers, prices + rows[i])
        b = b + load(powers, prices + rows[i + _Index(1)])
        c = c + load(powers, prices + rows[i + _Index(2)])
        d = d + load(powers, prices + rows[i + _Index(3)])
        start += 4
    for i in range(_Index(start), _Index(stop)):
        a = a + load(powers, prices + rows[i])
    return (a + b) + (c + d) + first_lane(steps)


@helper
def _join(
    wave: Wave, used: int, hits: int, powers: np.ndarray, values: np.ndarray, first: int
) -> int:
    """Sum excursions into ``values[:, first:]``, and return their steps.

    The row after the last finished trajectory carries the unfinished one to the next wave.
    """
    rows, lengths, totals, ends = wave.codes, wave.lengths, wave.totals, wave.picked
    for group in range(values.shape[0]):
        at, prices = group * values.shape[1] + first, group * powers.shape[1]
        total = load(values, at)
        if 32 * hits < used:
            start = _Int(0)
            for hit in range(hits):
                stop = _Int(ends[hit] + 1)
                store(values, at + hit, total + _sum(wave, start, stop, powers, prices))
                start, total = stop, spread(0.0)
            store(values, at + hits, total + _sum(wave, start, used, powers, prices))
            continue
        # Short trajectories: one pass without branches, then the totals at the hits.
        for i in range(used):
            row = rows[i]
            total = total + (load(powers, prices + row) + first_lane(lengths[i]))
            store(totals, i, total)
            total = masked(total, -row >> 63)
        for hit in range(hits):
            store(values, at + hit, load(totals, ends[hit]))
        store(values, at + hits, total)
    steps = 0
    for i in range(used):
        steps += lengths[i]
    return steps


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
    values: np.ndarray,
    moments: np.ndarray,
) -> int:
    """Work towards ``n`` trajectories, and say why it stopped.

    ``values[group, trajectory]`` collects (time, three costs). It is emptied into ``moments``
    when it might not hold another wave, so with room for n + 2 WAVE it keeps them all.
    """
    memories, leaps = law.table.shape[1], 0
    zero = _Int(0)  # A literal 0 would have Numba compile each helper twice.
    while leaps < _LEAPS_PER_CALL:
        wanted, size = n - progress[FINISHED], progress[WAVE_SIZE]
        if progress[LIVE] == 0:
            # A little under the need so far, so that few excursions are left over at the end.
            per_trajectory = (progress[LAUNCHED] + 1) / (progress[FINISHED] + 1)
            size = int(min(0.7 * per_trajectory * wanted + 1, WAVE))
            if tables.directory[-2] == 0:
                _build(law, tables, tables.directory.size - 2, zero, zero)
            fill_words(rng, wave.words, size)
            progress[LIVE], progress[WAVE_SIZE] = _launch(tables, wave, size), size
            progress[LAUNCHED] += size
            leaps += size
        else:
            count = progress[LIVE]
            fill_words(rng, wave.words, count)
            first, slot = _leap(tables, memories, wave, zero, count)
            while first < count:
                place = wave.places[wave.live[first]]
                _build(law, tables, slot, place >> 16, place & (ALIVE - 1))
                first, slot = _leap(tables, memories, wave, first, count)
                leaps += 4096
            kept = _pick(wave.words, count, ALIVE, wave.picked)
            for i in range(kept):
                wave.live[i] = wave.live[wave.picked[i]]
            progress[LIVE] = kept
            progress[PENDING_STEPS] += kept * tables.horizon
            leaps += count + 8
        if progress[LIVE] == 0:
            if not _price(wave, size, betas, powers):
                return LEFT_TABLE
            hits = _pick(wave.places, size, HIT, wave.picked)
            if hits >= wanted:
                hits, size = wanted, wave.picked[wanted - 1] + 1
            progress[STEPS] += _join(wave, size, hits, powers, values, progress[BUFFERED])
            progress[PENDING_STEPS] = 0
            progress[FINISHED] += hits
            progress[BUFFERED] = buffered = progress[BUFFERED] + hits
            if hits == wanted or buffered + WAVE >= values.shape[1]:
                absorb(moments, progress[FINISHED] - buffered, values, buffered)
                progress[BUFFERED] = 0
                for group in range(values.shape[0] * (hits < wanted)):
                    first = group * values.shape[1]
                    store(values, first, load(values, first + buffered))
        if progress[STEPS] + progress[PENDING_STEPS] > max_steps:
            return OVER_BUDGET
        if progress[FINISHED] == n:
            return DONE
    return PAUSED
