"""The mean of |x|^a over the resets in the tail, for any real exponent a.

With D as in `reset_depths`, it needs the sum over k of (depth + 1 + k)^a D^k P(depth + 1), which
has very many terms if resets are rare. So the sites are taken in blocks, whose length n doubles as
the distance grows. About a block's centre c, the binomial series gives

    sum over the block = c^a sum over j of C(a, j) (n / c)^j M_j,

where M_j is the sum of ((x - c) / n)^j D^k P(depth + 1), with k counted from the block's start. The
M_j are the same for all blocks of one length, and give those for twice that length.
"""

import math
from functools import lru_cache

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._compile.simd_rows import add_scaled, put_scaled, span, total
from dsr_dask._exact.line.reset_depths import ENDING, FIRST, HERE, NEARER, Depths
from dsr_dask._exact.taylor import put_product
from dsr_dask._halt import halt_if_asked

# Past this, terms below the float range could still matter to the sum.
MAX_EXPONENT = 400
_BLOCKS_PER_STAGE, _FARTHEST = 64, 1e300
_DEGREES = np.arange(17)
_BINOMIALS = np.array([[math.comb(j, i) for j in _DEGREES] for i in _DEGREES], float)
# From the moments of a block about its centre to those of a double block, for each half.
_FIRST_HALF, _SECOND_HALF = (
    _BINOMIALS * 0.5**_DEGREES * shift ** np.abs(_DEGREES - _DEGREES[:, None])
    for shift in (-0.5, 0.5)
)


def power_sums(depths: Depths, exponents: np.ndarray) -> np.ndarray:
    """Return E[|x|^exponent] of a reset in the tail, by (p_r, state, exponent)."""
    depth, rows = depths.depth, depths.rows
    near = _weighted(rows[..., NEARER, None], depth - 1, exponents)
    return near + _weighted(rows[..., HERE, None], depth, exponents) + _series(depths, exponents)


def _weighted(probability: np.ndarray, distance: float, exponents: np.ndarray) -> np.ndarray:
    """Return probability * distance^exponent, also where the power alone would overflow."""
    half_power = np.float64(distance) ** (exponents / 2)
    return np.where(probability == 0, 0, probability * half_power * half_power)


def _series(depths: Depths, exponents: np.ndarray) -> np.ndarray:
    """Return the part of the mean from depth + 1 on, or NaN if it outlasts the float range."""
    chain, ending = depths.deeper, depths.rows[..., ENDING, None].copy()
    moments = depths.rows[..., FIRST, None] * (_DEGREES == 0)
    reached = np.zeros(chain.shape) + np.eye(chain.shape[-1])
    state = chain, ending, moments, reached
    sums = np.zeros((*chain.shape[:2], exponents.size))
    distance, length = depths.depth + 1.0, 1.0
    while (reached > 0).any() and distance < _FARTHEST:
        halt_if_asked()
        blocks, distance, length = _blocks(tuple(exponents.tolist()), distance, length)
        _add_blocks(blocks, (_FIRST_HALF, _SECOND_HALF), state, sums)
    return np.where((reached > 0).any(axis=-1, keepdims=True), np.nan, sums)


@lru_cache(maxsize=64)
def _blocks(
    powers: tuple[float, ...], distance: float, length: float
) -> tuple[tuple, float, float]:
    """Return the next blocks of sites, and the distance and the length after them.

    Three arrays say of each block whether it is longer than the last, the factors C(a, j) (n /
    c)^j, and c^(a / 2). A block is short beside its distance, so the series has full precision.
    """
    exponents, blocks = np.array(powers), []
    shortness = max(8.0, min(exponents.max(), MAX_EXPONENT))
    factors = (exponents - _DEGREES[:-1, None]) / _DEGREES[1:, None]
    taylor = np.vstack([np.ones_like(exponents), np.cumprod(factors, axis=0)])
    for _ in range(_BLOCKS_PER_STAGE):
        if doubles := length * shortness <= distance:
            length *= 2
        centre = distance + (length - 1) / 2
        series = taylor * (length / centre) ** _DEGREES[:, None]
        blocks.append((doubles, series, np.float64(centre) ** (exponents / 2)))
        if (distance := distance + length) >= _FARTHEST:
            break
    return tuple(map(np.array, zip(*blocks, strict=True))), distance, length


@kernel
def _add_blocks(blocks: tuple, halves: tuple, state: tuple, sums: np.ndarray) -> None:
    """Add the blocks of `_blocks` to ``sums``, and advance the four arrays of ``state``.

    For blocks of length n, ``chain`` is D^n and ``ending`` is 1 less its row sums, known without
    subtracting. ``moments`` has the M_j, and ``reached`` is D to the number of sites so far.
    """
    doubles, series, roots = blocks
    cells, size, columns = sums.shape
    # A square matrix, a column, two sets of moments, and two of sums.
    square, column = np.empty((size, size)), np.empty((size, 1))
    first, second = np.empty((size, _DEGREES.size)), np.empty((size, _DEGREES.size))
    block_sums, terms = np.empty((size, columns)), np.empty((size, columns))
    for cell in range(cells):
        chain, ending, moments = state[0][cell], state[1][cell], state[2][cell]
        reached = state[3][cell]
        for block in range(doubles.size):
            if total(span(reached, (0, 0)), reached.size) == 0:
                break
            if doubles[block]:
                _times(first, chain, moments)
                _times(second, first, halves[1])
                _times(first, moments, halves[0])
                put_scaled(span(moments, (0, 0)), 1.0, span(first, (0, 0)), first.size)
                add_scaled(span(moments, (0, 0)), 1.0, span(second, (0, 0)), first.size)
                _times(column, chain, ending)
                add_scaled(span(ending, (0, 0)), 1.0, span(column, (0, 0)), size)
                _times(square, chain, chain)
                # Squaring doubles the rounding error in a row sum near 1, so set that sum anew.
                for i in range(size):
                    staying = total(span(square, (i, 0)), size)
                    factor = (1 - ending[i, 0]) / staying if staying > 0.5 else 1.0
                    put_scaled(span(chain, (i, 0)), factor, span(square, (i, 0)), size)
            _times(block_sums, moments, series[block])
            _times(terms, reached, block_sums)
            for i in range(size):
                for j in range(columns):
                    if terms[i, j] != 0:
                        sums[cell, i, j] += terms[i, j] * roots[block, j] * roots[block, j]
            _times(square, reached, chain)
            put_scaled(span(reached, (0, 0)), 1.0, span(square, (0, 0)), square.size)


@helper
def _times(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """Write the plain matrix product of ``a`` and ``b`` into ``out``."""
    put_product(out, a, (0, 0), b, (0, b.shape[1], 1))
