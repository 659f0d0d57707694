"""Events of a given probability, each decided by one random word."""

from typing import Any

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._simulation.casts import i64, u64

_CERTAIN = 2.0**63


def thresholds(probabilities: Any) -> np.ndarray:
    """Return the thresholds that a random word `falls_below` with those probabilities."""
    return (np.clip(probabilities, 0, 1) * _CERTAIN).astype(np.uint64)


@inlined
def falls_below(word: int, threshold: int) -> int:
    """Return 1 if the word's top 63 bits are below the threshold, and else 0.

    The answer is the sign bit of a difference, since LLVM would turn a comparison into a branch.
    """
    return i64(((word >> u64(1)) - u64(threshold)) >> u64(63))


@inlined
def happens(word: int, probability: float) -> int:
    """Return 1 with that probability, and else 0. Hot loops keep `thresholds` instead."""
    return falls_below(word, u64(probability * _CERTAIN))
