"""Compute log, exp and sine from + - * / alone, so that their bits are the same on every CPU.

Each is a Taylor polynomial, good to a few units in the last place. None has a branch, so loops over
them vectorise.
"""

import math

from dsr_dask._compile.jit import inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._simulation.casts import i64, u64

# ln 2, as a part with few digits and the rest
LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_MANTISSA_BITS = 52
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
# Adding this rounds a float to a whole number, which is then in its low bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
HIGHEST_EXPONENT = 708.0
# Taylor's coefficients, highest first.
_ATANH = tuple(2 / k for k in range(21, 0, -2))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(21, 0, -2))


@inlined
def _polynomial(coefficients: tuple, x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def uniform(word: int) -> float:
    """Return a uniform variable from a random word's top 52 bits. It is never 0 or 1."""
    return from_bits(i64(word >> u64(64 - _MANTISSA_BITS)) | _ONE) - (1 - 2.0**-53)


@inlined
def log(x: float) -> float:
    """Return ln x for x >= 1e-308, as k ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^k m."""
    octaves = (bits_of(x) - _ROOT_HALF) >> _MANTISSA_BITS
    near_one = from_bits(bits_of(x) - (octaves << _MANTISSA_BITS))
    ratio = (near_one - 1) / (near_one + 1)
    whole = from_bits(bits_of(_ROUNDER) + octaves) - _ROUNDER
    return whole * LN2_HIGH + (whole * LN2_LOW + ratio * _polynomial(_ATANH, ratio * ratio))


@inlined
def exp(x: float) -> float:
    """Return e^x as 2^k e^r, where x = k ln 2 + r. It stays between 3e-308 and 3e307."""
    x = min(max(x, -HIGHEST_EXPONENT), HIGHEST_EXPONENT)
    rounded = x * (1 / LN2_HIGH) + _ROUNDER
    octaves = rounded - _ROUNDER
    rest = x - octaves * LN2_HIGH - octaves * LN2_LOW
    return _polynomial(_EXP, rest) * from_bits((bits_of(rounded) << _MANTISSA_BITS) + _ONE)


@inlined
def quarter_sine(fraction: float) -> float:
    """Return the sine of that fraction, from 0 to 1, of a right angle."""
    angle = fraction * (math.pi / 2)
    return angle * _polynomial(_SINE, angle * angle)
