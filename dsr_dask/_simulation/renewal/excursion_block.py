"""A block of excursions, which a kernel moves and the renewal layer joins into searches.

An excursion runs from its start to a reset or to the target. Excursions are independent, so a block
of them moves together, with no branch to mispredict.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import FLOAT_LANES, WORD_LANES, load, lowest_set_bit, top_bits
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.renewal.packing import ALIVE

MAX_BLOCK = 2048
# A record with the fields below. It lets a batch pause for Python and go on.
Progress = Any
_COUNTERS = (
    # The current batch, the one to stop at, and the budget of their cell.
    *("batch", "stop", "max_steps"),
    # The batch's finished searches, and the rows of the buffer that are in use.
    *("finished", "buffered"),
    # The steps of finished blocks, and an estimate of those of the current one.
    *("steps", "pending_steps"),
    # Excursions: the batch's so far, the current block's, and those of them that go on.
    *("launched", "block_size", "live"),
)
_PROGRESS = np.dtype((np.record, np.dtype([(name, np.int64) for name in _COUNTERS], align=True)))


class ExcursionBlock(NamedTuple):
    """Holds the results of up to `MAX_BLOCK` excursions, and scratch for working on them."""

    # What a kernel gives for each excursion: its jumps, and the place where it ended, whose site
    # has the distance's key as its absolute value. The other arrays are scratch for both layers.
    lengths: np.ndarray
    places: np.ndarray
    words: np.ndarray
    codes: np.ndarray
    live: np.ndarray
    picked: np.ndarray
    totals: np.ndarray

    @classmethod
    def empty(cls) -> "ExcursionBlock":
        """Return a block whose arrays are not yet filled."""
        vector = np.dtype((np.float64, FLOAT_LANES))
        kinds = np.int64, np.int64, np.uint64, np.int32, np.uint32, np.uint32, vector
        return cls(*(np.empty(MAX_BLOCK, kind) for kind in kinds))


def new_progress(batches: range, max_steps: int) -> Progress:
    """Return the record of work on those batches, before it begins."""
    progress = np.zeros(1, _PROGRESS)[0]
    progress.batch, progress.stop, progress.max_steps = batches.start, batches.stop, max_steps
    return progress


@helper
def pick(places: np.ndarray, count: int, ending: int, picked: np.ndarray) -> int:
    """List the places that have the bit ``ending``, and count them."""
    found, shift = 0, 63 - lowest_set_bit(ending)
    for start in range(0, count, 64):
        bits = 0
        for k in range(64 // WORD_LANES):
            bits |= top_bits(load(places, start // WORD_LANES + k) << shift) << (WORD_LANES * k)
        if count - start < 64:
            bits &= (1 << (count - start)) - 1
        while bits:
            picked[u64(found)] = start + lowest_set_bit(bits)
            bits &= bits - 1
            found += 1
    return found


@inlined
def keep_live(block: ExcursionBlock, count: int) -> int:
    """Drop ended excursions from ``live``, and count the rest. ``words`` holds their places."""
    live, picked = block.live, block.picked
    kept = pick(block.words, count, i64(ALIVE), picked)
    for k in range(kept):
        live[k] = live[picked[k]]
    return kept
