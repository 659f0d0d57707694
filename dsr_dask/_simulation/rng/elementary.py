"""log, exp and sine from + - * /, whose bits are the same on every CPU, unlike a library's.

Each is good to a few units in the last place, and has no branch, so loops over them vectorise.
"""

import math
from typing import Any

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._compile.simd import bits_of, from_bits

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
_Word: Any = np.uint64
_Int: Any = np.int64


@inlined
def _polynomial(coefficients: tuple, x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def uniform(word: int) -> float:
    """From a random word's top 52 bits. It is never 0 or 1."""
    return from_bits(_Int(word >> _Word(64 - _MANTISSA_BITS)) | _ONE) - (1 - 2.0**-53)


@inlined
def log(x: float) -> float:
    """For x from 1e-308 on."""
    octaves = (bits_of(x) - _ROOT_HALF) >> _MANTISSA_BITS
    near_one = from_bits(bits_of(x) - (octaves << _MANTISSA_BITS))
    ratio, whole = (
        (near_one - 1) / (near_one + 1),
        from_bits(bits_of(_ROUNDER) + octaves) - _ROUNDER,
    )
    return whole * LN2_HIGH + (whole * LN2_LOW + ratio * _polynomial(_ATANH, ratio * ratio))


@inlined
def exp(x: float) -> float:
    """It stops at 3e-308 and 3e307."""
    x = min(max(x, -HIGHEST_EXPONENT), HIGHEST_EXPONENT)
    rounded = x * (1 / LN2_HIGH) + _ROUNDER
    octaves = rounded - _ROUNDER
    rest = x - octaves * LN2_HIGH - octaves * LN2_LOW
    return _polynomial(_EXP, rest) * from_bits((bits_of(rounded) << _MANTISSA_BITS) + _ONE)


@inlined
def quarter_sine(share: float) -> float:
    """The sine of that share, from 0 to 1, of a right angle."""
    angle = share * (math.pi / 2)
    return angle * _polynomial(_SINE, angle * angle)
