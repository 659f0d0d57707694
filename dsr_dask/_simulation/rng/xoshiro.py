"""Random 64-bit words from eight xoshiro256++ generators side by side (Blackman and Vigna)."""

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import WORD_LANES, load, store
from dsr_dask._simulation.casts import u64


@helper
def fill_words(state: np.ndarray, words: np.ndarray, count: int) -> None:
    """Write ``count`` random words, rounded up to whole lanes, from each generator in turn."""
    s0, s1, s2, s3 = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for i in range((count + WORD_LANES - 1) // WORD_LANES):
        total = s0 + s3
        store(words, i, ((total << 23) ^ (total >> 41)) + s0)
        shifted = s1 << 17
        s2 = s2 ^ s0
        s3 = s3 ^ s1
        s1 = s1 ^ s2
        s0 = s0 ^ s3
        s2 = s2 ^ shifted
        s3 = (s3 << 45) ^ (s3 >> 19)
    store(state, 0, s0)
    store(state, 1, s1)
    store(state, 2, s2)
    store(state, 3, s3)


@inlined
def next_word(state: np.ndarray) -> int:
    """Return one random word, from the first generator alone."""
    s0, s1, s2, s3 = state[0], state[WORD_LANES], state[2 * WORD_LANES], state[3 * WORD_LANES]
    total, s2, s3 = s0 + s3, s2 ^ s0, s3 ^ s1
    state[0], state[WORD_LANES] = s0 ^ s3, s1 ^ s2
    state[2 * WORD_LANES] = s2 ^ (s1 << u64(17))
    state[3 * WORD_LANES] = (s3 << u64(45)) ^ (s3 >> u64(19))
    return ((total << u64(23)) ^ (total >> u64(41))) + s0
