"""The seam: a wave of excursions, which a space flies and the renewal layer joins.

An excursion runs from its start to a reset or to the target. Excursions are independent, so a wave
of them moves together, with no branch to mispredict.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import FLOAT_LANES, WORD_LANES, load, lowest_set_bit, top_bits
from dsr_dask._simulation.renewal.packing import ALIVE

WAVE = 2048
# Slots of the progress array, which lets a batch pause for Python and go on.
FINISHED, BUFFERED, STEPS, PENDING_STEPS, LAUNCHED, WAVE_SIZE, LIVE, BATCH = range(8)
PROGRESS_SLOTS = 8
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


class Wave(NamedTuple):
    # What a space gives for each excursion: its jumps, and the place where it ended, whose site
    # has the distance's key as its absolute value. The other arrays are scratch for both layers.
    lengths: np.ndarray
    places: np.ndarray
    words: np.ndarray
    codes: np.ndarray
    live: np.ndarray
    picked: np.ndarray
    totals: np.ndarray

    @classmethod
    def empty(cls) -> "Wave":
        vector = np.dtype((np.float64, FLOAT_LANES))
        kinds = np.int64, np.int64, np.uint64, np.int32, np.uint32, np.uint32, vector
        return cls(*(np.empty(WAVE, kind) for kind in kinds))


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
            picked[_Index(found)] = start + lowest_set_bit(bits)
            bits &= bits - 1
            found += 1
    return found


@inlined
def keep_live(wave: Wave, count: int) -> int:
    """Drop those that have ended from ``live``. ``words`` holds the place of each."""
    live, picked = wave.live, wave.picked
    kept = pick(wave.words, count, _Int(ALIVE), picked)
    for k in range(kept):
        live[k] = live[picked[k]]
    return kept
