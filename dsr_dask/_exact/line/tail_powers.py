"""The sum of |x|^exponent over the resets on the left half-line, for any real exponent."""

import math
from functools import lru_cache

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._compile.simd_rows import add_scaled, put_scaled, total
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
    """E[|x|^exponent] of a reset, by (p_r, memory, exponent)."""
    depth, rows = depths.depth, depths.rows
    near = _weighted(rows[..., NEARER, None], depth - 1, exponents)
    return near + _weighted(rows[..., HERE, None], depth, exponents) + _series(depths, exponents)


def _weighted(chance: np.ndarray, distance: float, exponents: np.ndarray) -> np.ndarray:
    """chance * distance^exponent, also where the power alone would overflow."""
    half_power = np.float64(distance) ** (exponents / 2)
    return np.where(chance == 0, 0, chance * half_power * half_power)


def _series(depths: Depths, exponents: np.ndarray) -> np.ndarray:
    """The sum over k of (depth + 1 + k)^exponent deeper^k first, in blocks of doubling length."""
    chain, ending = depths.deeper, depths.rows[..., ENDING, None].copy()
    moments = depths.rows[..., FIRST, None] * (_DEGREES == 0)
    reached = np.zeros(chain.shape) + np.eye(chain.shape[-1])
    sums = np.zeros((*chain.shape[:2], exponents.size))
    distance, length = depths.depth + 1.0, 1.0
    while (reached > 0).any() and distance < _FARTHEST:
        halt_if_asked()
        (doubles, series, roots), distance, length = _blocks(
            tuple(exponents.tolist()), distance, length
        )
        state = chain, ending, moments, reached
        _add_blocks(doubles, series, roots, (_FIRST_HALF, _SECOND_HALF), state, sums)
    return np.where((reached > 0).any(axis=-1, keepdims=True), np.nan, sums)


@lru_cache(maxsize=64)
def _blocks(
    powers: tuple[float, ...], distance: float, length: float
) -> tuple[list[np.ndarray], float, float]:
    """The next blocks, and the distance and length after them.

    For each: whether it is longer than the last, its Taylor series, and the root of the power at
    its centre. A block is short beside its distance, so the series has full precision.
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
    return [np.array(part) for part in zip(*blocks, strict=True)], distance, length


@kernel
def _add_blocks(
    doubles: np.ndarray,
    series: np.ndarray,
    roots: np.ndarray,
    halves: tuple,
    state: tuple,
    sums: np.ndarray,
) -> None:
    """``ending`` is 1 - the row sums of ``chain``, known without subtracting."""
    cells, size, columns = sums.shape
    # A square matrix, a column, two sets of moments, and two of sums.
    square, column = np.empty((size, size)), np.empty((size, 1))
    first, second = np.empty((size, _DEGREES.size)), np.empty((size, _DEGREES.size))
    block_sums, chances = np.empty((size, columns)), np.empty((size, columns))
    for cell in range(cells):
        chain, ending, moments = state[0][cell], state[1][cell], state[2][cell]
        reached = state[3][cell]
        for block in range(doubles.size):
            if total(reached, (0, 0), reached.size) == 0:
                break
            if doubles[block]:
                _times(first, chain, moments)
                _times(second, first, halves[1])
                _times(first, moments, halves[0])
                put_scaled(moments, (0, 0), 1.0, first, (0, 0), first.size)
                add_scaled(moments, (0, 0), 1.0, second, (0, 0), first.size)
                _times(column, chain, ending)
                add_scaled(ending, (0, 0), 1.0, column, (0, 0), size)
                _times(square, chain, chain)
                # Squaring doubles the rounding error in a row sum near 1, so set that sum anew.
                for i in range(size):
                    staying = total(square, (i, 0), size)
                    factor = (1 - ending[i, 0]) / staying if staying > 0.5 else 1.0
                    put_scaled(chain, (i, 0), factor, square, (i, 0), size)
            _times(block_sums, moments, series[block])
            _times(chances, reached, block_sums)
            for i in range(size):
                for j in range(columns):
                    if chances[i, j] != 0:
                        sums[cell, i, j] += chances[i, j] * roots[block, j] * roots[block, j]
            _times(square, reached, chain)
            put_scaled(reached, (0, 0), 1.0, square, (0, 0), square.size)


@helper
def _times(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    put_product(out, a, (0, 0), b, (0, b.shape[1], 1))
