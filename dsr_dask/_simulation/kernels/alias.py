"""Walker's alias method, which draws one of many outcomes with one random word.

A table's *entry* packs where it starts in its `Arena` and its size, as `packing` shows.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, inlined
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.renewal.packing import COLUMN_BITS, COLUMNS_MASK


class Arena(NamedTuple):
    """Holds alias tables, one after the other, in 64-bit words that are also viewed as int32."""

    words: np.ndarray
    halves: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Arena":
        """Return an arena of so many words."""
        words = np.empty(size, np.uint64)
        return cls(words, words.view(np.int32))


@inlined
def _write_column(
    arena: Arena, start: int, bits: int, column: int, fraction: float, codes: np.ndarray, donor: int
) -> None:
    """Write a column that gives its own outcome that fraction of the time, else the donor's."""
    steps, at = u64(1) << u64(64 - bits), start + 2 * column
    threshold = min(u64(fraction * steps + 0.5), steps - u64(1))
    arena.words[u64(at)] = threshold << u64(bits)
    arena.halves[u64(2 * at + 2)], arena.halves[u64(2 * at + 3)] = codes[donor], codes[column]


@allocating_helper
def build_alias(
    codes: np.ndarray, probabilities: np.ndarray, count: int, arena: Arena, start: int
) -> int:
    """Write 2^bits columns at ``arena.words[start]`` by Vose's method, and return ``bits``.

    A column is two words: a threshold, and the outcomes above and below it. The low bits of a
    random word pick the column and the others meet the threshold, so each probability is resolved
    to 2^-64.
    """
    bits = 1
    while 1 << bits < count:
        bits += 1
    columns = 1 << bits
    # Underfull columns stack up from the front and overfull ones from the back.
    stack = np.empty(columns, np.uint32)
    small, large = 0, columns
    for column in range(count, columns):
        codes[column], probabilities[column] = codes[0], 0.0
    for column in range(columns):
        probabilities[column] *= columns
        stack[u64(small)] = stack[u64(large - 1)] = column
        small += probabilities[column] < 1
        large -= not probabilities[column] < 1
    while small > 0 and large < columns:
        donor = stack[u64(large)]
        spare = probabilities[donor]
        while small > 0 and spare >= 1:
            small -= 1
            column = stack[u64(small)]
            _write_column(arena, start, bits, column, probabilities[column], codes, donor)
            spare -= 1 - probabilities[column]
        if spare < 1:
            probabilities[donor], stack[u64(small)] = spare, donor
            small, large = small + 1, large + 1
    # What is left is full, but for rounding.
    for k in range(small + columns - large):
        column = stack[k if k < small else k - small + large]
        _write_column(arena, start, bits, column, 0.0, codes, column)
    return bits


@helper
def draw(arena: Arena, entry: int, word: int) -> int:
    """Return the code of the outcome that a random word picks from the table at ``entry``."""
    two = u64(2)
    column = u64(entry >> COLUMN_BITS) + two * (word & u64((1 << (entry & COLUMNS_MASK)) - 1))
    # An index rather than a choice, which LLVM would turn into an unpredictable branch.
    return arena.halves[two * column + two + u64(word < arena.words[column])]
