"""Join a space's excursions into searches. Only this knows the costs and the resets' time.

Every excursion of a wave is finished before any is used, and they are used in the order in which
they started, so nothing favours short trajectories.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel, lean_kernel
from dsr_dask._compile.simd import FLOAT_LANES, first_lane, load, masked, spread, store
from dsr_dask._simulation.kernels.interface import aim, fly
from dsr_dask._simulation.renewal.clock import Clock, begin, retime
from dsr_dask._simulation.renewal.excursion_block import (
    BATCH,
    BUFFERED,
    FINISHED,
    LAUNCHED,
    LIVE,
    PENDING_STEPS,
    STEPS,
    WAVE,
    WAVE_SIZE,
    Wave,
    pick,
)
from dsr_dask._simulation.renewal.packing import ENDING_BITS, HIT, MISS_BIT, OFF
from dsr_dask._simulation.renewal.prices import (
    FIRST_COST,
    FIRST_RESET_ROW,
    MISSED_ROW,
    Prices,
    fill_real_powers,
    fill_row,
)

DONE, PAUSED, FULL, LEFT_TABLE, UNPRICED = range(5)
# Tens of milliseconds: soon enough for Ctrl-C, and too rare for the GIL to matter.
_WORK_PER_CALL = 2**24
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


class Work(NamedTuple):
    """`Batches` as compiled code takes them, and how far each has got."""

    p_r: np.ndarray
    x_T: np.ndarray
    size: np.ndarray
    scale: np.ndarray
    follows: np.ndarray
    rng: np.ndarray
    # The steps of a batch and of those that it follows. Past the budget, it is not finished.
    spent: np.ndarray
    # The steps of a batch alone, which are set when it ends; and its searches in the buffer.
    steps: np.ndarray
    buffered: np.ndarray

    def alone(self, batch: int, size: int) -> "Work":
        """Return the work of ``size`` searches that go on with that batch's random stream."""
        p_r, x_T, _, scale, _, rng, *_ = (values[batch : batch + 1] for values in self)
        counters = np.zeros((3, 1), np.int64)
        return Work(p_r, x_T, np.array([size]), scale, np.zeros(1, bool), rng, *counters)


@helper
def _price(wave: Wave, size: int, prices: Prices) -> int:
    """Point each ended excursion's code at its row of prices. Returns DONE, or what is amiss."""
    rows, places = wave.codes, wave.places
    endings = farthest = 0
    for i in range(size):
        row = (abs(places[i] >> ENDING_BITS) + FIRST_RESET_ROW) & ((places[i] & HIT) - 1)
        row += (places[i] >> MISS_BIT) & MISSED_ROW
        rows[i] = row
        endings |= places[i]
        farthest = max(farthest, row)
    if endings & OFF:
        return LEFT_TABLE
    if fill_real_powers(prices.real, prices, wave, size):
        for i in range(size):
            rows[i] = (FIRST_RESET_ROW + i) & ((places[i] & HIT) - 1)
    elif farthest >= FIRST_RESET_ROW + prices.keys:
        for i in range(size):
            key = abs(places[i] >> ENDING_BITS)
            if places[i] & HIT == 0 and key >= prices.keys:
                rows[i] = spare = FIRST_RESET_ROW + prices.keys + i
                if not fill_row(prices, spare, key):
                    return UNPRICED
    return DONE


@helper
def _sum(wave: Wave, start: int, stop: int, table: np.ndarray, group: int) -> Any:
    """Return one vector of those excursions' summed prices. The first also has their jumps."""
    first_row = group * table.shape[1]
    rows, lengths = wave.codes, wave.lengths
    a = b = c = d = spread(0.0)
    steps = 0
    for i in range(_Index(start), _Index(stop)):
        steps += lengths[i]
    while start + 4 <= stop:
        i = _Index(start)
        a = a + load(table, first_row + rows[i])
        b = b + load(table, first_row + rows[i + _Index(1)])
        c = c + load(table, first_row + rows[i + _Index(2)])
        d = d + load(table, first_row + rows[i + _Index(3)])
        start += 4
    for i in range(_Index(start), _Index(stop)):
        a = a + load(table, first_row + rows[i])
    return (a + b) + (c + d) + first_lane(steps if group == 0 else 0)


@helper
def _join(wave: Wave, used: int, hits: int, prices: Prices, values: np.ndarray) -> int:
    """Sum the first ``used`` excursions into the rows of ``values``, and return their jumps.

    The first row holds the sums of an unfinished search to begin with, and the row after the
    finished ones does so in the end.
    """
    rows, lengths, totals, ends = wave.codes, wave.lengths, wave.totals, wave.picked
    table, groups = prices.table, len(prices.table)
    for group in range(groups):
        first_row = group * table.shape[1]
        if group * FLOAT_LANES == FIRST_COST + prices.betas.size:  # It only marks the misses.
            for hit in range(hits):
                store(values, hit * groups + group, load(table, first_row + rows[ends[hit]]))
            continue
        total = load(values, group)
        if 32 * hits < used:
            start = _Int(0)
            for hit in range(hits + 1):
                stop = _Int(ends[hit] + 1) if hit < hits else used
                store(values, hit * groups + group, total + _sum(wave, start, stop, table, group))
                start, total = stop, spread(0.0)
            continue
        # Short searches: one pass without branches, then the totals at the hits.
        has_time = -1 if group == 0 else 0
        for i in range(used):
            row = rows[i]
            total = total + (load(table, first_row + row) + first_lane(lengths[i] & has_time))
            store(totals, i, total)
            total = masked(total, (MISSED_ROW - row) >> 63)
        for hit in range(hits):
            store(values, hit * groups + group, load(totals, ends[hit]))
        store(values, hits * groups + group, total)
    steps = 0
    for i in range(used):
        steps += lengths[i]
    return steps


@helper
def _keep_apart(
    wave: Wave, size: int, table: np.ndarray, values: np.ndarray, is_reset: np.ndarray
) -> int:
    """Write each excursion to its own row of ``values``, and return their jumps."""
    rows, lengths, groups, steps = wave.codes, wave.lengths, len(table), 0
    for group in range(groups):
        first_row, has_time = group * table.shape[1], -1 if group == 0 else 0
        for i in range(size):
            jumps = first_lane(lengths[i] & has_time)
            store(values, i * groups + group, load(table, first_row + rows[i]) + jumps)
    for i in range(size):
        is_reset[i] = rows[i] >= FIRST_RESET_ROW
        steps += lengths[i]
    return steps


@helper
def _spent_before(work: Work, batch: int) -> int:
    return work.spent[batch - 1] if work.follows[batch] else 0


@kernel
def advance(
    space: Any,
    clock: Clock | None,
    wave: Wave,
    prices: Prices,
    work: Work,
    stop: int,
    max_steps: int,
    progress: np.ndarray,
    values: np.ndarray,
    is_reset: np.ndarray,
) -> int:
    """Work on the batches from ``progress[BATCH]`` to ``stop``, and say why it stopped.

    Each finished search gets the next row of ``values``, from ``progress[BUFFERED]`` on. A batch
    that would not fit waits for an empty buffer, so that others never move the places where it is
    divided. If ``is_reset`` is not empty, each row is one opening, and it notes how that ended.
    """
    words = 0
    while progress[BATCH] < stop:
        batch = progress[BATCH]
        n, rng = work.size[batch], work.rng[batch]
        if progress[LAUNCHED] == 0:
            if progress[BUFFERED] > 0 and progress[BUFFERED] + n + WAVE >= len(values):
                return FULL
            progress[FINISHED] = progress[PENDING_STEPS] = progress[LIVE] = 0
            progress[STEPS] = _spent_before(work, batch)
            for column in range(values.shape[1]):
                values[progress[BUFFERED], column] = 0.0
            aim(space, work.p_r[batch], work.x_T[batch], work.scale[batch])
        while progress[FINISHED] < n and progress[STEPS] + progress[PENDING_STEPS] <= max_steps:
            wanted, buffered = n - progress[FINISHED], progress[BUFFERED]
            if words >= _WORK_PER_CALL:
                return PAUSED
            if buffered + WAVE >= len(values):
                return FULL
            if progress[LIVE] == 0:
                # A little under the need so far, so that few excursions are left over at the end.
                per_search = (progress[LAUNCHED] + 1) / (progress[FINISHED] + 1)
                needed = wanted if is_reset.size else 0.7 * per_search * wanted + 1
                progress[WAVE_SIZE] = int(min(needed, WAVE))
                progress[LAUNCHED] += progress[WAVE_SIZE]
                begin(clock, progress[WAVE_SIZE])
            words += fly(space, wave, rng, progress)
            if progress[LIVE] or progress[STEPS] + progress[PENDING_STEPS] > max_steps:
                continue
            size, free = progress[WAVE_SIZE], values[buffered:]
            trouble = _price(wave, size, prices)
            if trouble != DONE:
                return trouble
            if is_reset.size:
                ended = size
                progress[STEPS] += _keep_apart(wave, size, prices.table, free, is_reset[buffered:])
            else:
                ended = pick(wave.places, size, _Int(HIT), wave.picked)
                if ended >= wanted:
                    ended, size = wanted, wave.picked[wanted - 1] + 1
                progress[STEPS] += _join(wave, size, ended, prices, free)
            if clock is not None:
                retime(clock, rng, wave, size, free, is_reset.size > 0)
            progress[PENDING_STEPS] = 0
            progress[FINISHED] += ended
            progress[BUFFERED] += ended
            work.buffered[batch] += ended
        work.spent[batch] = progress[STEPS] + progress[PENDING_STEPS]
        work.steps[batch] = work.spent[batch] - _spent_before(work, batch)
        progress[BATCH], progress[LAUNCHED] = batch + 1, 0
    return DONE


@lean_kernel
def complete(openings: np.ndarray, is_reset: np.ndarray, searches: np.ndarray) -> None:
    """Add the next of the searches from the reset site to each opening that was reset."""
    groups = openings.shape[1] // FLOAT_LANES
    for group in range(groups):
        used = 0
        for i in range(is_reset.size):
            further = masked(load(searches, used * groups + group), -_Int(is_reset[i]))
            store(openings, i * groups + group, load(openings, i * groups + group) + further)
            used += is_reset[i]
