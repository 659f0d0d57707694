"""Exact half-normal and exponential variables (Marsaglia and Tsang, J. Stat. Softw. 5(8), 2000).

The density is covered by layers of equal area. A random word picks a layer and a point across it,
which nearly always lies under the curve at every height of that layer.
"""

from decimal import Decimal, localcontext
from functools import cache

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.rng.elementary import exp, log, uniform
from dsr_dask._simulation.rng.xoshiro import fill_words, next_word

# A word's bit that its variable does not depend on.
SPARE_BIT = 10
_LAYERS = 1 << SPARE_BIT
# Where the tail starts, so that the layers end at the top of the curve.
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 4.038849846109504, 9.256164544265543
_WIDTH, _HEIGHT = range(2)


@cache
def layers(normal: bool) -> np.ndarray:
    """Return each layer's width and lower edge, for the half-normal or the exponential density.

    They are computed in decimals, since `math.exp` differs between systems.
    """
    with localcontext(prec=25):
        x = Decimal(_NORMAL_TAIL if normal else _EXPONENTIAL_TAIL)
        height, tail = (-x * x / 2 if normal else -x).exp(), Decimal(1)
        for k in range(200 if normal else 0, 0, -1):  # Mills's ratio, as a continued fraction.
            tail = 1 / (x + k * tail)
        area, rows = height * (x + tail), [(x + tail, Decimal(0)), (x, height)]
        while len(rows) < _LAYERS:
            height += area / x
            x = (-2 * height.ln()).sqrt() if normal else -height.ln()
            rows.append((x, height))
    return np.array([*rows, (0, 1)], float).T.copy()


@helper
def variate(table: np.ndarray, rng: np.ndarray, word: int) -> float:
    """Return one variable from the `layers`, starting from ``word`` and drawing more if needed."""
    normal = table[_WIDTH, 1] == _NORMAL_TAIL
    while True:
        layer = np.int64(word & u64(_LAYERS - 1))
        x = uniform(word) * table[_WIDTH, layer]
        if x < table[_WIDTH, layer + 1]:
            return x
        while layer == 0:
            further = -log(uniform(next_word(rng))) / (_NORMAL_TAIL if normal else 1.0)
            if not normal or further * further < -2 * log(uniform(next_word(rng))):
                return table[_WIDTH, 1] + further
        low, high = table[_HEIGHT, layer], table[_HEIGHT, layer + 1]
        if low + uniform(next_word(rng)) * (high - low) < exp(-x * x / 2 if normal else -x):
            return x
        word = next_word(rng)


@inlined
def _from_word(table: np.ndarray, rng: np.ndarray, word: int) -> float:
    """Return what `variate` does, without a call in the usual case."""
    layer = word & u64(_LAYERS - 1)
    x = uniform(word) * table[_WIDTH, layer]
    return x if x < table[_WIDTH, layer + u64(1)] else variate(table, rng, word)


@inlined
def draw_exponential(table: np.ndarray, rng: np.ndarray) -> float:
    """Return one exponential variable of mean 1. ``table`` is ``layers(False)``."""
    return _from_word(table, rng, next_word(rng))


@inlined
def draw_normal(table: np.ndarray, rng: np.ndarray) -> float:
    """Return one standard normal variable. ``table`` is ``layers(True)``."""
    word = next_word(rng)
    return signed(_from_word(table, rng, word), word)


@inlined
def signed(size: float, word: int) -> float:
    """Give a half-normal variable the sign that the spare bit of its word says."""
    # A branch would be mispredicted half of the time.
    return from_bits(bits_of(size) ^ (np.int64(word >> u64(SPARE_BIT)) << 63))


@helper
def fill_variates(
    table: np.ndarray, rng: np.ndarray, words: np.ndarray, values: np.ndarray, count: int
) -> None:
    """Write ``count`` variables from the `layers`. ``words`` keeps the first word of each."""
    fill_words(rng, words, count)
    for i in range(count):
        values[i] = uniform(words[i])
    widths = table[_WIDTH]
    for i in range(count):
        layer = words[i] & u64(_LAYERS - 1)
        values[i] = x = values[i] * widths[layer]
        if x >= widths[layer + u64(1)]:
            values[i] = variate(table, rng, words[i])
