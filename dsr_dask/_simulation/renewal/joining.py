"""Join a kernel's excursions into searches. Only this knows the costs and the resets' time.

Every excursion of a block is finished before any is used, and they are used in the order in which
they started, so nothing favours short searches.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel, lean_kernel
from dsr_dask._compile.simd import FLOAT_LANES, broadcast, first_lane, load, masked, store
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels.interface import move_block, select_cell
from dsr_dask._simulation.renewal.clock import Clock, begin, retime
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, ExcursionBlock, Progress, pick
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


class BatchWork(NamedTuple):
    """Holds `Batches` as compiled code takes them, and how far each has got."""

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

    def alone(self, batch: int, size: int) -> "BatchWork":
        """Return the work of ``size`` searches that go on with that batch's random stream."""
        p_r, x_T, _, scale, _, rng, *_ = (values[batch : batch + 1] for values in self)
        counters = np.zeros((3, 1), np.int64)
        return BatchWork(p_r, x_T, np.array([size]), scale, np.zeros(1, bool), rng, *counters)


@helper
def _price(block: ExcursionBlock, size: int, prices: Prices) -> int:
    """Point each ended excursion's code at its row of prices. Returns DONE, or what is amiss."""
    rows, places = block.codes, block.places
    endings = farthest = 0
    for i in range(size):
        row = (abs(places[i] >> ENDING_BITS) + FIRST_RESET_ROW) & ((places[i] & HIT) - 1)
        row += (places[i] >> MISS_BIT) & MISSED_ROW
        rows[i] = row
        endings |= places[i]
        farthest = max(farthest, row)
    if endings & OFF:
        return LEFT_TABLE
    if fill_real_powers(prices.real, prices, block, size):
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
def _sum(block: ExcursionBlock, start: int, stop: int, table: np.ndarray, group: int) -> Any:
    """Return one vector of those excursions' summed prices. The first also has their jumps."""
    first_row = group * table.shape[1]
    rows, lengths = block.codes, block.lengths
    a = b = c = d = broadcast(0.0)
    steps = 0
    for i in range(u64(start), u64(stop)):
        steps += lengths[i]
    while start + 4 <= stop:
        i = u64(start)
        a = a + load(table, first_row + rows[i])
        b = b + load(table, first_row + rows[i + u64(1)])
        c = c + load(table, first_row + rows[i + u64(2)])
        d = d + load(table, first_row + rows[i + u64(3)])
        start += 4
    for i in range(u64(start), u64(stop)):
        a = a + load(table, first_row + rows[i])
    return (a + b) + (c + d) + first_lane(steps if group == 0 else 0)


@helper
def _join(block: ExcursionBlock, used: int, hits: int, prices: Prices, values: np.ndarray) -> int:
    """Sum the first ``used`` excursions into the rows of ``values``, and return their jumps.

    The first row holds the sums of an unfinished search to begin with, and the row after the
    finished ones does so in the end.
    """
    rows, lengths, totals, ends = block.codes, block.lengths, block.totals, block.picked
    table, groups = prices.table, len(prices.table)
    for group in range(groups):
        first_row = group * table.shape[1]
        if group * FLOAT_LANES == FIRST_COST + prices.betas.size:  # It only marks the misses.
            for hit in range(hits):
                store(values, hit * groups + group, load(table, first_row + rows[ends[hit]]))
            continue
        total = load(values, group)
        if 32 * hits < used:
            start = i64(0)
            for hit in range(hits + 1):
                stop = i64(ends[hit] + 1) if hit < hits else used
                store(values, hit * groups + group, total + _sum(block, start, stop, table, group))
                start, total = stop, broadcast(0.0)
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
    block: ExcursionBlock, size: int, table: np.ndarray, values: np.ndarray, is_reset: np.ndarray
) -> int:
    """Write each excursion to its own row of ``values``, and return their jumps."""
    rows, lengths, groups, steps = block.codes, block.lengths, len(table), 0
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
def _spent_before(work: BatchWork, batch: int) -> int:
    return work.spent[batch - 1] if work.follows[batch] else 0


@kernel
def advance(
    space: Any,
    clock: Clock | None,
    block: ExcursionBlock,
    prices: Prices,
    work: BatchWork,
    progress: Progress,
    values: np.ndarray,
    is_reset: np.ndarray,
) -> int:
    """Work on the batches from ``progress.batch`` to ``progress.stop``, and say why it stopped.

    Each finished search gets the next row of ``values``, from ``progress.buffered`` on. A batch
    that would not fit waits for an empty buffer, so that others never move the places where it is
    divided. If ``is_reset`` is not empty, each row is one opening, and it notes how that ended.
    """
    words, max_steps = 0, progress.max_steps
    while progress.batch < progress.stop:
        batch = progress.batch
        n, rng = work.size[batch], work.rng[batch]
        if progress.launched == 0:
            if progress.buffered > 0 and progress.buffered + n + MAX_BLOCK >= len(values):
                return FULL
            progress.finished = progress.pending_steps = progress.live = 0
            progress.steps = _spent_before(work, batch)
            for column in range(values.shape[1]):
                values[progress.buffered, column] = 0.0
            select_cell(space, work.p_r[batch], work.x_T[batch], work.scale[batch])
        while progress.finished < n and progress.steps + progress.pending_steps <= max_steps:
            wanted, buffered = n - progress.finished, progress.buffered
            if words >= _WORK_PER_CALL:
                return PAUSED
            if buffered + MAX_BLOCK >= len(values):
                return FULL
            if progress.live == 0:
                # A little under the need so far, so that few excursions are left over at the end.
                per_search = (progress.launched + 1) / (progress.finished + 1)
                needed = wanted if is_reset.size else 0.7 * per_search * wanted + 1
                progress.block_size = int(min(needed, MAX_BLOCK))
                progress.launched += progress.block_size
                begin(clock, progress.block_size)
            words += move_block(space, block, rng, progress)
            if progress.live or progress.steps + progress.pending_steps > max_steps:
                continue
            size, free = progress.block_size, values[buffered:]
            trouble = _price(block, size, prices)
            if trouble != DONE:
                return trouble
            if is_reset.size:
                ended = size
                progress.steps += _keep_apart(block, size, prices.table, free, is_reset[buffered:])
            else:
                ended = pick(block.places, size, i64(HIT), block.picked)
                if ended >= wanted:
                    ended, size = wanted, block.picked[wanted - 1] + 1
                progress.steps += _join(block, size, ended, prices, free)
            if clock is not None:
                retime(clock, rng, block, size, free, is_reset.size > 0)
            progress.pending_steps = 0
            progress.finished += ended
            progress.buffered += ended
            work.buffered[batch] += ended
        work.spent[batch] = progress.steps + progress.pending_steps
        work.steps[batch] = work.spent[batch] - _spent_before(work, batch)
        progress.batch, progress.launched = batch + 1, 0
    return DONE


@lean_kernel
def complete(openings: np.ndarray, is_reset: np.ndarray, searches: np.ndarray) -> None:
    """Add the next of the searches from the reset site to each opening that was reset."""
    groups = openings.shape[1] // FLOAT_LANES
    for group in range(groups):
        used = 0
        for i in range(is_reset.size):
            further = masked(load(searches, used * groups + group), -i64(is_reset[i]))
            store(openings, i * groups + group, load(openings, i * groups + group) + further)
            used += is_reset[i]
