"""Exact samplers for continuous jumps, a block at a time."""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._model.processes.walker import GAUSSIAN, STABLE, UNIFORM, Walker
from dsr_dask._simulation.casts import i64
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK
from dsr_dask._simulation.rng.bernoulli import happens
from dsr_dask._simulation.rng.elementary import exp, log, quarter_sine, uniform
from dsr_dask._simulation.rng.xoshiro import fill_words
from dsr_dask._simulation.rng.ziggurat import SPARE_BIT, fill_variates, layers

SIGN_BIT = 63
# A longer jump leaves the floats that can be trusted. It becomes NaN, which fails its cell.
_LONGEST = 1e280


class Jumps(NamedTuple):
    """Holds the distribution of a walker's jumps, and those that were last drawn."""

    is_uniform: bool
    is_stable: bool
    layers: np.ndarray
    mu: float
    left: float
    # The last block, and scratch for drawing it.
    drawn: np.ndarray
    words: np.ndarray

    @classmethod
    def of(cls, walker: Walker, left: float) -> "Jumps":
        """Return the sampler for a walker whose jumps go left with the probability ``left``."""
        kind = walker.jumps == UNIFORM, walker.jumps == STABLE, layers(walker.jumps == GAUSSIAN)
        return cls(
            *kind,
            float(walker.mu),
            float(left),
            np.empty(MAX_BLOCK),
            np.empty(MAX_BLOCK, np.uint64),
        )


@helper
def _make_stable(mu: float, angles: np.ndarray, lengths: np.ndarray, count: int) -> None:
    """Turn exponential lengths into the sizes of symmetric stable variables of index mu.

    The method is Chambers, Mallows and Stuck's (J. Am. Stat. Assoc. 71, 340, 1976).
    """
    for i in range(count):
        lengths[i] = quarter_sine(1 - abs(1 - mu) * uniform(angles[i])) / lengths[i]
    for i in range(count):
        lengths[i] = (1 - mu) * log(lengths[i])
    for i in range(count):
        lengths[i] = (lengths[i] - log(quarter_sine(1 - uniform(angles[i])))) / mu
    for i in range(count):
        angle = mu * uniform(angles[i])
        length = quarter_sine(min(angle, 2 - angle)) * exp(lengths[i])
        lengths[i] = length if length < _LONGEST else math.nan


@helper
def draw_jumps(jumps: Jumps, rng: np.ndarray, count: int) -> None:
    """Write ``count`` signed jumps to ``jumps.drawn``."""
    drawn, words = jumps.drawn, jumps.words
    if jumps.is_uniform:
        fill_words(rng, words, count)
        for i in range(count):
            drawn[i] = uniform(words[i])
    else:
        fill_variates(jumps.layers, rng, words, drawn, count)
    if jumps.is_stable:
        fill_words(rng, words, count)
        _make_stable(jumps.mu, words, drawn, count)
    if jumps.left == 0.5:
        for i in range(count):
            drawn[i] = from_bits(bits_of(drawn[i]) | (i64(words[i]) >> SPARE_BIT << SIGN_BIT))
        return
    fill_words(rng, words, count)
    for i in range(count):
        drawn[i] = from_bits(bits_of(drawn[i]) | (happens(words[i], jumps.left) << SIGN_BIT))
