"""Eight single steps at a time on the infinite line, with the same random words and results.

The words are first reduced to two bits a step: its side, and whether an allowed reset is made.
A table then says, for eight sides, at which of them the rule allows a reset, and another says at
which the walker is on the target.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import WORD_LANES, load, lowest_set_bit, top_bits
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels.line_steps import LineSteps
from dsr_dask._simulation.rng.bernoulli import thresholds
from dsr_dask._simulation.rng.xoshiro import fill_words

STRIDE = 8
# A word of bits holds a chunk of steps, and above it the next chunk, for strides that span both.
CHUNK, CHUNKS = 32, 32
WORDS = 2 * CHUNK * CHUNKS
_PATTERNS = 1 << STRIDE
_MASK = _PATTERNS - 1
# Beyond this, a rule's table takes longer to build than a search takes to run.
_MOST_ROWS = 2048

_BITS = np.arange(_PATTERNS)[:, None] >> np.arange(STRIDE) & 1
_SHIFTS = np.cumsum(2 * _BITS - 1, axis=1)


def _packed(bits: np.ndarray) -> np.ndarray:
    return (bits << np.arange(bits.shape[-1])).sum(-1)


_ONES = _BITS.sum(1).astype(np.uint8)
# By the way to the target, clipped to just beyond a stride.
_ON_TARGET = _packed(np.arange(-STRIDE - 1, STRIDE + 2)[:, None, None] == _SHIFTS).astype(np.uint8)
# Four steps' bits alternate. This takes their sides to the lower chunk and the rest to the upper.
_APART = _packed(_BITS[:, ::2]) + (_packed(_BITS[:, 1::2]) << CHUNK)


class Strides(NamedTuple):
    """Holds a rule's table for eight steps at a time, and the random bits of the next steps."""

    # At [site + reach, memory, sides], flat: | 256 times the new memory | allowed resets: 8 |
    rule: np.ndarray
    # Sites beyond this look alike for a stride.
    reach: int
    per_site: int
    # For each lane of random words, the limit under which its event happens.
    limits: np.ndarray
    # The random words, and by chunk the bits that `draw_bits` reduces them to.
    words: np.ndarray
    bits: np.ndarray


@lru_cache(16)
def _rule_in_strides(content: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """Return `Strides.rule` for the table of a `LineTable`, which comes as bytes to be cached."""
    table, edge = np.frombuffer(content, dtype).reshape(shape), shape[0] // 2
    reach = edge and edge + STRIDE
    sites, memory = np.arange(-reach, reach + 1)[:, None, None], np.arange(shape[1])[:, None]
    allowed = 0
    for k in range(STRIDE):
        zone = np.clip(sites + _SHIFTS[:, k], -edge, edge) + edge
        entry = table[zone, memory, _BITS[:, k]].astype(np.int32)
        memory, allowed = entry >> 1, allowed + ((entry & 1) << k)
    return ((memory << STRIDE) + allowed).astype(np.int32).ravel()


def strides_of(space: Any) -> Strides | None:
    """Return the tables of strides for a step kernel, or None if it cannot have them.

    They need the infinite line, and a small, whole rule that returns no probabilities.
    """
    if not isinstance(space, LineSteps) or space.grades.size:
        return None
    table, edge = space.table, len(space.table) // 2
    reach, n_states = edge and edge + STRIDE, table.shape[1]
    if (2 * reach + 1) * n_states > _MOST_ROWS or table.min() < 0:
        return None
    limits = thresholds([space.right, space.p_r] * (WORD_LANES // 2))
    rule = _rule_in_strides(table.tobytes(), table.dtype, table.shape)
    words, bits = np.empty(WORDS, np.uint64), np.zeros((CHUNKS, 2), np.int64)
    return Strides(rule, reach, n_states * _PATTERNS, limits, words, bits)


@helper
def draw_bits(strides: Strides, rng: np.ndarray) -> None:
    """Fill ``strides.bits`` with the sides and the resets. The last chunk becomes the first."""
    words, bits = strides.words, strides.bits
    fill_words(rng, words, words.size)
    limits, low = load(strides.limits, 0), (1 << CHUNK) - 1
    sides, resets = bits[CHUNKS - 1, 0], bits[CHUNKS - 1, 1]
    for chunk in range(CHUNKS):
        both = 0
        for k in range(CHUNK // 4):
            happen = top_bits((load(words, chunk * (CHUNK // 4) + k) >> 1) - limits)
            both |= _APART[u64(happen)] << 4 * k
        bits[chunk, 0] = sides = (sides >> CHUNK & low) | both << CHUNK
        bits[chunk, 1] = resets = (resets >> CHUNK & low) | both & ~low


@inlined
def stride(
    strides: Strides, at: int, x: int, memory: int, target: int
) -> tuple[int, int, int, int, int]:
    """Move from step ``at`` of the bits up to a reset, the target or the end of the stride.

    Returns the steps, the site, the state, the resets allowed and those made. The state is in units
    of 256, and negative if the excursion is over.
    """
    bits, chunk, offset = strides.bits, u64(at) // u64(CHUNK), at & (CHUNK - 1)
    sides, resets = bits[chunk, 0] >> offset & _MASK, bits[chunk, 1] >> offset
    row = sides
    if strides.reach:
        row += (min(max(x, -strides.reach), strides.reach) + strides.reach) * strides.per_site
    entry = strides.rule[u64(row + memory)]
    way = min(max(target - x, -STRIDE - 1), STRIDE + 1) + STRIDE + 1
    allowed = entry & _MASK
    ends = allowed & resets | _ON_TARGET[u64(way), u64(sides)]
    if ends == 0:
        x += 2 * _ONES[u64(sides)] - STRIDE
        return STRIDE, x, entry & ~_MASK, i64(_ONES[u64(allowed)]), 0
    last = lowest_set_bit(ends)
    taken = (2 << last) - 1
    x += 2 * _ONES[u64(sides & taken)] - last - 1
    return last + 1, x, -1, i64(_ONES[u64(allowed & taken)]), (allowed & resets) >> last & 1
