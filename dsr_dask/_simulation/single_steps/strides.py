"""Eight single steps at a time on the open line, from the same random words and to the same end.

The words are first reduced to two bits a step: its side, and whether an allowed reset is made.
A table then says, for eight sides, at which of them the rule allows a reset, and another says at
which the walker is on the target.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import WORD_LANES, load, lowest_set_bit, top_bits
from dsr_dask._simulation.kernels.line_leaps import Law
from dsr_dask._simulation.rng.xoshiro import fill_words

STRIDE = 8
# A word of bits holds a chunk of steps, and above it the next chunk, for strides that span both.
CHUNK, CHUNKS = 32, 32
WORDS = 2 * CHUNK * CHUNKS
_PATTERNS = 1 << STRIDE
_MASK = _PATTERNS - 1
# Beyond this, a rule's table takes longer to build than a search takes to run.
_MOST_ROWS = 2048
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64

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
    # At [site + reach, memory, sides], flat: | 256 times the new memory | allowed resets: 8 |
    rule: np.ndarray
    # Sites beyond this look alike for a stride.
    reach: int
    per_site: int
    # For each lane of random words, the limit under which its event happens.
    limits: np.ndarray


@lru_cache(16)
def _rule_in_strides(content: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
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
    """None off the open line, and for a rule that is large, partly tabulated or gives chances."""
    if not isinstance(space, Law) or space.grades.size:
        return None
    table, edge = space.table, len(space.table) // 2
    reach, memories = edge and edge + STRIDE, table.shape[1]
    if (2 * reach + 1) * memories > _MOST_ROWS or table.min() < 0:
        return None
    limits = [int(space.right * 2.0**63), int(space.p_r * 2.0**63)] * (WORD_LANES // 2)
    rule = _rule_in_strides(table.tobytes(), table.dtype, table.shape)
    return Strides(rule, reach, memories * _PATTERNS, np.array(limits, np.uint64))


@helper
def draw_bits(strides: Strides, rng: np.ndarray, words: np.ndarray, bits: np.ndarray) -> None:
    """Fill ``bits[chunk]`` with the sides and the coins. The last chunk becomes the first."""
    fill_words(rng, words, words.size)
    limits, low = load(strides.limits, 0), (1 << CHUNK) - 1
    sides, coins = bits[CHUNKS - 1, 0], bits[CHUNKS - 1, 1]
    for chunk in range(CHUNKS):
        both = 0
        for k in range(CHUNK // 4):
            happen = top_bits((load(words, chunk * (CHUNK // 4) + k) >> 1) - limits)
            both |= _APART[_Index(happen)] << 4 * k
        bits[chunk, 0] = sides = (sides >> CHUNK & low) | both << CHUNK
        bits[chunk, 1] = coins = (coins >> CHUNK & low) | both & ~low


@inlined
def stride(
    strides: Strides, bits: np.ndarray, at: int, x: int, memory: int, target: int
) -> tuple[int, int, int, int, int]:
    """From step ``at`` of the bits, up to a reset, the target or the end of the stride.

    Returns the steps, the site, the memory (negative if the excursion is over), the resets allowed
    and those made. The memory is in units of 256.
    """
    chunk, offset = _Index(at) // _Index(CHUNK), at & (CHUNK - 1)
    sides, coins = bits[chunk, 0] >> offset & _MASK, bits[chunk, 1] >> offset
    row = sides
    if strides.reach:
        row += (min(max(x, -strides.reach), strides.reach) + strides.reach) * strides.per_site
    entry = strides.rule[_Index(row + memory)]
    way = min(max(target - x, -STRIDE - 1), STRIDE + 1) + STRIDE + 1
    allowed = entry & _MASK
    ends = allowed & coins | _ON_TARGET[_Index(way), _Index(sides)]
    if ends == 0:
        x += 2 * _ONES[_Index(sides)] - STRIDE
        return STRIDE, x, entry & ~_MASK, _Int(_ONES[_Index(allowed)]), 0
    last = lowest_set_bit(ends)
    taken = (2 << last) - 1
    x += 2 * _ONES[_Index(sides & taken)] - last - 1
    return last + 1, x, -1, _Int(_ONES[_Index(allowed & taken)]), (allowed & coins) >> last & 1
