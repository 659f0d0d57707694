"""Join a space's excursions into searches. Only this knows the costs and the resets' time.

Every excursion of a wave is finished before any is used, and they are used in the order in which
they started, so nothing favours short trajectories.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._compile.simd import first_lane, load, masked, spread, store
from dsr_dask._simulation.kernels.interface import aim, fly
from dsr_dask._simulation.moments import absorb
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
    BETAS_PER_GROUP,
    FIRST_RESET_ROW,
    MISSED_ROW,
    Prices,
    fill_real_powers,
    fill_row,
)

DONE, PAUSED, LEFT_TABLE, UNPRICED = range(4)
# Tens of milliseconds: soon enough for Ctrl-C, and too rare for the GIL to matter.
_WORK_PER_CALL = 2**24
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


class Batches(NamedTuple):
    """Each array runs over the batches. The first five are those of a `Schedule`."""

    p_r: np.ndarray
    x_T: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    scale: np.ndarray
    follows: np.ndarray
    rng: np.ndarray
    # The steps of a batch and of those that it follows. Past the budget, it is not finished.
    spent: np.ndarray
    moments: np.ndarray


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
def _sum(wave: Wave, start: int, stop: int, table: np.ndarray, first_row: int) -> Any:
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
    return (a + b) + (c + d) + first_lane(steps)


@helper
def _join(wave: Wave, used: int, hits: int, prices: Prices, values: np.ndarray, first: int) -> int:
    """Sum excursions into ``values[:, first:]``, and return their steps.

    The row after the last finished trajectory carries the unfinished one to the next wave.
    """
    rows, lengths, totals, ends = wave.codes, wave.lengths, wave.totals, wave.picked
    table = prices.table
    for group in range(values.shape[0]):
        at, first_row = group * values.shape[1] + first, group * table.shape[1]
        if 0 < group * BETAS_PER_GROUP == prices.betas.size:  # It only counts endings on a wall.
            for hit in range(hits):
                store(values, at + hit, load(table, first_row + rows[ends[hit]]))
            continue
        total = load(values, at)
        if 32 * hits < used:
            start = _Int(0)
            for hit in range(hits):
                stop = _Int(ends[hit] + 1)
                store(values, at + hit, total + _sum(wave, start, stop, table, first_row))
                start, total = stop, spread(0.0)
            store(values, at + hits, total + _sum(wave, start, used, table, first_row))
            continue
        # Short trajectories: one pass without branches, then the totals at the hits.
        for i in range(used):
            row = rows[i]
            total = total + (load(table, first_row + row) + first_lane(lengths[i]))
            store(totals, i, total)
            total = masked(total, (MISSED_ROW - row) >> 63)
        for hit in range(hits):
            store(values, at + hit, load(totals, ends[hit]))
        store(values, at + hits, total)
    steps = 0
    for i in range(used):
        steps += lengths[i]
    return steps


@helper
def _keep_apart(
    wave: Wave, size: int, table: np.ndarray, values: np.ndarray, first: int, reset: np.ndarray
) -> int:
    """Write each excursion to its own row of ``values[:, first:]``, and return their steps."""
    rows, lengths, steps = wave.codes, wave.lengths, 0
    for group in range(values.shape[0]):
        at, first_row = group * values.shape[1] + first, group * table.shape[1]
        for i in range(size):
            store(values, at + i, load(table, first_row + rows[i]) + first_lane(lengths[i]))
    for i in range(size):
        reset[_Index(first + i)] = rows[i] >= FIRST_RESET_ROW
        steps += lengths[i]
    return steps


@helper
def _clear(values: np.ndarray, progress: np.ndarray) -> None:
    for slot in range(BATCH):
        progress[slot] = 0
    for group in range(values.shape[0]):
        store(values, group * values.shape[1], spread(0.0))


@kernel
def advance(
    space: Any,
    clock: Clock | None,
    wave: Wave,
    prices: Prices,
    batches: Batches,
    stop: int,
    max_steps: int,
    progress: np.ndarray,
    values: np.ndarray,
    reset: np.ndarray,
) -> int:
    """Work on the batches from ``progress[BATCH]`` to ``stop``, and say why it stopped.

    ``values[group, trajectory]`` collects a vector of `Prices`. It is emptied into the moments, if
    there are any, when it might not hold another wave. With room for n + 2 WAVE it keeps them all.
    If ``reset`` is not empty, each trajectory is one opening excursion, and it notes their endings.
    """
    work = 0
    while progress[BATCH] < stop:
        batch = progress[BATCH]
        n, rng, moments = batches.count[batch], batches.rng[batch], batches.moments[batch]
        if progress[LAUNCHED] == 0:
            _clear(values, progress)
            progress[STEPS] = batches.spent[batch - 1] * batches.follows[batch]
            aim(space, batches.p_r[batch], batches.x_T[batch], batches.scale[batch])
        while progress[FINISHED] < n and progress[STEPS] + progress[PENDING_STEPS] <= max_steps:
            if work >= _WORK_PER_CALL:
                return PAUSED
            wanted = n - progress[FINISHED]
            if progress[LIVE] == 0:
                # A little under the need so far, so that few excursions are left over at the end.
                per_trajectory = (progress[LAUNCHED] + 1) / (progress[FINISHED] + 1)
                needed = wanted if reset.size else 0.7 * per_trajectory * wanted + 1
                progress[WAVE_SIZE] = int(min(needed, WAVE))
                progress[LAUNCHED] += progress[WAVE_SIZE]
                begin(clock, progress[WAVE_SIZE])
            work += fly(space, wave, rng, progress)
            if progress[LIVE] or progress[STEPS] + progress[PENDING_STEPS] > max_steps:
                continue
            size, buffered = progress[WAVE_SIZE], progress[BUFFERED]
            trouble = _price(wave, size, prices)
            if trouble != DONE:
                return trouble
            if reset.size:
                ended = size
                progress[STEPS] += _keep_apart(wave, size, prices.table, values, buffered, reset)
            else:
                ended = pick(wave.places, size, _Int(HIT), wave.picked)
                if ended >= wanted:
                    ended, size = wanted, wave.picked[wanted - 1] + 1
                progress[STEPS] += _join(wave, size, ended, prices, values, buffered)
            if clock is not None:
                retime(clock, rng, wave, size, values[0, buffered:], reset.size > 0)
            progress[PENDING_STEPS] = 0
            progress[FINISHED] += ended
            progress[BUFFERED] = buffered = buffered + ended
            if moments.size and (ended == wanted or buffered + WAVE >= values.shape[1]):
                absorb(moments, progress[FINISHED] - buffered, values, buffered)
                progress[BUFFERED] = 0
                for group in range(values.shape[0] * (ended < wanted)):
                    first = group * values.shape[1]
                    store(values, first, load(values, first + buffered))
        batches.spent[batch] = progress[STEPS] + progress[PENDING_STEPS]
        progress[BATCH], progress[LAUNCHED] = batch + 1, 0
    return DONE


@kernel
def complete(
    openings: np.ndarray, reset: np.ndarray, searches: np.ndarray, moments: np.ndarray, count: int
) -> None:
    """Add a search from the reset site to each opening that was reset, and absorb them all."""
    for group in range(openings.shape[0]):
        at, used = group * openings.shape[1], group * searches.shape[1]
        for i in range(reset.size):
            further = masked(load(searches, used), -_Int(reset[i]))
            store(openings, at + i, load(openings, at + i) + further)
            used += reset[i]
    absorb(moments, count, openings, reset.size)
