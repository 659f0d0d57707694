"""The sum of |x|^exponent over the resets on the left half-line, for any real exponent."""

import math

import numpy as np

from dsr_dask._exact.depths import Depths
from dsr_dask._exact.jets import multiply
from dsr_dask._halt import halt_if_asked

# Past this, terms below the float range could still matter to the sum.
MAX_EXPONENT = 400
_DEGREES = np.arange(17)
_BINOMIALS = np.array([[math.comb(j, i) for j in _DEGREES] for i in _DEGREES], float)
# From the moments of a block about its centre to those of a double block, for each half.
_FIRST_HALF, _SECOND_HALF = (
    _BINOMIALS * 0.5**_DEGREES * shift ** np.abs(_DEGREES - _DEGREES[:, None])
    for shift in (-0.5, 0.5)
)


def power_sums(depths: Depths, exponents: np.ndarray) -> np.ndarray:
    """E[|x|^exponent] of a reset, by memory and exponent."""
    depth, (deeper, to_right, here, first, ending) = depths.depth, depths.untimed()
    near = _weighted(to_right, depth - 1, exponents) + _weighted(here, depth, exponents)
    return near + _power_series(deeper, ending, first, depth + 1, exponents)


def _weighted(chance: np.ndarray, distance: float, exponents: np.ndarray) -> np.ndarray:
    """chance * distance^exponent, also where the power alone would overflow."""
    half_power = np.float64(distance) ** (exponents / 2)
    return np.where(chance == 0, 0, chance * half_power * half_power)


def _power_series(
    chain: np.ndarray, ending: np.ndarray, first: np.ndarray, distance: float, exponents: np.ndarray
) -> np.ndarray:
    """The sum over k of (distance + k)^exponent chain^k first, in blocks of doubling length.

    A block is short beside its distance, so a Taylor series gives the power to full precision.
    ``ending`` is 1 - the row sums of ``chain``, known without subtracting.
    """
    cells, size = len(chain), chain.shape[-1]

    def times(moments: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return multiply(moments, np.broadcast_to(matrix, (cells, 1, *matrix.shape)))

    shortness = max(8.0, min(exponents.max(), MAX_EXPONENT))
    factors = (exponents - _DEGREES[:-1, None]) / _DEGREES[1:, None]
    taylor = np.vstack([np.ones_like(exponents), np.cumprod(factors, axis=0)])
    moments = first * (_DEGREES == 0)
    reached = np.broadcast_to(np.eye(size), chain.shape)
    total, length = np.zeros((cells, 1, size, exponents.size)), 1.0
    while (reached > 0).any() and distance < 1e300:
        halt_if_asked()
        if length * shortness <= distance:
            moments = times(moments, _FIRST_HALF) + times(multiply(chain, moments), _SECOND_HALF)
            ending = ending + multiply(chain, ending)
            chain = multiply(chain, chain)
            # Squaring doubles the rounding error in a row sum near 1, so set that sum anew.
            sums = chain.sum(-1, keepdims=True)
            chain *= np.where(sums > 0.5, (1 - ending) / sums, 1)
            length *= 2
        centre = distance + (length - 1) / 2
        block = times(moments, taylor * (length / centre) ** _DEGREES[:, None])
        total += _weighted(multiply(reached, block), centre, exponents)
        reached = multiply(reached, chain)
        distance += length
    return np.where((reached > 0).any(axis=-1, keepdims=True), np.nan, total)
